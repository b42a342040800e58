"""Dynamic principal components and the number of dynamic factors, with labels."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import ConvergenceWarning, InputError, warn
from jaxdfm._plots import dynamic_pca as plots
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory, to_numpy, workers
from jaxdfm.analysis._panel import Panel, as_panel, warn_unsuitable
from jaxdfm.analysis._result import Result
from jaxdfm.analysis._scaling import lengthened, scaled, warn_duplicates
from jaxdfm.core.pca import (
    SUBSAMPLES,
    default_bandwidth,
    dynamic_components,
    dynamic_factor_number,
    frequencies,
    frequency_weights,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["DynamicFactorNumberResult", "DynamicPCAResult", "dynamic_pca", "select_dynamic_factors"]

_RELIABLE_SERIES, _RELIABLE_PERIODS = 60, 150


@dataclass(frozen=True, repr=False, eq=False)
class DynamicPCAResult(Result):
    """The dynamic principal components of a panel, from `dynamic_pca`.

    Frequencies are in radians per period, from 0 to just under π. There are ``bandwidth`` + 1 of them.

    Attributes
    ----------
    eigenvalues
        Frequencies × components: the leading eigenvalues of the smoothed spectrum, in which white noise of
        variance σ² has the level σ² / 2π.
    shares
        Frequencies × components: each eigenvalue over the sum of all at its frequency.
    explained
        By component, its share of the total variance, over all frequencies.
    vectors
        Frequencies × series × components: the eigenvectors, complex and of unit length.
    r_squared
        By series, the share of its variance that the components explain.
    bandwidth
        The lags in the Bartlett window.

    References
    ----------
    Brillinger (1981).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> found = jaxdfm.dynamic_pca(demo_panel(0), 2)
    >>> found.shares.sum(axis=1).iloc[[0, -1]].round(2).tolist()  # the slowest and the fastest cycles
    [0.8, 0.42]
    """

    eigenvalues: pd.DataFrame
    shares: pd.DataFrame
    explained: pd.Series
    vectors: np.ndarray
    r_squared: pd.Series
    bandwidth: int

    def to_frame(self) -> pd.DataFrame:
        """The shares of the variance, by frequency.

        Returns
        -------
        DataFrame
            A row for each frequency, with the length of its ``cycle`` in periods and each component's share.
        """
        with np.errstate(divide="ignore"):
            cycles = 2 * np.pi / self.shares.index.to_numpy()
        return pd.concat([pd.Series(cycles, self.shares.index, name="cycle"), self.shares], axis=1)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "shares") -> "Axes":
        """Draw each component's share of the variance against frequency.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"shares"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("shares",))
        return plots.shares(ax, self.shares)

    def _headline(self) -> str:
        count = len(self.explained)
        subject = "1 dynamic component explains" if count == 1 else f"{count} dynamic components explain"
        return f"{subject} {self.explained.sum():.1%} of the variance of {len(self.r_squared)} series"

    def _notes(self) -> list[str]:
        return [
            f"Bartlett window of {self.bandwidth} lags. A longer window raises the shares, even for noise."
        ]


