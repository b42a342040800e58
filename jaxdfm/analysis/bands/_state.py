"""A fit as the kernels see it, and the way back to the user's order and units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._errors import ConvergenceWarning, warn
from jaxdfm.core.bands import Covariance, Edges, Pattern


class Coordinates(NamedTuple):
    """Kernels get standardised series in an order and with signs that depend on their values alone.

    So reordering or rescaling the columns changes neither a start nor a bootstrap draw.
    """

    order: np.ndarray  # the user's column at each internal place
    scale: np.ndarray  # of each series, with its sign, in the user's order
    factor_scale: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """The internal place of each of the user's columns."""
        return np.argsort(self.order)

    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter in the user's order: its place in the internal vector, and its unit."""
        factors = len(self.factor_scale)
        loadings = (self.places[:, None] * factors + np.arange(factors)).ravel()
        size = len(loadings)
        places = [
            loadings,
            size + loadings,
            2 * size + np.arange(factors**2),
            2 * size + factors**2 + self.places,
        ]
        ratios = np.outer(self.scale, 1 / self.factor_scale).ravel()
        units = [ratios, ratios, np.outer(self.factor_scale, self.factor_scale).ravel(), self.scale**2]
        return np.concatenate(places), np.concatenate(units)


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The internal panel, with the ``order`` and ``scale`` of `Coordinates`."""
    centred = values - values.mean(axis=0)
    scale = abs(centred).max(axis=0)
    centred /= scale
    deviation = centred.std(axis=0)
    projection = np.random.default_rng(0).standard_normal(len(values)) @ centred / deviation
    deviation = np.copysign(deviation, projection)
    order = np.argsort(abs(projection), kind="stable")
    return (centred / deviation)[:, order], order, scale * deviation


class State(NamedTuple):
    series: pd.Index
    factors: pd.Index
    coordinates: Coordinates
    sizes: tuple[int, ...]
    spectra: np.ndarray  # internal, in the compact form
    objective: np.ndarray  # internal
    converged: np.ndarray
    covariance: Covariance  # internal
    pattern: Pattern | None  # internal
    free: np.ndarray  # which parameters were estimated, in the user's order
    noise_floor: float
    dtype: np.dtype
    values: np.ndarray  # the internal panel
    edges: Edges
    periods: pd.Index

    @property
    def free_loadings(self) -> np.ndarray:
        return self.free[: len(self.series) * len(self.factors)].reshape(len(self.series), -1)

    def caveats(self, bands: np.ndarray | np.bool_) -> list[str]:
        """What must be said, and is warned of, about inference that rests on these bands."""
        if self.converged[bands].all():
            return []
        text = "The fit did not converge in every band, so this result is unreliable."
        warn(text, ConvergenceWarning)
        return [text]

    def labels(self) -> pd.MultiIndex:
        """(band, parameter, row, column) of every free parameter."""
        series, factors = list(self.series), list(self.factors)
        rows = [
            (part, name, factor)
            for part in ("loading_real", "loading_imag")
            for name in series
            for factor in factors
        ]
        rows += [
            ("factor_real" if i >= j else "factor_imag", one, other)
            for i, one in enumerate(factors)
            for j, other in enumerate(factors)
        ]
        rows += [("noise", name, "") for name in series]
        kept = [row for row, free in zip(rows, self.free, strict=True) if free]
        codes, levels = zip(
            *(pd.factorize(pd.Series(level, dtype=object)) for level in zip(*kept, strict=True)), strict=True
        )
        bands = len(self.sizes)
        return pd.MultiIndex(
            [range(bands), *levels],
            [np.repeat(np.arange(bands), len(kept)), *(np.tile(code, bands) for code in codes)],
            names=["band", "parameter", "row", "column"],
        )

    def outward(self, internal: np.ndarray) -> np.ndarray:
        """The free parameters of all bands in one vector, in the user's order and units."""
        places, units = self.coordinates.layout()
        return (np.asarray(internal, float)[:, places] * units)[:, self.free].ravel()
