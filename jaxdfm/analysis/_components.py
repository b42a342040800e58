"""Principal components of a scaled panel, from programs that nearby shapes share."""

from typing import Any

from jaxdfm._runtime import to_numpy
from jaxdfm.analysis._scaling import Scaled
from jaxdfm.core.pca import Components, Fill, padded_components, padded_fill


def leading_components(data: Scaled, factors: int, solver: str, **limits: Any) -> Components:
    """`core.pca.components` of a complete panel, as NumPy arrays."""
    periods, series = data.values.shape
    # JAX takes an array without a copy only if its rows are contiguous.
    transposed = not data.padded.flags.c_contiguous
    given = data.padded.T if transposed else data.padded
    found = to_numpy(padded_components(given, periods, factors, solver, transposed, **limits))
    return found._replace(factors=found.factors[:periods], loadings=found.loadings[:series])


def filled_panel(data: Scaled, factors: int, **limits: Any) -> tuple[Scaled, Fill]:
    """The panel with its gaps filled by `core.pca.em_fill` and centred again, and how the fill ended."""
    periods, series = data.values.shape
    fill = to_numpy(padded_fill(data.padded, (periods, series), factors, **limits))
    room = fill.values.copy()
    values = room[:periods, :series]
    shift = values.mean(axis=0)
    values -= shift
    return Scaled(values, data.mean + data.scale * shift, data.scale, values.var(axis=0, ddof=1), room), fill
