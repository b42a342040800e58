"""The principal components as a report shows them: by the series behind each."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxdfm._errors import listed
from jaxdfm._plots import Axes
from jaxdfm._plots import components as plots
from jaxdfm.analysis import Result
from jaxdfm.analysis.pca import PCAResult


@dataclass(frozen=True, repr=False, eq=False)
class Components(Result):
    found: PCAResult

    @property
    def explained(self) -> dict[Any, float]:
        return self.found.explained.to_dict()

    @property
    def factors(self) -> pd.DataFrame:
        return self.found.factors.rename_axis("period")

    def behind(self, factor: Any, count: int) -> pd.Series:
        """The correlations of the series that follow a factor most closely."""
        return self.found.loadings[factor].sort_values(key=abs, ascending=False).head(count)

    def to_frame(self) -> pd.DataFrame:
        return self.found.to_frame()

    def plot(self, ax: Axes | None = None) -> Axes:
        behind = {factor: self.behind(factor, 4) for factor in self.found.factors}
        return plots.paths_and_series(ax, self.found.factors, self.found.explained, behind)

    def _headline(self) -> str:
        count, series = self.found.loadings.shape[::-1]
        factors = "One factor explains" if count == 1 else f"{count} factors explain"
        return f"{factors} {self.found.explained.sum():.0%} of the variation of the {series} series"

    def _shown(self) -> pd.DataFrame:
        closest = [
            listed(f"{name} {value:+.2f}" for name, value in self.behind(factor, 3).items())
            for factor in self.found.factors
        ]
        shares = self.found.explained.map("{:.1%}".format)
        return pd.DataFrame({"share": shares, "closest_series_and_their_correlations": closest}).rename_axis(
            "factor"
        )

    def _notes(self) -> list[str]:
        return ["These are the principal components of the standardised series. Their signs are arbitrary."]
