"""Principal components of a panel, with labels."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._plots import pca as plots
from jaxdfm._runtime import Seed, as_key, chunk_size, map_draws, precision, progress_bar, require_memory
from jaxdfm.analysis._components import filled_panel, leading_components
from jaxdfm.analysis._panel import Panel, as_panel, unchecked_panel
from jaxdfm.analysis._result import Result, takes_axes_first
from jaxdfm.analysis._scaling import Scaled, scaled, warn_duplicates
from jaxdfm.analysis.block_length import block_lengths
from jaxdfm.analysis.rotation import RotatedFactors, Unrotated, rotated
from jaxdfm.core.pca import SOLVERS, Components, chosen_solver
from jaxdfm.core.rotation import resampled_loadings
from jaxdfm.data import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["PCAResult", "pca"]

_LEAST_SHARE = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class PCAResult(Result):
    """The principal components of a panel, from `pca`: x ≈ mean + scale · (factors @ loadings.T).

    Attributes
    ----------
    factors
        Periods × components, uncorrelated and of unit variance.
    loadings
        Series × components. If the panel was standardised, they are the correlations of the series with the
        factors, and otherwise in the data's units.
    eigenvalues
        By component: of the correlation matrix, or of the covariance matrix with ``standardize=False``.
    explained
        By component, its share of the total variance, from 0 to 1.
    r_squared
        By series, the share of its variance, over its observed periods, that the factors explain.
    common
        Periods × series: the fitted values in the data's units, mean included.
    mean
        By series, what was subtracted from it.
    scale
        By series, what it was divided by. All ones with ``standardize=False``.
    standardized
        Whether the series were divided by their standard deviations.
    solver
        The solver that was used.
    converged
        Whether the solver and the fill reached their tolerance.
    iterations
        Steps of the fill if there were gaps, otherwise restarts of the solver.
    gaps
        How many values were filled.
    filled
        With ``missing="em"``, x with its gaps filled; otherwise None.

    References
    ----------
    Stock and Watson (2002).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> found = jaxdfm.pca(demo_panel(0), 2)
    >>> found.factors.shape, found.loadings.shape
    ((600, 2), (30, 2))
    >>> found.r_squared[["x01", "x02"]].round(2).to_dict()
    {'x01': 0.7, 'x02': 0.68}
    """

    factors: pd.DataFrame
    loadings: pd.DataFrame
    eigenvalues: pd.Series
    explained: pd.Series
    r_squared: pd.Series
    mean: pd.Series
    scale: pd.Series
    standardized: bool
    solver: str
    converged: bool
    iterations: int
    gaps: int = 0
    filled: pd.DataFrame | None = None
    _values: np.ndarray | None = None  # the caller's array and no copy, since panels can be huge

    def transform(self, x: Any) -> pd.DataFrame:
        """The factors of other data, at these means, scales and loadings.

        Series are matched by label, or by position in an array. A period with gaps gets the least-squares
        factors of the values that it has, and NaN, with a warning, if those do not determine them.

        Parameters
        ----------
        x
            Periods × series, with every series of the fit. It may have gaps.

        Returns
        -------
        DataFrame
            Periods × components.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> found = jaxdfm.pca(x, 2)
        >>> found.transform(x.tail(1)).round(2).to_dict("records")
        [{'F1': 0.58, 'F2': -0.83}]
        """
        values, periods = self._scaled(x)
        loadings = self.loadings.to_numpy()
        seen = ~np.isnan(values)
        sums = np.where(seen, values, 0) @ loadings
        factors = sums / (loadings**2).sum(axis=0)
        # With orthonormal columns, what the seen series hold of each direction is a share from 0 to 1.
        lengths = np.linalg.norm(loadings, axis=0)
        for row in np.flatnonzero(~seen.all(axis=1)):
            part = loadings[seen[row]] / lengths
            shares, axes = np.linalg.eigh(part.T @ part)
            determined = shares[0] > _LEAST_SHARE
            factors[row] = axes @ (sums[row] / lengths @ axes / shares) / lengths if determined else np.nan
        if (thin := np.isnan(factors[:, 0])).any():
            warn(f"Too few series have values to determine the factors in {listed(periods[thin])}.")
        return pd.DataFrame(factors, periods, self.loadings.columns)

    def rotate(self, method: str = "varimax", *, normalize: bool = False) -> RotatedFactors:
        """Turn the components so that each series loads on few. They stay uncorrelated, with unit variance.

        Parameters
        ----------
        method
            ``"varimax"`` (Kaiser 1958), which is the only one.
        normalize
            Give each series the same weight, however little of it is explained, as R does.

        Returns
        -------
        RotatedFactors
            The new ``loadings`` and ``factors``. Its ``bootstrap`` gives intervals for the loadings.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> rotated = jaxdfm.pca(demo_panel(0), 2).rotate()
        >>> rotated.loadings.loc["x01"].round(2).to_dict()
        {'F1': 0.16, 'F2': 0.82}
        """
        allowed = np.ones((len(self.explained),) * 2, bool)
        return rotated(Unrotated(self.loadings, self.factors, allowed, self._resample), method, normalize)

    @cached_property
    def common(self) -> pd.DataFrame:
        """The common component in the data's own units, mean included. It is built on first use."""
        values = self.factors.to_numpy() @ (self.loadings.to_numpy().T * self.scale.to_numpy())
        values += self.mean.to_numpy()
        return pd.DataFrame(values, self.factors.index, self.loadings.index, copy=False)

    def to_frame(self) -> pd.DataFrame:
        """Each series' loadings and R².

        Returns
        -------
        DataFrame
            A row for each series, with a column for each component and ``r_squared``.
        """
        return self.loadings.assign(r_squared=self.r_squared.to_numpy())

    @takes_axes_first
    def plot(self, kind: str = "factors", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the components. The axes may also come first, as in ``plot(ax)``.

        Parameters
        ----------
        kind
            ``"factors"`` over time, a map of the ``"loadings"``, each component's ``"explained"`` share, or
            each series' ``"r_squared"``.
        ax
            The matplotlib axes to draw on. By default those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        if choice("kind", kind, ("factors", "loadings", "explained", "r_squared")) == "factors":
            return plots.factors(ax, self.factors, self.explained)
        if kind == "loadings":
            return plots.loadings(ax, self.loadings)
        return (
            plots.explained(ax, self.explained)
            if kind == "explained"
            else plots.r_squared(ax, self.r_squared)
        )

    def _scaled(self, x: Any) -> tuple[np.ndarray, pd.Index]:
        series = self.loadings.index
        if isinstance(x, pd.Series) and series.isin(x.index).all():
            x = x.to_frame().T
        values, periods, names = unchecked_panel(x)
        if isinstance(x, np.ndarray | list):
            if len(names) != len(series):
                raise InputError(
                    f"x must be periods × {len(series)} series, but its shape is {values.shape}."
                )
        elif not names.equals(series):
            if len(absent := series.difference(names, sort=False)):
                raise InputError(
                    f"x lacks {listed(absent)}. Give every series, with NaN where it is unknown."
                )
            if names.has_duplicates:
                raise InputError(f"Series names repeat: {listed(names[names.duplicated()])}. Rename them.")
            values = values[:, names.get_indexer(series)]
        if (infinite := np.isinf(values).any(axis=0)).any():
            raise InputError(f"Infinite values in {listed(series[infinite])}. Correct or remove them.")
        return (values - self.mean.to_numpy()) / self.scale.to_numpy(), periods

    def _resample(self, draws: int, seed: Seed, block_length: Any) -> tuple[np.ndarray, str]:
        factors = self.factors.to_numpy()
        if self._values is None or not self.transform(self._values).sub(factors).abs().max(axis=None) < 0.01:
            raise InputError("The data have changed since pca was run on them. Run it again.")
        if block_length is None:
            block_length = max(round(block_lengths(factors, np.dtype(float)).circular.max()), 1)
        if integer("block_length", block_length) >= len(factors):
            raise InputError(
                f"block_length must be less than the {len(factors)} periods, not {block_length}."
            )
        values = self._scaled(self._values)[0]
        options = {"factors": factors.shape[1], "standardize": self.standardized, "gaps": self.gaps > 0}
        with precision(), progress_bar("Bootstrap", draws) as advance:
            shared, chunk = (as_key(seed), values, block_length), chunk_size(64 * values.size, cpu_limit=16)
            loadings = map_draws(resampled_loadings, draws, *shared, chunk=chunk, progress=advance, **options)
        return loadings, f"Each draw resamples circular blocks of {counted(block_length, 'period')}."

    def _headline(self) -> str:
        count = len(self.explained)
        subject = "1 component explains" if count == 1 else f"{count} components explain"
        ending = "" if self.converged else " (not converged)"
        return f"{subject} {self.explained.sum():.1%} of the variance of {len(self.loadings)} series{ending}"

    def _shown(self) -> pd.DataFrame:
        return pd.concat(
            [self.eigenvalues, self.explained, self.explained.cumsum().rename("cumulative")], axis=1
        )

    def _notes(self) -> list[str]:
        notes = [
            f"{len(self.factors)} periods, {'standardised' if self.standardized else 'demeaned'}. R² "
            f"runs from {self.r_squared.min():.2f} to {self.r_squared.max():.2f}; to_frame() has loadings."
        ]
        if self.gaps:
            notes.append(
                f"{self.gaps} missing values were filled by EM in {self.iterations} steps. They have no "
                "noise, so the shares above are higher than complete data would give."
            )
        return notes


def pca(
    x: Any,
    factors: int,
    standardize: bool = True,
    *,
    missing: str = "error",
    solver: str = "auto",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dtype: Any = "float64",
) -> PCAResult:
    """Summarise a panel by its leading principal components.

    They are the combinations of the series that explain most of the variance, and estimate the factors of a
    large panel up to a rotation. Each one's sign makes its largest loading positive.

    Parameters
    ----------
    x
        Periods × series: a DataFrame or an array.
    factors
        How many components. `select_factors` estimates the number.
    standardize
        Divide each series by its standard deviation (divisor T − 1). Series are always demeaned.
    missing
        ``"error"``, or ``"em"`` to fill gaps with the common component.
    solver
        ``"full"`` decomposes the smaller cross-product matrix, ``"partial"`` iterates on it for the leading
        components, and ``"iterative"`` never forms it. ``"auto"`` takes them in turn as the panel's smaller
        side passes 100 and 1,000.
    tolerance
        Where a solver iterates, the residual of each singular triplet relative to the largest singular value
        (1e-10; float32: 1e-5). For the fill, the last move of any filled value, in standard deviations (1e-8;
        float32: 1e-4).
    max_iterations
        The most restarts of the solver (200) and steps of the fill (2,000).
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    PCAResult
        The ``factors``, their ``loadings``, and the share of the variance ``explained``.

    References
    ----------
    Stock and Watson (2002), also for the filling of gaps.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> found = jaxdfm.pca(demo_panel(0), 2)
    >>> found.explained.round(2).to_dict()
    {'F1': 0.36, 'F2': 0.24}
    """
    factors = integer("factors", factors)
    filling = choice("missing", missing, ("error", "em")) == "em"
    choice("solver", solver, SOLVERS)
    limits: dict[str, Any] = {}
    if tolerance is not None:
        limits["tolerance"] = fraction("tolerance", tolerance)
    if max_iterations is not None:
        limits["max_iterations"] = integer("max_iterations", max_iterations)
    panel = as_panel(x, allow_missing=filling, min_periods=2)
    periods, series = shape = panel.values.shape
    if factors > (most := min(series, periods - 1)):
        raise InputError(
            f"factors={factors} is too many: {periods} periods of {series} series allow at most {most}."
        )
    solver = chosen_solver(shape, factors, solver)
    gaps = np.isnan(panel.values) if filling else np.zeros((0, 0), bool)
    with precision(dtype) as real:
        needed = (8 if gaps.any() else 3) * periods * series + 4 * (solver != "iterative") * min(shape) ** 2
        require_memory(8 * needed, "pca", "Use fewer series or periods, or solver='iterative'.")
        data = scaled(panel.values, bool(standardize), real, shared=True)
        fill = None
        if gaps.any():
            _check_gaps(panel, gaps, factors)
            data, fill = filled_panel(data, factors, **limits)
        found = leading_components(data, factors, solver, **limits)
    if found.rank < factors:
        raise InputError(
            f"x has rank {found.rank} to the precision of {real}: that many components fit it exactly, and "
            f"the rest are undefined. Use factors={found.rank} or fewer, and look for duplicated series, "
            "series that are sums of others, or series in far larger units than the rest."
        )
    if not found.converged:
        warn(
            "The eigensolver did not converge. Raise max_iterations or use solver='full'.",
            ConvergenceWarning,
        )
    if fill is not None and not fill.converged:
        warn(
            f"The EM fill did not converge in {fill.iterations} steps: filled values still move by "
            f"{fill.change:.1g} standard deviations. Use fewer factors, leave out the series with most gaps, "
            "or raise max_iterations.",
            ConvergenceWarning,
        )

    names = _names(factors).copy()
    loadings, eigenvalues = found.loadings.astype(float), found.eigenvalues.astype(float)
    unit = 1.0 if standardize else data.scale[0]
    r_squared = _r_squared(data, found, gaps)
    warn_duplicates(panel, _tied(r_squared, real))
    filled = None
    if filling:
        values = np.where(gaps, data.mean + data.scale * data.values, panel.values)
        filled = pd.DataFrame(values, panel.periods, panel.series)
    return PCAResult(
        factors=pd.DataFrame(found.factors.astype(float), panel.periods, names, copy=False),
        loadings=pd.DataFrame(loadings * unit, panel.series, names, copy=False),
        eigenvalues=pd.Series(eigenvalues * unit**2, names, name="eigenvalue", copy=False),
        explained=pd.Series(eigenvalues / data.variance.sum(), names, name="explained", copy=False),
        r_squared=pd.Series(r_squared, panel.series, name="r_squared", copy=False),
        mean=pd.Series(data.mean, panel.series, name="mean", copy=False),
        scale=pd.Series(data.scale / unit, panel.series, name="scale", copy=False),
        standardized=bool(standardize),
        solver=solver,
        converged=bool(found.converged and (fill is None or fill.converged)),
        iterations=int((found if fill is None else fill).iterations),
        gaps=int(gaps.sum()),
        filled=filled,
        _values=panel.values,
    )


@lru_cache(maxsize=64)
def _names(factors: int) -> pd.Index:
    return pd.Index([f"F{j + 1}" for j in range(factors)], name="component")


def _check_gaps(panel: Panel, gaps: np.ndarray, factors: int) -> None:
    if factors >= min(len(panel.series), len(panel.periods) - 1):
        raise InputError(f"factors={factors} fits any filling of the gaps exactly. Use fewer factors.")
    if (short := (~gaps).sum(axis=0) <= factors).any():
        warn(
            f"These series have too few values to determine a mean and {factors} loadings, so their filled "
            f"values mean little: {listed(panel.series[short])}."
        )
    if (thin := (~gaps).sum(axis=1) < factors).any():
        warn(
            f"These periods have fewer values than factors, so their factors and filled values mean little: "
            f"{listed(panel.periods[thin])}."
        )


def _r_squared(data: Scaled, found: Components, gaps: np.ndarray) -> np.ndarray:
    if not gaps.any():
        fitted = (np.asarray(found.loadings, float) ** 2).sum(axis=1)
        return np.minimum(fitted / np.maximum(data.variance, np.finfo(float).tiny), 1)
    observed = np.where(gaps, np.nan, data.values)
    return 1 - np.nanmean((observed - found.factors @ found.loadings.T) ** 2, axis=0) / np.nanvar(
        observed, axis=0
    )


def _tied(r_squared: np.ndarray, real: np.dtype) -> np.ndarray:
    """The series whose R² another shares. Copies do, so no pass over the panel is needed to find them."""
    order = np.argsort(r_squared)
    close = np.flatnonzero(np.diff(r_squared[order]) < (1e-11 if real == np.float64 else 2e-6))
    return np.union1d(order[close], order[close + 1]) if len(close) else close
