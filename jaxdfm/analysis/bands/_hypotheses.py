"""Single tests on a band fit, and the Wald test of any linear hypothesis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError
from jaxdfm._runtime import (
    Seed,
    as_key,
    chunk_size,
    map_draws,
    precision,
    progress_bar,
    require_memory,
    to_numpy,
)
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._gaussian import ASSUMPTIONS
from jaxdfm.analysis.bands._state import State
from jaxdfm.core.bands import linear_test, linear_test_draws


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquareTest(Result):
    """One test, from `BandFit.linear_test` or `BandFit.goodness_of_fit`.

    Attributes
    ----------
    statistic
        The test statistic. Under the asymptotic calibration it is χ² if the hypothesis holds.
    df
        The number of restrictions. The robust calibration does not use it.
    pvalue
        The p-value.
    at_bound
        Whether the test involves a band in which a noise estimate is at its bound, where the asymptotic
        theory does not hold.
    calibration
        How the p-value was found.
    draws
        The number of draws behind it, 0 for χ².

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*. The robust goodness of
    fit is jaxdfm's own.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> test = jaxdfm.fit_bands(demo_panel(0), 2).goodness_of_fit(calibration="asymptotic")
    >>> round(test.statistic), test.df
    (3785, 3770)
    """

    statistic: float
    df: int
    pvalue: float
    at_bound: bool
    _title: str
    _remarks: tuple[str, ...] = ()
    _by_band: pd.DataFrame | None = None
    calibration: str = "asymptotic"
    draws: int = 0

    def to_frame(self) -> pd.DataFrame:
        """The test as a table.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``at_bound`` in one row or, for goodness of fit, in a row
            for each band.
        """
        if self._by_band is not None:
            return self._by_band.copy()
        return pd.DataFrame(
            [{name: getattr(self, name) for name in ("statistic", "df", "pvalue", "at_bound")}]
        )

    def _headline(self) -> str:
        law = "" if self.calibration == "robust" else f" on {self.df} df"
        return f"{self._title}: statistic {self.statistic:.4g}{law}, {self._p()}"

    def _p(self) -> str:
        least = 1 / (1 + self.draws) if self.draws else 0
        return f"p {'≤' if self.pvalue <= least > 0 else '='} {self.pvalue:.3g}"

    def _notes(self) -> list[str]:
        bound = "A noise estimate is at its bound, where the asymptotic theory does not hold."
        return [*self._remarks, *[bound] * (self.at_bound and self.calibration != "robust")]


def wald_test(
    state: State, at_bound: np.ndarray, contrast: Any, value: Any, calibration: str, draws: int, seed: Seed
) -> ChiSquareTest:
    """The work behind `BandFit.linear_test`."""
    calibration = choice("calibration", calibration, ("asymptotic", "bootstrap"))
    draws, key = integer("draws", draws), as_key(seed)
    matrix = _contrast_matrix(state, contrast)
    count, bands = len(matrix), len(state.sizes)
    try:
        target = np.broadcast_to(np.asarray(value, dtype=float), count)
    except (TypeError, ValueError):
        target = np.full(count, np.nan)
    if not np.isfinite(target).all():
        raise InputError(f"value must be one finite number, or {count}: one for each row of contrast.")
    require_memory(
        64 * bands * count * (count + len(state.free)), "This test", "Test fewer restrictions at once."
    )

    places, units = state.coordinates.layout()
    internal = np.zeros((count, bands, len(places)))
    internal[:, :, places[state.free]] = matrix.reshape(count, bands, -1) * units[state.free]
    size = abs(internal).max(axis=(1, 2))
    size[size == 0] = 1
    with precision(state.dtype) as real:
        test = to_numpy(
            linear_test(
                state.covariance, (internal / size[:, None, None]).astype(real), (target / size).astype(real)
            )
        )
        statistic, df = float(test.statistic), int(test.df)
        if df == 0 or not test.consistent:
            problem = (
                "restricts no parameter"
                if df == 0
                else "and value contradict themselves: rows that depend on others need the matching value"
            )
            raise InputError(f"contrast {problem}.")
        involved = internal.any(axis=(0, 2))
        if calibration == "asymptotic":
            pvalue = float(chdtrc(df, statistic))
        else:
            if df >= (np.array(state.sizes)[involved] - 1).sum():
                raise InputError(
                    f"The bootstrap needs more frequencies than the {df} restrictions. Use "
                    "calibration='asymptotic'."
                )
            chunk = chunk_size(32 * bands * count * (max(state.sizes) + count))
            with progress_bar("Bootstrap", draws) as advance:
                null = map_draws(
                    linear_test_draws, draws, key, test, chunk=chunk, progress=advance, sizes=state.sizes
                )
            pvalue = (1 + int((~(null < statistic)).sum())) / (1 + draws)
    return ChiSquareTest(
        statistic,
        df,
        pvalue,
        bool(at_bound[involved].any()),
        "Wald test",
        (f"Calibration: {calibration}.", ASSUMPTIONS, *state.caveats(involved)),
        calibration=calibration,
        draws=draws * (calibration == "bootstrap"),
    )


def _contrast_matrix(state: State, contrast: Any) -> np.ndarray:
    count = len(state.sizes) * int(state.free.sum())
    if isinstance(contrast, pd.DataFrame):
        contrast = [row for _, row in contrast.iterrows()]
    rows = [contrast] if isinstance(contrast, Mapping | pd.Series) else contrast
    try:
        if isinstance(rows, list | tuple) and all(isinstance(row, Mapping | pd.Series) for row in rows):
            place = {label: number for number, label in enumerate(state.labels())}
            place |= {label[:3]: number for label, number in place.items() if label[1] == "noise"}
            matrix = np.zeros((len(rows), count))
            for number, row in enumerate(rows):
                for label, weight in row.items():
                    matrix[number, place[label]] += weight
        else:
            matrix = np.atleast_2d(np.asarray(rows).astype(float, casting="same_kind"))
    except KeyError as error:
        raise InputError(f"contrast names {error}, which is not a label of fit.parameters.") from None
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if matrix.shape[1:] != (count,) or len(matrix) == 0 or not np.isfinite(matrix).all():
        raise InputError(
            f"contrast must be a finite real matrix with {count} columns, one for each "
            "entry of fit.parameters, "
            "or a list of dicts from its labels to weights."
        )
    return matrix
