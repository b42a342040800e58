"""The number of static factors, by six criteria."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, warn
from jaxdfm._plots import factor_number as plots
from jaxdfm._runtime import precision, require_memory, to_numpy
from jaxdfm.analysis._panel import as_panel
from jaxdfm.analysis._result import Result, takes_axes_first
from jaxdfm.analysis._scaling import scaled, warn_duplicates
from jaxdfm.core.pca import CRITERIA, padded_factor_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["FactorNumberResult", "select_factors"]

_SMALL_SIDE = 20


@dataclass(frozen=True, repr=False, eq=False)
class FactorNumberResult(Result):
    """The number of factors by six criteria, from `select_factors`.

    Attributes
    ----------
    count
        The choice of ``criterion``.
    criterion
        The criterion that was asked for.
    counts
        By criterion, its choice. One for which the panel is too small is left out.
    curves
        A row for each of 0 … ``max_factors`` factors, and a column for each criterion. The three IC_p are
        minimised and the two ratios maximised. ``edge`` is the gap to the next eigenvalue.
    eigenvalues
        All min(N, T − 1) eigenvalues of the correlation matrix, or of the covariance matrix with
        ``standardize=False``, numbered from 1.
    edge_threshold
        The least gap between eigenvalues that Onatski's criterion takes for a factor.
    max_factors
        The most factors that were considered.
    at_limit
        Whether ``count`` is ``max_factors``, so that a larger limit might give more.

    References
    ----------
    Bai and Ng (2002); Ahn and Horenstein (2013); Onatski (2010).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> found = jaxdfm.select_factors(demo_panel(0))
    >>> found.counts[["icp2", "growth-ratio"]].to_dict()
    {'icp2': 2, 'growth-ratio': 2}
    >>> found.eigenvalues.head(4).round(1).tolist()
    [10.7, 7.1, 1.3, 0.7]
    """

    count: int
    criterion: str
    counts: pd.Series
    curves: pd.DataFrame
    eigenvalues: pd.Series
    edge_threshold: float
    max_factors: int

    @property
    def at_limit(self) -> bool:
        """Whether the count is ``max_factors``, so that a larger limit might give more."""
        return self.count == self.max_factors

    def to_frame(self) -> pd.DataFrame:
        """Every criterion's value at each number of factors.

        Returns
        -------
        DataFrame
            A copy of ``curves``.
        """
        return self.curves.copy()

    @takes_axes_first
    def plot(self, kind: str = "criteria", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the evidence on the number of factors. The axes may also come first, as in ``plot(ax)``.

        Parameters
        ----------
        kind
            Bai and Ng's ``"criteria"``, Ahn and Horenstein's ``"ratios"``, or the ``"scree"`` of eigenvalues.
        ax
            The matplotlib axes to draw on. By default those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        if choice("kind", kind, ("criteria", "ratios", "scree")) == "scree":
            return plots.scree(ax, self.eigenvalues.iloc[: self.max_factors + 5], self.count, self.criterion)
        return (plots.criteria if kind == "criteria" else plots.ratios)(ax, self.curves, self.counts)

    def _headline(self) -> str:
        return (
            f"{self.count} factor{'s' * (self.count != 1)} by {self.criterion}, of at most {self.max_factors}"
        )

    def _shown(self) -> pd.DataFrame:
        shares = np.concatenate([[0], self.eigenvalues.cumsum() / self.eigenvalues.sum()])
        return self.counts.to_frame().assign(explained=shares[self.counts.to_numpy()])

    def _notes(self) -> list[str]:
        notes = []
        if self.at_limit:
            notes.append(
                "The count is the largest that was tried, so the criterion may have found no optimum."
            )
        if len(self.eigenvalues) < _SMALL_SIDE:
            notes.append(
                "These criteria need many series and periods. With fewer than about "
                f"{_SMALL_SIDE} of either, the IC_p criteria tend to choose too many factors."
            )
        if absent := [name for name in CRITERIA if name not in self.counts]:
            notes.append(f"The panel has too few eigenvalues past max_factors for: {', '.join(absent)}.")
        return notes


def select_factors(
    x: Any,
    max_factors: int | None = None,
    criterion: str = "icp2",
    *,
    standardize: bool = True,
    dtype: Any = "float64",
) -> FactorNumberResult:
    """Estimate how many factors a panel has. The answer may be zero.

    These are static factors, so a lag of a factor counts as another one. All six criteria are computed.

    Parameters
    ----------
    x
        Periods × series: a DataFrame or an array, stationary and without gaps.
    max_factors
        The most to consider. By default a third of the panel's smaller side, between 1 and 15.
    criterion
        Which criterion sets ``count``: Bai and Ng's ``"icp1"``, ``"icp2"`` or ``"icp3"``; Ahn and
        Horenstein's ``"eigenvalue-ratio"`` or ``"growth-ratio"``; or Onatski's ``"edge"``.
    standardize
        Divide each series by its standard deviation. Series are always demeaned.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    FactorNumberResult
        The ``count``, and every criterion's choice in ``counts``.

    References
    ----------
    Bai and Ng (2002); Ahn and Horenstein (2013); Onatski (2010).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> jaxdfm.select_factors(demo_panel(0)).count
    2
    """
    choice("criterion", criterion, CRITERIA)
    panel = as_panel(x, min_series=2)
    periods, series = panel.values.shape
    size = min(series, periods - 1)
    max_factors = min(15, max(1, size // 3)) if max_factors is None else integer("max_factors", max_factors)
    spare = {"growth-ratio": 2, "edge": 5}.get(criterion, 1)
    if max_factors + spare > size:
        remedy = f"Use max_factors={size - spare} or fewer." if size > spare else "Use another criterion."
        raise InputError(
            f"{criterion!r} with max_factors={max_factors} needs {max_factors + spare} eigenvalues, but "
            f"{periods} periods of {series} series have {size}. {remedy}"
        )
    with precision(dtype) as real:
        require_memory(
            8 * (3 * periods * series + 4 * size**2), "select_factors", "Use fewer series or periods."
        )
        data = scaled(panel.values, bool(standardize), real, shared=True)
        found = to_numpy(padded_factor_number(data.padded, (periods, series), max_factors))
    warn_duplicates(panel)
    if found.rank <= max_factors:
        warn(
            f"x has rank {found.rank} to the precision of {real}: that many factors fit it exactly, with no "
            "noise. Every criterion reports the rank, and the curves beyond it are rounding error."
        )
    unit = 1.0 if standardize else data.scale[0]
    curves = pd.DataFrame(
        found.curves.T.astype(float), pd.RangeIndex(max_factors + 1, name="factors"), CRITERIA
    )
    curves[["icp1", "icp2", "icp3"]] += 2 * np.log(unit)
    curves["edge"] *= unit**2
    counts = pd.Series(found.counts.astype(int), pd.Index(CRITERIA, name="criterion"), name="factors")
    counts = counts[counts >= 0]
    return FactorNumberResult(
        count=int(counts[criterion]),
        criterion=criterion,
        counts=counts,
        curves=curves[list(counts.index)],
        eigenvalues=pd.Series(
            found.eigenvalues[:size].astype(float) * unit**2, pd.RangeIndex(1, size + 1), name="eigenvalue"
        ),
        edge_threshold=float(found.edge_threshold) * unit**2,
        max_factors=max_factors,
    )
