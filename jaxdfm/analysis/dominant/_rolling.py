"""Dominant units in rolling windows, all run as one batch."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import integer
from jaxdfm._errors import InputError, listed, warn
from jaxdfm._plots import dominant as plots
from jaxdfm._runtime import map_batch, precision, progress_bar
from jaxdfm.analysis._panel import as_panel
from jaxdfm.analysis._result import Result
from jaxdfm.analysis._scaling import lengthened
from jaxdfm.analysis.dominant._request import checked_request, kernel_input
from jaxdfm.core.dominant import Status, detect_windows, panels_per_chunk, split_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RollingDominantResult(Result):
    """Dominant units by window. Windows are labelled by their last period.

    Attributes:
        selected: Windows × series, True where the series is dominant.
        failed: The windows in which detection failed. They select nothing.
        starts: Each window's first period.
    """

    selected: pd.DataFrame
    failed: pd.Series
    starts: pd.Index
    window: int
    method: str

    @property
    def share(self) -> pd.Series:
        """For each series ever selected, its share of the windows that did not fail, largest first."""
        share = self.selected[~self.failed.to_numpy()].mean()
        return share[share > 0].sort_values(ascending=False, kind="stable").rename("share")

    def to_frame(self) -> pd.DataFrame:
        """One row per window: its start, how many units it selects, and which."""
        flags = self.selected.to_numpy()
        names = [", ".join(map(str, self.selected.columns[row])) for row in flags]
        columns = {
            "start": self.starts,
            "count": flags.sum(axis=1),
            "units": names,
            "failed": self.failed.to_numpy(),
        }
        return pd.DataFrame(columns, self.selected.index)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Mark the windows in which each unit is selected."""
        return plots.rolling(ax, self.selected, self.share, self.window, self.method)

    def _headline(self) -> str:
        found = self.selected.any(axis=1).sum()
        return f"A dominant unit by {self.method} in {found} of {len(self.selected)} windows of {self.window}"

    def _shown(self) -> pd.DataFrame:
        return self.share.to_frame()

    def _notes(self) -> list[str]:
        notes = ["Windows overlap, so they are not independent evidence. to_frame() lists them."]
        if self.method == "brownlees-mesters":
            notes.append("Brownlees–Mesters always selects at least one unit.")
        if self.failed.any():
            notes.append(f"Detection failed in {self.failed.sum()} windows.")
        return notes


def rolling_dominant_units(
    x: Any,
    window: int,
    max_factors: int | None = None,
    method: str = "smt",
    *,
    step: int = 1,
    dtype: Any = "float64",
    **options: Any,
) -> RollingDominantResult:
    """Run `dominant_units`, with its ``options``, on each run of ``window`` periods.

    Windows start at the first period and then every ``step`` periods. Each is demeaned on its own.
    """
    window, step = integer("window", window, 3), integer("step", step)
    panel = as_panel(x, min_series=2)
    periods, series = panel.values.shape
    if window > periods:
        raise InputError(f"window={window} is longer than the panel, which has {periods} periods.")
    request = checked_request((window, series), max_factors, method, options)
    starts = np.arange(0, periods - window + 1, step, dtype=np.int32)
    traced, static = split_options(request.max_factors, method, request.options)
    with precision(dtype) as real, progress_bar("Rolling windows", len(starts)) as advance:
        values, chunk = kernel_input(panel, request, real).values, panels_per_chunk(window, series)
        found = map_batch(
            detect_windows,
            starts,
            lengthened(values),
            traced,
            chunk=chunk,
            progress=advance,
            window=window,
            static=static,
        )
    ends = panel.periods[starts + window - 1]
    failed = found.status != Status.OK
    if failed.any():
        message = (
            f"Detection failed in {failed.sum()} of {len(starts)} windows, ending at {listed(ends[failed])}. "
            "A series may be constant there, or a sum of others. Use a longer window or fewer factors."
        )
        if failed.all():
            raise InputError(message)
        warn(message)
    selected = pd.DataFrame(found.selected, ends, panel.series)
    return RollingDominantResult(
        selected, pd.Series(failed, ends, name="failed"), panel.periods[starts], window, method
    )