def dynamic_pca(
    x: Any, factors: int, standardize: bool = True, *, bandwidth: int | None = None, dtype: Any = "float64"
) -> DynamicPCAResult:
    """Summarise a panel by components that may combine the series with leads and lags.

    They are the principal components of the spectrum, frequency by frequency, and so also show whether the
    series move together more in slow cycles or in fast ones.

    Parameters
    ----------
    x
        Periods × series: a DataFrame or an array, stationary and without gaps.
    factors
        How many components. `select_dynamic_factors` estimates the number.
    standardize
        Divide each series by its standard deviation. Series are always demeaned.
    bandwidth
        Lags in the Bartlett window that smooths the spectrum. By default ⌊0.75 √T⌋.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DynamicPCAResult
        The share of the variance ``explained``, and the ``shares`` at each frequency.

    References
    ----------
    Brillinger (1981).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> jaxdfm.dynamic_pca(demo_panel(0), 2).explained.round(2).to_dict()
    {'F1': 0.38, 'F2': 0.25}
    """
    factors = integer("factors", factors)
    panel = as_panel(x, min_periods=8)
    if factors > (most := min(len(panel.series), len(panel.periods) - 1)):
        raise InputError(f"factors={factors} is too many: this panel has at most {most} components.")
    bandwidth = _checked(panel, bandwidth, factors)
    with precision(dtype) as real, progress_bar("Frequencies", bandwidth + 1) as advance:
        data = scaled(panel.values, bool(standardize), real)
        found = dynamic_components(
            lengthened(data.values), factors, bandwidth, progress=advance, periods=len(data.values)
        )
    values, power = np.maximum(np.asarray(found.eigenvalues, float), 0), np.asarray(found.power, float)
    weights = frequency_weights(bandwidth)
    variances = weights @ values
    if (rank := int((variances > 16 * np.finfo(real).eps * variances.sum()).sum())) < factors:
        raise InputError(
            f"The spectrum of x has rank {rank} to the precision of {real}, so further components are "
            f"undefined. Use factors={rank} or fewer, and look for series that are combinations of others."
        )
    fitted = np.einsum("f,fk,fik->i", weights, values, abs(np.asarray(found.vectors)) ** 2)
    own = data.variance * (1 - 1 / len(panel.periods))
    names = pd.Index([f"F{j + 1}" for j in range(factors)], name="component")
    grid = pd.Index(frequencies(bandwidth), name="frequency")
    return DynamicPCAResult(
        eigenvalues=pd.DataFrame(values * (1.0 if standardize else data.scale[0] ** 2), grid, names),
        shares=pd.DataFrame(values / power[:, None], grid, names),
        explained=pd.Series(variances / (weights @ power), names, name="explained"),
        vectors=np.asarray(found.vectors),
        r_squared=pd.Series(np.minimum(fitted / own, 1), panel.series, name="r_squared"),
        bandwidth=bandwidth,
    )


