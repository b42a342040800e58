"""What a study is given and what it returns.

A study is a function ``run(options: Options) -> StudyResult`` with one line in ``_STUDIES``::

    def run(options):
        figures = published("some_table.csv")
        cells = figures[["series", "periods"]].drop_duplicates()
        result = options.sweep(trial, cells.head(2) if options.quick else cells, 1000, quick=100)
        table = compare(result.to_frame().merge(figures), "value", published_repetitions=2000)
        return StudyResult("Some table", table, findings=agreement(table))

The trial gets each cell's Python values. A grid of hundreds of cells saves time by naming in ``traced=``
those that it can take as JAX scalars. It reports a fit that failed through an output named ``"failed"``. A
NaN in any output also fails the whole repetition, so return no NaN on purpose. A test calls
``run(Options(...))``.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._plots import sweep as plots
from jaxdfm._runtime import Seed
from jaxdfm.analysis import Result
from jaxdfm.simulation.sweep import Grid, SweepResult, Trial, sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Options:
    """What the user asked for. With ``quick``, a study should end within about half a minute."""

    name: str = "study"
    repetitions: int | None = None
    quick: bool = False
    seed: Seed = 0
    out: str | os.PathLike[str] | None = None
    client: Any = None
    dtype: Any = "float64"

    def sweep(
        self, trial: Trial, grid: Grid, repetitions: int, *, quick: int, part: str = "main", **more: Any
    ) -> SweepResult:
        """`sweep` with the user's options, given the study's own numbers of repetitions, full and quick.

        A folder holds one trial, so a study with several trials gives each a ``part`` name of its own.
        """
        count = self.repetitions or (quick if self.quick else repetitions)
        out = None if self.out is None else Path(self.out) / self.name / part
        return sweep(trial, grid, count, self.seed, out, self.client, dtype=self.dtype, **more)


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Result):
    """The figures of a Monte Carlo study, from `reproduce`.

    Attributes
    ----------
    title
        What was run, in one line.
    table
        One row for each figure.
    findings
        The few numbers that sum the table up, by name.
    notes
        Sentences that a reader needs: the source, the design, departures from it.
    picture
        The function that `plot` calls with the axes, the table and the title.

    Notes
    -----
    Where a paper gives the figure, the table has ``ours``, ``published``, and ``z``, their difference over
    its Monte Carlo standard error.

    Examples
    --------
    >>> from jaxdfm.simulation import studies
    >>> study = studies.reproduce("dickhaus-pauly", quick=True)
    >>> study.table[["ours", "published"]].head(2).round(2)
       ours  published
    0  0.06       0.05
    1  0.06       0.05
    """

    title: str
    table: pd.DataFrame
    findings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # Called with the axes, the table and the title. For several panels, it hides the axes and adds its own.
    picture: Callable[["Axes | None", pd.DataFrame, str], "Axes"] = plots.agreement

    def to_frame(self) -> pd.DataFrame:
        """The figures as a table.

        Returns
        -------
        DataFrame
            A copy of `table`. Its columns depend on the study.
        """
        return self.table.copy()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "figures") -> "Axes":
        """Draw the study's figures, beside the published ones or the nominal level.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            ``"figures"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("figures",))
        return self.picture(ax, self.table, self.title)

    def _headline(self) -> str:
        return self.title

    def _notes(self) -> list[str]:
        found = [
            f"{name.replace('_', ' ')}: {f'{value:.4g}' if isinstance(value, float) else value}"
            for name, value in self.findings.items()
        ]
        return [*self.notes, *found]


def published(name: str) -> pd.DataFrame:
    """A table from the folder ``published`` beside this file."""
    with (files(__package__) / "published" / name).open(encoding="utf-8") as file:
        return pd.read_csv(file)


def compare(
    frame: pd.DataFrame, column: str, *, published_repetitions: int, scale: float = 1.0, binary: bool = True
) -> pd.DataFrame:
    """Ours beside the published figure: z = (ours − published) / (s √(1/n + 1/n_published)).

    s is the standard deviation of one repetition. For a ``binary`` outcome it is √(p(1 − p)) at the pooled
    rate p, which is 0 only if both rates are 0 or both 1. Otherwise it is ours: papers do not print theirs.

    Args:
        frame: Rows of `SweepResult.to_frame`, with the published figures merged in as ``column``. Where that
            is NaN, so is z.
        scale: What turns our means into the published unit: 100 for percentages.

    Returns:
        The other columns, then ours, standard_error, published, z, repetitions and failed.
    """
    ours, theirs, count = frame["mean"], frame[column] / scale, frame["repetitions"]
    pooled = (count * ours + published_repetitions * theirs) / (count + published_repetitions)
    spread = np.sqrt((pooled * (1 - pooled)).clip(lower=0)) if binary else frame["sd"]
    z = (ours - theirs) / (spread * np.sqrt(1 / count + 1 / published_repetitions))
    moved = [column, "mean", "standard_error", "sd", "min", "max", "repetitions", "failed"]
    return frame.drop(columns=moved).assign(
        ours=ours * scale,
        standard_error=frame["standard_error"] * scale,
        published=frame[column],
        z=z.mask((ours - theirs).abs() < 1e-12, 0.0),
        repetitions=count,
        failed=frame["failed"],
    )


def agreement(table: pd.DataFrame) -> dict[str, Any]:
    """How close the rows of `compare` that have a published figure are to it."""
    rows = table[table["published"].notna()]
    gap = (rows["ours"] - rows["published"]).abs()
    return {
        "figures": len(rows),
        "within_3_standard_errors": int((rows["z"].abs() <= 3).sum()),
        "mean_absolute_difference": float(gap.mean()),
        "largest_difference": float(gap.max()),
    }
