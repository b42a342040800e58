"""Dominant units in rolling windows, all run as one batch."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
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
    """Dominant units through time, from `rolling_dominant_units`. Windows are labelled by their last period.

    Attributes
    ----------
    selected
        Windows × series, True where the series is dominant.
    share
        For each series ever selected, its share of the windows that did not fail, largest first.
    failed
        By window, whether detection failed. Such a window selects nothing.
    starts
        Each window's first period.
    window
        The number of periods in a window.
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
    >>> jaxdfm.rolling_dominant_units(x, 100, 2, step=50).selected[0].to_dict()
    {99: True, 149: True, 199: True}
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
        """What each window selects.

        Returns
        -------
        DataFrame
            A row for each window: its ``start``, the ``count`` and names of its ``units``, and whether it
            ``failed``.
        """
        flags = self.selected.to_numpy()
        names = [", ".join(map(str, self.selected.columns[row])) for row in flags]
        columns = {
            "start": self.starts,
            "count": flags.sum(axis=1),
            "units": names,
            "failed": self.failed.to_numpy(),
        }
        return pd.DataFrame(columns, self.selected.index)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "windows") -> "Axes":
        """Mark the windows in which each unit is selected.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"windows"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("windows",))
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
    """See how the dominant units change over time, by looking for them in a moving window.

    Parameters
    ----------
    x
        Periods × series: stationary, without gaps, and in like units.
    window
        The number of periods in a window. Each window is demeaned on its own.
    max_factors
        As in `dominant_units`: at least one more than the number of dominant units and other factors.
    method
        Any method of `dominant_units`.
    step
        Windows start at the first period, and then every ``step`` periods.
    dtype
        ``"float64"`` or ``"float32"``.
    **options
        The method's options, as in `dominant_units`.

    Returns
    -------
    RollingDominantResult
        The units ``selected`` in each window, and each one's ``share`` of the windows.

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
    >>> jaxdfm.rolling_dominant_units(x, 100, 2, step=50).share.to_dict()
    {0: 1.0}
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
