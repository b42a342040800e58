"""Groups of series that share more than the common factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxdfm._arguments import fraction
from jaxdfm._errors import listed
from jaxdfm._runtime import precision, to_numpy
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._state import State
from jaxdfm.core import robust


@dataclass(frozen=True, repr=False, eq=False)
class SharedNoise(Result):
    """Series whose noise is strongly and significantly correlated, from `BandFit.shared_noise`.

    Attributes
    ----------
    groups
        Lists of series that the ``pairs`` connect, the largest first. A group is a local factor, or a set of
        near copies.
    pairs
        A row for each link, the strongest first: ``series``, ``other`` and the ``correlation`` of their
        noises. A series starts at most three.
    level
        The chance of linking any two series whose noises are uncorrelated.
    threshold
        The least correlation, in size, that links two series.

    Notes
    -----
    The method is jaxdfm's own. It correlates the residuals of principal components, once their serial
    correlation is filtered out, and discounts the correlation that estimating the components causes.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> x["x02"] = x["x01"] + 0.3 * x["x02"]
    >>> jaxdfm.fit_bands(x, 2).shared_noise().pairs.round(1).to_dict("records")
    [{'series': 'x01', 'other': 'x02', 'correlation': 0.9}]
    """

    groups: list[list[Any]]
    pairs: pd.DataFrame
    level: float
    threshold: float
    _table: pd.DataFrame
    _series: int

    def to_frame(self) -> pd.DataFrame:
        """The groups as a table.

        Returns
        -------
        DataFrame
            A row for each group, with its ``size``, its ``largest_correlation`` in size, and its ``series``.
        """
        return self._table.copy()

    def _headline(self) -> str:
        if not self.groups:
            return f"No two series were found to share noise with a correlation of {self.threshold:g} or more"
        groups = f"{len(self.groups)} group{'s' * (len(self.groups) > 1)}"
        return f"{sum(map(len, self.groups))} of {self._series} series share noise, in {groups}"

    def _shown(self) -> pd.DataFrame:
        return self._table.assign(series=[listed(group, 4) for group in self.groups])

    def _notes(self) -> list[str]:
        return [
            f"Two series are linked if what the factors leave of them has a correlation of at least "
            f"{self.threshold:g} in size, significant at {100 * self.level:g}% over all pairs. A group is a "
            "local factor, or a set of near copies."
        ]


def shared_noise(state: State, level: float, threshold: float) -> SharedNoise:
    """The work behind `BandFit.shared_noise`."""
    level, threshold, count = fraction("level", level), fraction("threshold", threshold), len(state.series)
    x: Any = state.values
    with precision(state.dtype):
        found = to_numpy(robust.noise_partners(x, len(state.factors)))
    critical = -ndtri(level / (count * (count - 1)))
    rows, columns = np.nonzero((abs(found.correlation) >= threshold) & (abs(found.statistic) >= critical))
    ends = np.sort(state.coordinates.order[np.stack([rows, found.partner[rows, columns]], axis=1)], axis=1)
    ends, kept = np.unique(ends, axis=0, return_index=True)
    correlation = found.correlation[rows, columns][kept] * np.sign(state.coordinates.scale)[ends].prod(axis=1)

    group = np.arange(count)
    for one, other in ends:
        group[group == group[other]] = group[one]
    members = [np.flatnonzero(group == number) for number in pd.unique(group[ends[:, 0]])]
    members.sort(key=len, reverse=True)
    names = state.series.to_flat_index()
    groups = [list(names[places]) for places in members]
    pairs = pd.DataFrame(
        {"series": names[ends[:, 0]], "other": names[ends[:, 1]], "correlation": correlation}
    )
    table = {
        "size": [len(places) for places in members],
        "largest_correlation": [abs(correlation[np.isin(ends[:, 0], places)]).max() for places in members],
        "series": [listed(names, count) for names in groups],
    }
    return SharedNoise(
        groups,
        pairs.sort_values("correlation", key=abs, ascending=False, ignore_index=True),
        level,
        threshold,
        pd.DataFrame(table, pd.RangeIndex(1, len(groups) + 1, name="group")),
        count,
    )