@dataclass(frozen=True, repr=False, eq=False)
class DynamicFactorNumberResult(Result):
    """The number of dynamic factors, from `select_dynamic_factors`.

    The criterion's penalty has a free constant. The count is read where, as the constant grows, nested
    subsamples of the series first agree on a number below ``max_factors``.

    Attributes
    ----------
    count
        The number of dynamic factors.
    path
        For each penalty constant, the whole panel's count, ``factors``, and its ``variance`` over subsamples.
    intervals
        For each count on which all subsamples agree somewhere, the ``first`` and ``last`` such constant.
    constant
        The penalty constant at which ``count`` was read.
    stable
        Whether the subsamples ever agreed. If not, ``count`` is that of the largest constant.
    max_factors
        The most factors that were considered.
    bandwidth
        The lags in the Bartlett window.
    shape
        The numbers of periods and of series.

    References
    ----------
    Hallin and Liška (2007).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> found = jaxdfm.select_dynamic_factors(demo_panel(0))
    >>> found.count, found.stable
    (2, True)
    """

    count: int
    path: pd.DataFrame
    constant: float
    stable: bool
    max_factors: int
    bandwidth: int
    shape: tuple[int, int]

    @property
    def intervals(self) -> pd.DataFrame:
        """For each count on which all subsamples agree somewhere, the first and last such constant."""
        agreed = self.path[self.path["variance"] == 0].reset_index()
        return agreed.groupby("factors", sort=False)["constant"].agg(["first", "last"])

    def to_frame(self) -> pd.DataFrame:
        """The count for each penalty constant.

        Returns
        -------
        DataFrame
            A copy of ``path``.
        """
        return self.path.copy()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "stability") -> "Axes":
        """Draw the count and its spread over subsamples against the penalty constant.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"stability"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("stability",))
        return plots.stability(ax, self.path, self.constant, self.count)

    def _headline(self) -> str:
        ending = "" if self.stable else " (not stable)"
        return f"{self.count} dynamic factor{'s' * (self.count != 1)} by Hallin–Liška{ending}"

    def _shown(self) -> pd.DataFrame:
        return self.intervals

    def _notes(self) -> list[str]:
        notes = [
            "The table lists the ranges of the penalty constant on which all subsamples agree. The count is "
            f"that of the first range below max_factors={self.max_factors}; a short range is weak evidence."
        ]
        if self.shape[0] < _RELIABLE_PERIODS or self.shape[1] < _RELIABLE_SERIES:
            notes.append("In a panel this small the criterion often finds too few factors.")
        return notes


def select_dynamic_factors(
    x: Any,
    max_factors: int | None = None,
    *,
    standardize: bool = True,
    bandwidth: int | None = None,
    seed: Seed = 0,
    dtype: Any = "float64",
) -> DynamicFactorNumberResult:
    """Estimate how many common shocks drive a panel. The answer may be zero.

    A shock that acts with lags counts once here, where `select_factors` counts each of its lags too.

    Parameters
    ----------
    x
        Periods × series: a DataFrame or an array, stationary and without gaps.
    max_factors
        A number above the true one. By default a third of the panel's smaller side, between 2 and 10.
    standardize
        Divide each series by its standard deviation. Series are always demeaned.
    bandwidth
        Lags in the Bartlett window that smooths the spectrum. By default ⌊0.75 √T⌋.
    seed
        An integer or a JAX key. It sets the order in which series enter the nested subsamples.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DynamicFactorNumberResult
        The ``count``, and whether it is ``stable`` over subsamples.

    References
    ----------
    Hallin and Liška (2007).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> jaxdfm.select_dynamic_factors(demo_panel(0)).count
    2
    """
    panel = as_panel(x, min_periods=12, min_series=5)
    periods, series = panel.values.shape
    side = min(series, periods - 1)
    max_factors = (
        min(10, max(2, side // 3)) if max_factors is None else integer("max_factors", max_factors, 2)
    )
    if max_factors > (most := 3 * side // 4 - 1):
        raise InputError(
            f"max_factors={max_factors} is too many for the smallest subsample. Use {most} or fewer."
        )
    bandwidth = _checked(panel, bandwidth, 0, shortest=2)
    order = np.random.default_rng(np.asarray(jax.random.key_data(as_key(seed)))).permutation(series)
    with precision(dtype) as real, progress_bar("Subsamples", SUBSAMPLES) as advance:
        values = scaled(panel.values, bool(standardize), real).values[:, order]
        found = to_numpy(
            dynamic_factor_number(
                lengthened(values), max_factors, bandwidth, progress=advance, periods=periods
            )
        )
    if found.rank <= max_factors:
        raise InputError(
            f"The spectrum of x has rank {found.rank} to the precision of {real}: that many factors fit it "
            "exactly, and the criterion needs noise. Leave out series that are combinations of others."
        )
    if not found.stable:
        warn(
            "The subsamples never agree on a number of dynamic factors below max_factors, so the count is "
            "unreliable. Raise max_factors, or look at plot().",
            ConvergenceWarning,
        )
    path = pd.DataFrame(
        {"factors": found.counts[:, -1].astype(int), "variance": found.counts.var(axis=1)},
        pd.Index(found.constants.astype(float).round(6), name="constant"),
    )
    constant = float(path.index[int(found.chosen)])
    return DynamicFactorNumberResult(
        int(found.factors), path, constant, bool(found.stable), max_factors, bandwidth, (periods, series)
    )


def _checked(panel: Panel, bandwidth: int | None, vectors: int, shortest: int = 1) -> int:
    """The bandwidth, once it and the panel suit a spectral estimate that returns so many eigenvectors."""
    periods, series = panel.values.shape
    bandwidth = default_bandwidth(periods) if bandwidth is None else integer("bandwidth", bandwidth, shortest)
    if bandwidth > periods // 2:
        raise InputError(
            f"bandwidth={bandwidth} is over half of the {periods} periods. Use a shorter window."
        )
    matrices = (bandwidth + 12) * min(periods, series) ** 2 + 2 * periods * series
    needed = 8 * (1 + workers()) * matrices + 48 * (bandwidth + 1) * series * vectors
    require_memory(needed, "The spectrum", "Use fewer series or a smaller bandwidth.")
    warn_duplicates(panel)
    warn_unsuitable(panel)
    return bandwidth
