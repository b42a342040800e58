"""The result of a sweep."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, listed
from jaxdfm._plots import sweep as plots
from jaxdfm._runtime import as_key
from jaxdfm.analysis import Result
from jaxdfm.simulation.sweep._grid import Cell, shown
from jaxdfm.simulation.sweep._runner import FAILED, Arrays
from jaxdfm.simulation.sweep._tally import MOMENTS, Tally
from jaxdfm.simulation.sweep._trace import FLAG, Output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("output", "mean", "standard_error", "sd", "min", "max", "repetitions", "failed")


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(Result):
    """Draws and Monte Carlo summaries, from `sweep` or `load_sweep`.

    The first axis of every array follows ``cells``. An output whose shape differs between cells is padded
    with NaN to the largest shape.

    Attributes
    ----------
    cells
        The grid, with a row for each cell.
    mean
        By output, its mean as an array (cells, …).
    sd
        By output, its standard deviation over the repetitions, with divisor n − 1.
    standard_error
        By output, the Monte Carlo standard error of its mean, sd / √n.
    draws
        By output, an array (cells, repetitions, …), failed repetitions included. Not with
        ``keep="summaries"``.
    failed
        Cells × repetitions: which failed. Not with ``keep="summaries"``.
    failures
        By cell, how many repetitions failed.
    completed
        By cell, how many repetitions it has: fewer than ``repetitions`` only in an unfinished folder.
    repetitions
        The repetitions asked for in each cell.
    reused
        How many repetitions, over all cells, were read from ``out`` and not computed.
    static
        The grid's names of which each value needed a compilation of its own.

    Notes
    -----
    Summaries leave out the repetitions that failed, so n is ``completed`` less ``failures``.

    Examples
    --------
    >>> import jax
    >>> import jaxdfm
    >>> def trial(key, shift):
    ...     sample = shift + jax.random.normal(key, (25,))
    ...     return {"rejected": abs(5 * sample.mean()) > 1.96}
    >>> result = jaxdfm.sweep(trial, {"shift": [0.0, 0.5]}, repetitions=10_000)
    >>> result.draws["rejected"].shape
    (2, 10000)
    >>> result.standard_error["rejected"].round(3).tolist()
    [0.002, 0.005]
    """

    repetitions: int
    reused: int
    static: tuple[str, ...]
    _cells: list[Cell]
    _outputs: dict[str, Output]
    _tally: Tally
    _seed: list[int]

    @property
    def cells(self) -> pd.DataFrame:
        """The grid, with one row for each cell."""
        columns = {name: [shown(cell.values[name]) for cell in self._cells] for name in self._cells[0].values}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self._cells), name="cell"))

    @property
    def draws(self) -> Arrays:
        """Every output as (cells, repetitions, ...), failed repetitions included."""
        kept = self._kept()
        return {name: kept[name] for name in self._outputs}

    @property
    def failed(self) -> np.ndarray:
        """Which repetitions failed, as (cells, repetitions)."""
        return self._kept()[FAILED]

    @property
    def completed(self) -> np.ndarray:
        """How many repetitions each cell has: fewer than ``repetitions`` only in an unfinished folder."""
        return self._tally.done.copy()

    @property
    def failures(self) -> np.ndarray:
        """How many repetitions failed in each cell."""
        return self.completed - self._used()

    @property
    def mean(self) -> Arrays:
        """The mean of every output, as (cells, ...)."""
        return self._moment("mean")

    @property
    def sd(self) -> Arrays:
        """The standard deviation of every output over the repetitions, with divisor n − 1."""
        freedom = np.where(self._used() > 1, self._used() - 1, np.nan)
        return {name: np.sqrt(squares.T / freedom).T for name, squares in self._moment("squares").items()}

    @property
    def standard_error(self) -> Arrays:
        """The Monte Carlo standard error of every mean, sd / √n."""
        return {name: (sd.T / np.sqrt(np.maximum(self._used(), 1))).T for name, sd in self.sd.items()}

    def key(self, cell: int, repetition: int) -> jax.Array:
        """The key that the trial received, to run one repetition again on its own.

        Parameters
        ----------
        cell
            The row of `cells`, from 0.
        repetition
            The repetition's number, from 0.

        Returns
        -------
        Array
            A JAX key. Call the trial in the sweep's precision, since draws differ between the two.

        Examples
        --------
        >>> import jax
        >>> import jaxdfm
        >>> def trial(key, shift):
        ...     sample = shift + jax.random.normal(key, (25,))
        ...     return {"rejected": abs(5 * sample.mean()) > 1.96}
        >>> result = jaxdfm.sweep(trial, {"shift": [0.0, 0.5]}, repetitions=10_000)
        >>> false_alarm = result.draws["rejected"][0].argmax()
        >>> with jax.enable_x64(True):
        ...     print(trial(result.key(0, false_alarm), shift=0.0)["rejected"])
        True
        """
        if integer("cell", cell, 0) >= len(self._cells) or integer("repetition", repetition, 0) >= 2**32:
            raise InputError(f"cell must be below {len(self._cells)} and repetition below 2**32.")
        return jax.random.fold_in(
            as_key(jax.numpy.asarray(self._cells[cell].key_data(self._seed))), np.uint32(repetition)
        )

    def to_frame(self) -> pd.DataFrame:
        """The summaries as a table.

        An array output has a row for each element, named like ``pvalue[2]``. A grid name that is also one of
        the table's own columns gets the prefix ``grid_``.

        Returns
        -------
        DataFrame
            A row for each cell and output: the grid's values, ``output``, ``mean``, ``standard_error``,
            ``sd``, ``min``, ``max``, the ``repetitions`` that were used, and how many ``failed``.
        """
        figures = [self.mean, self.standard_error, self.sd, self._moment("min"), self._moment("max")]
        labels, columns = [], []
        for name in figures[0]:
            shape = self._outputs[name].shape
            labels += [name + (str(list(place)) if shape else "") for place in np.ndindex(shape)]
            columns.append(np.stack([figure[name].reshape(len(self._cells), -1) for figure in figures], -1))
        rows = np.repeat(np.arange(len(self._cells)), len(labels))
        frame = self._grid_columns().iloc[rows].reset_index(drop=True)
        frame["output"] = labels * len(self._cells)
        frame[list(_COLUMNS[1:6])] = np.concatenate(columns, 1).reshape(len(rows), len(figures))
        frame["repetitions"], frame["failed"] = self._used()[rows], self.failures[rows]
        padding = frame["mean"].isna() & (frame["repetitions"] > 0)
        return frame[~padding].reset_index(drop=True)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "curves",
        output: str | None = None,
        x: str | None = None,
        level: float | None = None,
    ) -> "Axes":
        """Draw size or power curves: means with 95% Monte Carlo intervals, along one name of the grid.

        Each setting of the other names has a line.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            ``"curves"``.
        output
            An output, or one element such as ``"rejected[0]"``. By default, all of them.
        x
            The grid name on the horizontal axis. By default, the one with the most values.
        level
            A nominal level to mark, with the range in which an exact test's size would fall.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("curves",))
        frame, grid = self.to_frame(), self._grid_columns()
        if output is not None:
            choice("output", output, list(dict.fromkeys([*self.mean, *frame["output"]])))
            frame = frame[(frame["output"] == output) | frame["output"].str.startswith(f"{output}[")]
        if x is not None:
            names = list(self._cells[0].values)
            x = grid.columns[names.index(choice("x", x, names))]
        counts = grid.nunique(dropna=False)
        x = x or (counts.idxmax() if len(counts) else "output")
        lines = [name for name in [*grid, "output"] if name != x and frame[name].nunique(dropna=False) > 1]
        return plots.curves(ax, frame, x, lines, level, self.repetitions)

    def _grid_columns(self) -> pd.DataFrame:
        return self.cells.rename(columns={name: f"grid_{name}" for name in _COLUMNS})

    def _kept(self) -> Arrays:
        if self._tally.draws is None:
            raise InputError(
                "This sweep kept running summaries only. Run it with keep='draws' for the draws."
            )
        return self._tally.draws

    def _used(self) -> np.ndarray:
        return np.array([moments.used for moments in self._tally.moments])

    def _moment(self, which: str) -> Arrays:
        table: dict[str, Any] = {}
        for name, output in self._outputs.items():
            if name != FLAG:
                table[name] = np.full((len(self._cells), *output.shape), np.nan)
                for cell, moments in enumerate(self._tally.moments):
                    if moments.used:
                        values = moments.stacked[name][MOMENTS.index(which)]
                        table[name][(cell, *map(slice, values.shape))] = values
        return table

    def _headline(self) -> str:
        failed = f", {self.failures.sum():,} failed" if self.failures.any() else ""
        cells = f"{len(self._cells):,} cell{'s' * (len(self._cells) > 1)}"
        up_to = "up to " * bool((self.completed < self.repetitions).any())
        return f"{cells} × {up_to}{self.repetitions:,} repetitions of {listed(self._outputs, 4)}{failed}"

    def _shown(self) -> pd.DataFrame:
        whole = (self._used() == self.repetitions).all()
        unneeded = ["min", "max"] + (["repetitions", "failed"] if whole else [])
        return self.to_frame().drop(columns=unneeded)

    def _notes(self) -> list[str]:
        notes = [self._failure_note()] if self.failures.any() else []
        return notes + ([f"{self.reused:,} repetitions were read from the folder."] if self.reused else [])

    def _failure_note(self) -> str:
        worst = int(self.failures.argmax())
        return (
            f"{self.failures.sum():,} of {self.completed.sum():,} repetitions failed "
            "(an output was NaN or infinite, or 'failed' was true), "
            f"most of all for {self._cells[worst].label} "
            f"({self.failures[worst]:,}). Means leave them out, and may be biased by that."
        )
