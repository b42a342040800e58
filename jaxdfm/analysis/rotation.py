"""Rotated factors, for principal components and for the parametric model, with bootstrap intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, InputError, warn
from jaxdfm._plots import pca as plots
from jaxdfm._runtime import Seed, chunk_size, map_batch, precision, require_memory
from jaxdfm.analysis._result import Result
from jaxdfm.core.rotation import Varimax, varimax_each

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["RotatedFactors", "RotationBootstrap"]

_STARTS = 16
_SAME = 1e-9  # criteria this close belong to one maximum


class Unrotated(NamedTuple):
    """What a method hands over to be rotated.

    Attributes:
        loadings: Series × factors, followed by the loadings on any lags of the factors.
        factors: Periods × factors.
        allowed: [j, k] says that factors j and k may be turned into each other.
        resample: ``resample(draws, seed, block_length)`` gives draws × lags × series × factors loadings, in
            any rotation and NaN for a failed draw, and a sentence on how they were drawn.
    """

    loadings: pd.DataFrame
    factors: pd.DataFrame
    allowed: np.ndarray
    resample: Callable[[int, Seed, Any], tuple[np.ndarray, str]]


@dataclass(frozen=True, repr=False, eq=False)
class RotationBootstrap(Result):
    """How uncertain rotated loadings are, from `RotatedFactors.bootstrap`.

    Each draw's factors are matched in order and sign to the estimate's.

    Attributes
    ----------
    estimate
        Series × factors: the rotated loadings.
    standard_error
        Series × factors: the standard deviation of the draws.
    replicates
        Draws × series × factors, for the draws that converged.
    converged
        For each draw, whether it converged.
    congruence
        By factor, the cosine between a draw's loadings and the estimate's that 95% of draws exceed. Below
        about 0.85, the data do not pin that factor down.

    References
    ----------
    Kaiser (1958), for the rotation; Politis and Romano (1992), for the circular blocks.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> rotated = jaxdfm.pca(demo_panel(0), 2).rotate()
    >>> rotated.bootstrap(99).replicates.shape
    (99, 30, 2)
    """

    estimate: pd.DataFrame
    replicates: np.ndarray
    converged: np.ndarray
    congruence: pd.Series
    _scheme: str

    @property
    def standard_error(self) -> pd.DataFrame:
        """The standard deviation of the draws."""
        return self._labelled(self.replicates.std(axis=0, ddof=1))

    def confidence_interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Percentile intervals, each for one loading on its own.

        Parameters
        ----------
        level
            The probability of covering the loading.

        Returns
        -------
        tuple[DataFrame, DataFrame]
            The low and the high ends, each series × factors.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> rotated = jaxdfm.pca(demo_panel(0), 2).rotate()
        >>> low, high = rotated.bootstrap(99).confidence_interval(0.9)
        >>> print(f"{low.loc['x01', 'F1']:.1f} to {high.loc['x01', 'F1']:.1f}")
        0.1 to 0.2
        """
        tail = (1 - fraction("level", level)) / 2
        low, high = np.quantile(self.replicates, [tail, 1 - tail], axis=0, method="weibull")
        return self._labelled(low), self._labelled(high)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Each loading with its standard error and interval.

        Parameters
        ----------
        level
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each factor and series, with ``estimate``, ``standard_error``, ``low`` and ``high``.
        """
        low, high = self.confidence_interval(level)
        tables = {"estimate": self.estimate, "standard_error": self.standard_error, "low": low, "high": high}
        index = pd.MultiIndex.from_product(
            [self.estimate.columns, self.estimate.index.to_flat_index()], names=["factor", "series"]
        )
        return pd.DataFrame({name: table.to_numpy().T.ravel() for name, table in tables.items()}, index)

    def _labelled(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self.estimate.index, self.estimate.columns)

    def _headline(self) -> str:
        return f"{len(self.converged)} draws of the varimax loadings of {len(self.estimate)} series"

    def _failures(self) -> list[str]:
        failed, draws = int((~self.converged).sum()), len(self.converged)
        return [f"{failed} of {draws} draws did not converge and are left out."] if failed else []

    def _notes(self) -> list[str]:
        cosines = ", ".join(f"{name} {value:.2f}" for name, value in self.congruence.items())
        stability = (
            f"The congruence with the estimate that 95% of draws exceed: {cosines}. Below about 0.85, the "
            "data do not pin a factor down."
        )
        return [f"{self._scheme} Intervals are at 95%.", stability, *self._failures()]


@dataclass(frozen=True, repr=False, eq=False)
class RotatedFactors(Result):
    """Factors turned so that each series loads on few of them, from the ``rotate`` of a fit.

    The common component is unchanged. Factors are ordered by their sum of squared loadings, and each one's
    largest loading is positive.

    Attributes
    ----------
    loadings
        Series × factors: the unrotated loadings times ``rotation``. Those on lagged factors follow.
    factors
        Periods × factors: the unrotated factors times ``rotation``.
    rotation
        An orthogonal matrix, old factors × new.
    normalize
        Whether each series' loadings had unit length in the criterion.
    converged
        Whether the rotation reached a maximum.

    References
    ----------
    Kaiser (1958).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> rotated = jaxdfm.pca(demo_panel(0), 2).rotate()
    >>> (rotated.loadings**2).mean().round(2).to_dict()  # each factor's share of the variance
    {'F1': 0.36, 'F2': 0.24}
    """

    loadings: pd.DataFrame
    factors: pd.DataFrame
    rotation: pd.DataFrame
    normalize: bool
    converged: bool
    _source: Unrotated

    def bootstrap(
        self, draws: int = 999, *, block_length: int | None = None, seed: Seed = 0
    ) -> RotationBootstrap:
        """Standard errors and intervals for the loadings, by estimating and rotating anew in each draw.

        Parameters
        ----------
        draws
            The number of draws: blocks of periods for principal components, and Gaussian panels from the
            model for a parametric fit.
        block_length
            Periods in a block, for principal components. By default the longest Politis–White length of a
            factor.
        seed
            An integer or a JAX key.

        Returns
        -------
        RotationBootstrap
            The ``standard_error`` of each loading, and its ``confidence_interval``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> rotated = jaxdfm.pca(demo_panel(0), 2).rotate()
        >>> print(f"{rotated.bootstrap(99).standard_error.mean(axis=None):.2f}")
        0.03
        """
        draws, allowed = integer("draws", draws, 2), self._source.allowed
        require_memory(48.0 * draws * self.loadings.size, f"Keeping {draws:,} draws", "Make fewer draws.")
        drawn, scheme = self._source.resample(draws, seed, block_length)
        target = _stacked(self.loadings.to_numpy(), len(allowed))
        drawn = np.asarray(drawn, float).reshape(draws, *target.shape)
        converged = np.isfinite(drawn).all(axis=(1, 2))
        if converged.sum() < 2:
            raise InputError(f"Only {converged.sum()} of {draws} draws converged. Use fewer factors.")
        # Starting from the rotation nearest the estimate keeps a draw at the same local maximum.
        left, _, right = np.linalg.svd((drawn[converged].swapaxes(1, 2) @ target) * allowed)
        drawn = drawn[converged] @ (left @ right)
        found = _varimax(drawn, allowed, self.normalize)
        converged[converged] = found.converged
        drawn, cosines = _matched((drawn @ found.rotation)[found.converged], target, allowed)
        congruence = pd.Series(np.quantile(cosines, 0.05, axis=0), self.factors.columns, name="congruence")
        replicates = _side_by_side(drawn, len(self.loadings))
        result = RotationBootstrap(self.loadings, replicates, converged, congruence, scheme)
        for note in result._failures():
            warn(note, ConvergenceWarning)
        return result

    def to_frame(self) -> pd.DataFrame:
        """The rotated loadings.

        Returns
        -------
        DataFrame
            A copy of ``loadings``.
        """
        return self.loadings.copy()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "loadings") -> "Axes":
        """Draw the rotated loadings as a heat map.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"loadings"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("loadings",))
        return plots.loadings(ax, self.loadings)

    def _headline(self) -> str:
        ending = "" if self.converged else " (not converged)"
        return f"Varimax rotation of {len(self.rotation)} factor{'s' * (len(self.rotation) > 1)}{ending}"

    def _notes(self) -> list[str]:
        current = self.loadings.iloc[:, : len(self.rotation)]
        return [
            f"{name} loads most on {', '.join(map(str, column.abs().nlargest(4).index))}."
            for name, column in current.items()
        ]


