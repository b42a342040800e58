"""Dominant units of a whole panel, for one value of ``max_factors`` or for several."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import precision, progress_bar, to_numpy
from jaxdfm.analysis._panel import Panel, as_panel
from jaxdfm.analysis._result import Result
from jaxdfm.analysis._scaling import Scaled, lengthened
from jaxdfm.analysis.dominant._request import Request, checked_request, kernel_input
from jaxdfm.analysis.dominant._result import DominantUnitsResult, labelled
from jaxdfm.core.dominant import ONE_STEP, SEQUENTIAL, Status, detect


def dominant_units(
    x: Any,
    max_factors: int | None = None,
    method: str = "smt",
    *,
    standardize: bool | None = None,
    threshold: str | None = None,
    level: float | None = None,
    covariance_level: float | None = None,
    covariance_exponent: float | None = None,
    modified: bool | None = None,
    restandardize: bool | None = None,
    dtype: Any = "float64",
) -> DominantUnitsResult:
    """Find the series that act as common factors for all the others.

    Such a series is explained almost exactly by the panel's principal components, so the σ² methods look for
    a residual variance below a threshold. An option left at None takes the default in brackets. One that the
    method does not have is refused.

    Parameters
    ----------
    x
        Periods × series: stationary, without gaps, and in like units.
    max_factors
        At least one more than the number of dominant units and other factors. Parker–Sul counts factors up to
        it (10, fewer in a small panel), and Brownlees–Mesters does not use it.
    method
        ``"smt"`` selects units one at a time, and requires each to affect more than √N other series. The
        other σ² methods are ``"sequential"``, ``"threshold"``, ``"max-difference"`` and ``"max-ratio"``. The
        rivals are ``"brownlees-mesters"`` and ``"parker-sul"``.
    standardize
        Scale each series to unit variance (False). Parker–Sul always does.
    threshold
        For ``"smt"`` and ``"sequential"``: ``"alternative"`` changes the threshold of later steps where N > T
        (``"standard"``).
    level
        For ``"smt"``, the family-wise level of the tests that a unit affects the other series (0.01).
    covariance_level
        The ``level`` of the `thresholded_covariance` in the σ² methods (0.01).
    covariance_exponent
        Its ``exponent`` (1.5).
    modified
        Brownlees–Mesters selects at most half of the series (True).
    restandardize
        Parker–Sul standardises residuals before counting their factors (False).
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DominantUnitsResult
        The ``units``, which may be none, and the ``evidence`` on every series.

    References
    ----------
    Kapetanios, Pesaran and Reese, *A Residual-based Threshold Method for Detection of Units that are Too Big
    to Fail in Large Factor Models*. The rivals are those of Brownlees and Mesters (2018) and Parker and Sul
    (2016), as described there.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxdfm
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> jaxdfm.dominant_units(x, 2).units
    [0]
    """
    given = {
        "standardize": standardize,
        "threshold": threshold,
        "level": level,
        "covariance_level": covariance_level,
        "covariance_exponent": covariance_exponent,
        "modified": modified,
        "restandardize": restandardize,
    }
    panel = as_panel(x, min_series=2)
    request = checked_request(panel.values.shape, max_factors, method, given)
    with precision(dtype) as real:
        data = kernel_input(panel, request, real)
        values = lengthened(data.values)
        found = detect(values, request.max_factors, method, periods=len(data.values), **request.options)
        return _result(to_numpy(found), panel, data, request)


@dataclass(frozen=True, repr=False, eq=False)
class DominantSensitivityResult(Result):
    """The dominant units at several values of ``max_factors``, from `dominant_sensitivity`.

    Attributes
    ----------
    units
        For each value, the list of the units selected.
    robust
        The units selected at every value.
    results
        For each value, its whole `DominantUnitsResult`.
    method
        The method that was used.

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
    >>> jaxdfm.dominant_sensitivity(x, [1, 2]).robust
    [0]
    """

    results: dict[int, DominantUnitsResult]
    method: str

    @property
    def units(self) -> dict[int, list[Any]]:
        """The units selected at each value of ``max_factors``."""
        return {count: result.units for count, result in self.results.items()}

    @property
    def robust(self) -> list[Any]:
        """The units selected at every value."""
        first, *rest = self.units.values()
        return [unit for unit in first if all(unit in units for units in rest)]

    def to_frame(self) -> pd.DataFrame:
        """What each value of ``max_factors`` selects.

        Returns
        -------
        DataFrame
            A row for each value, with the ``count`` and the names of the ``units``.
        """
        rows = [(len(units), ", ".join(map(str, units))) for units in self.units.values()]
        return pd.DataFrame(rows, pd.Index(list(self.results), name="max_factors"), ["count", "units"])

    def _headline(self) -> str:
        tried = f"by {self.method} with max_factors {listed(self.results)}"
        if not any(self.units.values()):
            return f"No dominant unit {tried}"
        return f"{listed(self.robust) or 'No unit'} selected every time {tried}"


def dominant_sensitivity(
    x: Any,
    max_factors: Iterable[int] = (2, 3, 4, 5, 6),
    method: str = "smt",
    *,
    dtype: Any = "float64",
    **options: Any,
) -> DominantSensitivityResult:
    """See whether the dominant units depend on the limit on the number of factors.

    Parameters
    ----------
    x
        Periods × series: stationary, without gaps, and in like units.
    max_factors
        The values to try.
    method
        ``"smt"``, or another σ² method of `dominant_units`.
    dtype
        ``"float64"`` or ``"float32"``.
    **options
        The method's options, as in `dominant_units`.

    Returns
    -------
    DominantSensitivityResult
        The ``units`` at each value, and the ``robust`` ones that every value selects.

    References
    ----------
    Kapetanios, Pesaran and Reese, *A Residual-based Threshold Method for Detection of Units that are Too Big
    to Fail in Large Factor Models*, whose applications try 2 to 6.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxdfm
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 30))
    >>> x[:, 1:] += x[:, :1] * random.uniform(0.5, 1, 29)  # series 0 drives the others
    >>> jaxdfm.dominant_sensitivity(x, [1, 2]).units
    {1: [0], 2: [0]}
    """
    choice("method", method, SEQUENTIAL + ONE_STEP)
    if not isinstance(max_factors, Iterable) or not (
        counts := sorted({integer("max_factors", p) for p in max_factors})
    ):
        raise InputError(f"max_factors must list the values to try, as in range(2, 7); got {max_factors!r}.")
    panel = as_panel(x, min_series=2)
    request = checked_request(panel.values.shape, counts[-1], method, options)
    results = {}
    with precision(dtype) as real, progress_bar("Dominant units", len(counts)) as advance:
        data = kernel_input(panel, request, real)
        values = lengthened(data.values)
        for count in counts:
            found = detect(
                values, counts[-1], method, factors=count, periods=len(data.values), **request.options
            )
            results[count] = _result(to_numpy(found), panel, data, request._replace(max_factors=count))
            advance(1)
    return DominantSensitivityResult(results, method)


def _result(found: Any, panel: Panel, data: Scaled, request: Request) -> DominantUnitsResult:
    if found.status == Status.NOT_CONVERGED:
        raise InputError(
            f"The leading {request.max_factors} principal components did not converge, because eigenvalues "
            "are nearly tied there. Try another max_factors."
        )
    if found.status == Status.DEGENERATE:
        raise InputError(_degenerate(data.values, request))
    return labelled(
        found, panel.series, request, 1.0 if request.options.get("standardize", True) else data.scale[0]
    )


def _degenerate(values: np.ndarray, request: Request) -> str:
    start = f"x is of low rank to the precision of {values.dtype}: "
    if request.method == "brownlees-mesters":
        return start + (
            "some series is a combination of others, so the covariance matrix has no inverse. Leave out "
            "totals and other derived series."
        )
    return start + (
        f"with max_factors={request.max_factors}, the factors or the selected units fit series exactly and "
        "leave no noise to measure. Use a smaller max_factors, leave out series that are combinations of "
        "others, and put all series in like units."
    )
