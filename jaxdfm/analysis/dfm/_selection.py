"""Choosing the number of factors and the order of their VAR by BIC."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import listed
from jaxdfm._plots import dfm as plots
from jaxdfm._runtime import Seed, progress_bar
from jaxdfm._settings import settings
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm._estimate import checked_effort
from jaxdfm.analysis.dfm._problem import Problem, pose
from jaxdfm.analysis.dfm._result import DfmFit
from jaxdfm.analysis.dfm._search import Effort, refine, search
from jaxdfm.core.dfm import MAX_ITERATIONS, Fit, Restrictions, with_idle_factors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STARTS = 5
_TOLERANCE = 1e-4
# Below this many periods × (factors × lags)², fitting every model in the largest one's shapes costs less
# than compiling once for each number of factors.
_ONE_SHAPE = 200_000


@dataclass(frozen=True, repr=False, eq=False)
class DfmSelection(Result):
    """The BIC of each model and the best one's fit, from `select_dfm`.

    Attributes
    ----------
    factors
        The number of factors of the model with the lowest BIC.
    order
        The order of its VAR.
    best
        Its `DfmFit`.
    bic
        A table of number of factors × order. Lower is better.

    References
    ----------
    Hsu, Sim and Tsay (2023), "Testing for symmetric correlation matrices with applications to factor models",
    *Journal of Time Series Analysis*, equations (21) and (22).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> selection = jaxdfm.select_dfm(x, max_factors=2, max_order=1)
    >>> selection.bic[1].round().to_dict()
    {1: 43760.0, 2: 39434.0}
    """

    factors: int
    order: int
    best: DfmFit
    _table: pd.DataFrame

    @property
    def bic(self) -> pd.DataFrame:
        """Number of factors × order."""
        return self._table["bic"].unstack()

    def to_frame(self) -> pd.DataFrame:
        """The models that were compared.

        Returns
        -------
        DataFrame
            By number of factors and order: ``loglik``, ``parameter_count``, ``bic``, ``aic``, and the flags
            ``converged``, ``near_unit_root`` and ``singular_shocks`` of `DfmFit`.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "bic") -> "Axes":
        """Draw the BIC against the number of factors, with a line for each order.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            ``"bic"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("bic",))
        return plots.selection(ax, self.bic, self.factors, self.best.bic)

    def _headline(self) -> str:
        return f"BIC selects {self.best._problem.describe()} (BIC {self.best.bic:.2f})"

    def _shown(self) -> pd.DataFrame:
        return self.bic.map("{:.2f}".format)

    def _notes(self) -> list[str]:
        notes, (most_factors, most_order) = [], self._table.index[-1]
        if failed := [f"({r}, {p})" for r, p in self._table.index[~self._table["converged"]]]:
            notes.append(
                f"These models (factors, order) did not converge, so their BIC is an upper bound: "
                f"{listed(failed, 20)}. That is usual where there are more factors than the data need."
            )
        if 1 < self.factors == most_factors or 1 < self.order == most_order:
            notes.append(
                "The choice lies on the edge of the table. Consider a larger max_factors or max_order."
            )
        return notes + [text for text, _ in self.best._troubles]


def select_dfm(
    x: Any,
    max_factors: int,
    max_order: int = 2,
    *,
    noise: str = "diagonal",
    noise_order: int = 0,
    likelihood: str = "exact",
    standardize: bool = True,
    dynamics: str = "full",
    loading_lags: int = 0,
    demean: bool = True,
    starts: int | None = None,
    max_iterations: int = 300,
    seed: Seed = 0,
    dtype: Any = "float64",
) -> DfmSelection:
    """Choose the number of factors and the order of their VAR by BIC.

    Every model is fitted as by `fit_dfm`, and BIC = −2 log-likelihood + log(periods) × parameters.

    Parameters
    ----------
    x
        Periods × series, stationary, with NaN for gaps.
    max_factors
        Models with 1 to this many factors are compared.
    max_order
        Each with VAR orders from 1 to this.
    noise
        ``"diagonal"`` for a noise variance for each series, ``"scalar"`` for one in all.
    noise_order
        The order of each series' autoregressive noise.
    likelihood
        ``"exact"``, or ``"whittle"`` for the frequency-domain approximation.
    standardize
        Divide each series by its standard deviation.
    dynamics
        ``"full"`` for a VAR, or ``"diagonal"`` for independent factors.
    loading_lags
        How many lags of the factors the series load on.
    demean
        Subtract each series' sample mean.
    starts
        The number of starting points for each model. By default up to five, and one more at the estimate of
        the order below it.
    max_iterations
        The most steps for one start. The best model is then fitted to the precision of `fit_dfm`.
    seed
        An integer or a JAX key, for the starts after the first.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DfmSelection
        The table ``bic``, the chosen ``factors`` and ``order``, and their fit, ``best``.

    References
    ----------
    Hsu, Sim and Tsay (2023), "Testing for symmetric correlation matrices with applications to factor models",
    *Journal of Time Series Analysis*, equations (21) and (22).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> selection = jaxdfm.select_dfm(x, max_factors=2, max_order=1)
    >>> selection.factors, selection.order
    (2, 1)
    """
    max_factors, max_order = integer("max_factors", max_factors), integer("max_order", max_order)
    effort = checked_effort(starts, max_iterations, _TOLERANCE, seed)
    effort = effort._replace(starts=_STARTS) if starts is None else effort
    largest = pose(
        x,
        max_factors,
        order=max_order,
        noise=noise,
        noise_order=noise_order,
        dynamics=dynamics,
        loading_lags=loading_lags,
        likelihood=likelihood,
        standardize=standardize,
        demean=demean,
        dtype=dtype,
    )
    runs: dict[tuple[int, int], tuple[Fit, int]] = {}
    with progress_bar("Models", max_factors * max_order) as advance, settings(progress=False):
        for factors in range(max_factors, 0, -1):
            for order in range(1, max_order + 1):
                problem = largest.with_size(factors, order)
                known = [runs[factors, order - 1][0].params] if order > 1 else []
                runs[factors, order] = search(problem, effort, model=_shaped(problem, largest), known=known)
                advance(1)

    fits = {size: _unpadded(largest.with_size(*size), *runs[size]) for size in sorted(runs)}
    size = min(fits, key=lambda size: fits[size].bic)
    problem, (found, tried) = fits[size]._problem, runs[size]
    final = Effort(max_iterations=max(effort.max_iterations, MAX_ITERATIONS))
    (polished,) = refine([problem], [found.params], final, _shaped(problem, largest))
    if np.isfinite(polished.loglik):
        fits[size] = _unpadded(
            problem, polished._replace(iterations=found.iterations + polished.iterations), tried
        )
    fits[size]._warn()
    columns = ["loglik", "parameter_count", "bic", "aic", "converged", "near_unit_root", "singular_shocks"]
    table = pd.DataFrame(
        [[getattr(fit, name) for name in columns] for fit in fits.values()],
        pd.MultiIndex.from_tuples(fits, names=["factors", "order"]),
        columns,
    )
    return DfmSelection(*size, fits[size], table)


def _shaped(problem: Problem, largest: Problem) -> Restrictions:
    factors = len(largest.factor_names)
    if len(largest.periods) * (factors * (largest.order + 1)) ** 2 > _ONE_SHAPE:
        factors = len(problem.factor_names)
    return with_idle_factors(problem.model, factors, largest.order)


def _unpadded(problem: Problem, found: Fit, starts: int) -> DfmFit:
    factors, params = len(problem.factor_names), found.params
    params = params._replace(
        loadings=params.loadings[..., :factors], dynamics=params.dynamics[: problem.order, :factors, :factors]
    )
    return DfmFit(problem, found._replace(params=params), starts)