def rotated(source: Unrotated, method: str, normalize: bool) -> RotatedFactors:
    """The best varimax rotation that a fixed set of starts finds."""
    choice("method", method, ("varimax",))
    allowed, count = source.allowed, len(source.allowed)
    loadings = _stacked(source.loadings.to_numpy(float), count)
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(_STARTS, count, count)) * allowed)
    starts = left @ right * allowed
    found = _varimax(loadings @ starts, allowed, bool(normalize))
    best = np.argmax(found.criterion + _SAME * found.converged)
    rotation = starts[best] @ found.rotation[best]

    sizes, order = ((loadings @ rotation) ** 2).sum(axis=0), np.arange(count)
    for group in np.unique(allowed, axis=0):
        order[group] = np.flatnonzero(group)[np.argsort(-sizes[group], kind="stable")]
    turned = loadings @ rotation[:, order]
    signs = np.where(turned[abs(turned).argmax(axis=0), np.arange(count)] < 0, -1, 1)
    rotation, names = rotation[:, order] * signs, source.factors.columns
    if not found.converged[best]:
        warn("The varimax rotation did not converge: its criterion is nearly flat.", ConvergenceWarning)
    table = source.loadings
    return RotatedFactors(
        pd.DataFrame(_side_by_side(turned * signs, len(table)), table.index, table.columns),
        pd.DataFrame(source.factors.to_numpy() @ rotation, source.factors.index, names),
        pd.DataFrame(rotation, names, names),
        bool(normalize),
        bool(found.converged[best]),
        source,
    )


