"""The units that a method selected, with its evidence."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._errors import listed
from jaxdfm._plots import dominant as plots
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dominant._request import Request
from jaxdfm.core.dominant import BrownleesMesters, ParkerSul, Thresholding

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_SERIES = 100


@dataclass(frozen=True, repr=False, eq=False)
class DominantUnitsResult(Result):
    """The dominant units of a panel, from `dominant_units`.

    The σ² methods are all but Brownlees–Mesters and Parker–Sul. Their variances and thresholds are in the
    squared units of the data, unless those were standardised.

    Attributes
    ----------
    units
        The labels of the dominant series, in order of selection. Parker–Sul keeps that of the columns.
    method
        The method that was used.
    max_factors
        The limit on the number of factors. None for Brownlees–Mesters.
    options
        The method's options, defaults included.
    evidence
        A row for each series, with ``dominant`` and the method's statistics. The σ² methods give the first
        step's ``residual_variance`` and ``threshold``. Brownlees–Mesters gives the ``norm`` of the series'
        column of the inverse covariance matrix, and its ``ratio`` to the next smaller one. Parker–Sul gives
        ``r_squared``, the series' best fit to one factor given the others, and whether that makes it a
        ``candidate``.
    steps
        For the σ² methods, a row for each step and each unit compared in it, smallest variance first:
        ``residual_variance``, ``threshold``, ``below``, ``selected`` and, for SMT, ``rejections``, the number
        of other series that the unit affects significantly. Otherwise None.
    rejections_needed
        How many of those SMT asks for: the first whole number above √N. None for other methods.
    factors
        The number of factors that Parker–Sul found. None for other methods.

    References
    ----------
    Kapetanios, Pesaran and Reese, *A Residual-based Threshold Method for Detection of Units that are Too Big
    to Fail in Large Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxdfm
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> found = jaxdfm.dominant_units(x, 2)
    >>> print(found.steps.loc[(1, 0), "rejections"], "series affected,", found.rejections_needed, "needed")
    14 series affected, 6 needed
    """

    units: list[Any]
    method: str
    max_factors: int | None
    options: dict[str, Any]
    evidence: pd.DataFrame
    steps: pd.DataFrame | None = None
    rejections_needed: int | None = None
    factors: int | None = None

    def to_frame(self) -> pd.DataFrame:
        """Whether each series is dominant, and the method's statistics.

        Returns
        -------
        DataFrame
            A copy of ``evidence``.
        """
        return self.evidence.copy()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "evidence") -> "Axes":
        """Draw the statistics of the series that come closest to being dominant.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"evidence"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("evidence",))
        return plots.evidence(ax, self.evidence, self.method, self.max_factors)

    def _headline(self) -> str:
        count = len(self.units)
        if count == 0:
            return f"No dominant unit by {self.method}"
        return f"{count} dominant unit{'s' * (count > 1)} by {self.method}: {listed(self.units)}"

    def _shown(self) -> pd.DataFrame:
        if self.steps is not None:
            shown = self.steps.copy()
            if "rejections" in shown:
                shown["rejections"] = ["" if pd.isna(count) else str(count) for count in shown["rejections"]]
            return shown
        if self.method == "parker-sul":
            return self.evidence[self.evidence["candidate"]].sort_values(
                ["dominant", "r_squared"], ascending=False
            )
        return self.evidence.sort_values("norm", ascending=False)

    def _notes(self) -> list[str]:
        if self.method == "brownlees-mesters":
            return [
                "Brownlees–Mesters always selects at least one unit, so it is no evidence that a dominant "
                "unit exists. It selects the units down to the largest ratio"
                + (" in the upper half." if self.options["modified"] else ".")
            ]
        if self.method == "parker-sul":
            return [
                f"IC_p2 finds {self.factors} of at most {self.max_factors} factors. A candidate is "
                "dominant if it can replace one. With two or more factors the method often selects too many."
            ]
        assert self.steps is not None
        notes = [f"max_factors={self.max_factors}. {self._ending(self.steps)}".strip()]
        if (self.steps["selected"] & ~self.steps["below"]).any():
            notes.append(
                "Thresholds decide whether there is a dominant unit; the smallest variance decides which. "
                "Here a selected unit is above its own threshold, so its identity is in doubt."
            )
        if len(self.units) == self.max_factors:
            notes.append("As many units were selected as max_factors allows; a larger value may find more.")
        if self.units and len(self.evidence) < _FEW_SERIES:
            notes.append(
                f"With fewer than {_FEW_SERIES} series, one that loads heavily on an outside factor is often "
                "mistaken for a dominant unit. Compare several max_factors with dominant_sensitivity."
            )
        return notes

    def _ending(self, steps: pd.DataFrame) -> str:
        last = steps.loc[steps.index[-1][0]]
        if not last["below"].any():
            return "In the last step no unit is below its threshold."
        if self.method == "smt" and not last["selected"].any():
            return (
                f"In the last step {last.index[0]} fails the hurdle: it is significant for "
                f"{last['rejections'].iloc[0]} series, and {self.rejections_needed} are needed."
            )
        return ""


def labelled(found: Any, series: pd.Index, request: Request, unit: float) -> DominantUnitsResult:
    """A kernel's result with labels. ``unit`` is what the panel was divided by."""
    extra: dict[str, Any] = {}
    if isinstance(found, BrownleesMesters):
        order = np.asarray(found.ranking)[: found.selected.sum()]
        ratios = np.append(found.ratios, np.nan)[np.argsort(found.ranking)]
        columns = {"norm": found.norms.astype(float) / unit / unit, "ratio": ratios}
    elif isinstance(found, ParkerSul):
        order = np.flatnonzero(found.selected)
        columns = {"candidate": found.candidate, "r_squared": found.r_squared.astype(float)}
        extra["factors"] = int(found.factors)
    else:
        order = found.units[found.units >= 0]
        columns = _in_units(found, unit)
        extra["steps"] = _steps(found, series, request.method, unit)
        extra["rejections_needed"] = math.isqrt(len(series)) + 1 if request.method == "smt" else None
    evidence = pd.DataFrame({"dominant": found.selected} | columns, series)
    return DominantUnitsResult(
        series[order].tolist(),
        request.method,
        request.max_factors or None,
        request.options,
        evidence,
        **extra,
    )


def _in_units(found: Any, unit: float) -> dict[str, Any]:
    return {
        name: getattr(found, name).astype(float) * unit * unit for name in ("residual_variance", "threshold")
    }


def _steps(found: Thresholding, series: pd.Index, method: str, unit: float) -> pd.DataFrame:
    steps = found.steps
    step, place = np.nonzero(np.asarray(steps.units) >= 0)
    units = steps.units[step, place]
    index = pd.MultiIndex.from_arrays([step + 1, series[units].to_flat_index()], names=["step", "unit"])
    table = pd.DataFrame(
        {name: values[step, place] for name, values in _in_units(steps, unit).items()}, index
    )
    table["below"] = (steps.residual_variance <= steps.threshold)[step, place]
    if method == "smt":
        counts = steps.rejections[step]
        table["rejections"] = pd.arrays.IntegerArray(counts.astype(int), (place > 0) | (counts < 0))
    table["selected"] = (
        units == found.units[step] if method in ("smt", "sequential") else found.selected[units]
    )
    return table
