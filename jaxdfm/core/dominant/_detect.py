"""Any method by name, on one panel or on a batch."""

import math
from typing import Any

import jax
from jax import lax
from jaxtyping import Array, Float, Int

from jaxdfm._runtime import chunk_size, kernel, map_batch
from jaxdfm.core._linalg import tile_size
from jaxdfm.core.dominant._brownlees_mesters import BrownleesMesters, brownlees_mesters
from jaxdfm.core.dominant._parker_sul import ParkerSul, parker_sul
from jaxdfm.core.dominant._thresholding import ONE_STEP, SEQUENTIAL, Thresholding, thresholding

METHODS = (*SEQUENTIAL, *ONE_STEP, "brownlees-mesters", "parker-sul")
_STATIC = ("threshold", "standardize", "restandardize")

Detection = Thresholding | BrownleesMesters | ParkerSul
Static = tuple[tuple[str, Any], ...]


def detect(x: Float[Array, "*batch T N"], max_factors: int, method: str = "smt", **options: Any) -> Detection:
    """Run any method on a panel, or on a batch of panels spread over all cores or devices.

    Parameters
    ----------
    x
        Panels, (…, T, N).
    max_factors
        The limit on the number of factors; static. Brownlees–Mesters does not use it.
    method
        One of `METHODS`; static.
    **options
        For the method's kernel: `thresholding`, `brownlees_mesters` or `parker_sul`.

    Returns
    -------
    Thresholding | BrownleesMesters | ParkerSul
        That kernel's result, with the batch's axes first. Each has ``selected`` and ``status``.

    References
    ----------
    Kapetanios, Pesaran and Reese, *A Residual-based Threshold Method for Detection of Units that are Too Big
    to Fail in Large Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dominant
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> np.flatnonzero(dominant.detect(x, 2).selected).tolist()
    [0]
    """
    if x.ndim <= 2:
        if method == "brownlees-mesters":
            return brownlees_mesters(x, **options)
        if method == "parker-sul":
            return parker_sul(x, max_factors, **options)
        return thresholding(x, max_factors, method, **options)
    batch, shape = x.shape[:-2], x.shape[-2:]
    traced, static = split_options(max_factors, method, options)
    found = map_batch(
        _detect_chunk, x.reshape(-1, *shape), traced, chunk=panels_per_chunk(*shape), static=static
    )
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), found)


def split_options(max_factors: int, method: str, options: dict[str, Any]) -> tuple[dict[str, Any], Static]:
    """The arguments of `detect` that may be traced, and those that a chunk kernel is compiled for."""
    static = {"max_factors": max_factors, "method": method} | {k: options[k] for k in _STATIC if k in options}
    return {name: value for name, value in options.items() if name not in _STATIC}, tuple(static.items())


def working_bytes(periods: int, series: int) -> int:
    """An upper estimate of the memory that any method needs for one panel in float64."""
    side = min(series, max(periods, tile_size()))
    return 8 * (10 * periods * series + 6 * side**2)


def panels_per_chunk(periods: int, series: int) -> int:
    """Enough panels to hide the cost of a call, and few enough to keep all cores busy on a short batch."""
    return chunk_size(
        working_bytes(periods, series), cpu_limit=min(16, math.ceil(2**19 / (periods * series)))
    )


@kernel("static")
def _detect_chunk(panels: Float[Array, "chunk T N"], traced: dict[str, Any], static: Static) -> Detection:
    return jax.vmap(lambda panel: detect(panel, **dict(static), **traced))(panels)


@kernel("window", "static")
def detect_windows(
    starts: Int[Array, " chunk"], x: Float[Array, "T N"], traced: dict[str, Any], window: int, static: Static
) -> Detection:
    """The chunk kernel for rolling windows: `detect` on ``window`` periods from each start."""
    return _detect_chunk(
        jax.vmap(lambda start: lax.dynamic_slice_in_dim(x, start, window))(starts), traced, static
    )