def _varimax(loadings: np.ndarray, allowed: np.ndarray, normalize: bool) -> Varimax:
    with precision():
        chunk = chunk_size(64 * loadings[0].size, cpu_limit=_STARTS)
        return map_batch(varimax_each, loadings, allowed, np.array(normalize), chunk=chunk)


def _matched(draws: np.ndarray, target: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each draw with its factors in the order and signs most congruent with the target's, and the cosines."""
    from scipy.optimize import linear_sum_assignment

    lengths = np.linalg.norm(draws, axis=1)[:, None] * np.linalg.norm(target, axis=0)[:, None]
    cosines = target.T @ draws / np.maximum(lengths, np.finfo(float).tiny)
    order = np.array([linear_sum_assignment(np.where(allowed, -abs(one), np.inf))[1] for one in cosines])
    chosen = np.take_along_axis(cosines, order[..., None], axis=2)[..., 0]
    return np.take_along_axis(draws, order[:, None], axis=2) * np.where(chosen < 0, -1, 1)[:, None], abs(
        chosen
    )


def _stacked(loadings: np.ndarray, factors: int) -> np.ndarray:
    """From series × (lag, factor) to (lag, series) × factors."""
    return loadings.reshape(len(loadings), -1, factors).swapaxes(0, 1).reshape(-1, factors)


def _side_by_side(stacked: np.ndarray, series: int) -> np.ndarray:
    """The inverse of `_stacked`. Leading axes stay."""
    *batch, _, factors = stacked.shape
    return stacked.reshape(*batch, -1, series, factors).swapaxes(-3, -2).reshape(*batch, series, -1)
