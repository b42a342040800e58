"""Which forecasts are more accurate than others, beyond chance."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, listed, warn
from jaxdfm._plots import forecasting as plots
from jaxdfm._runtime import Seed, as_key, chunk_size, kernel, map_draws, precision, require_memory, to_numpy
from jaxdfm.analysis._arrays import as_numbers
from jaxdfm.analysis._result import Result
from jaxdfm.core import forecasting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOSSES: dict[str, Any] = {"squared": np.square, "absolute": np.abs, "given": np.asarray}
_FEWEST = 5


@dataclass(frozen=True, repr=False, eq=False)
class ForecastComparison(Result):
    """Diebold–Mariano tests against a benchmark and the model confidence set, from `compare_forecasts`.

    Attributes
    ----------
    losses
        Periods × forecasters.
    benchmark
        The forecaster that the others are tested against.
    statistic
        Each forecaster's Diebold–Mariano statistic, NaN for the benchmark. Negative means better than the
        benchmark.
    pvalue
        Its two-sided p-value, not adjusted for the number of forecasters.
    confidence_set
        The forecasters that cannot be told from the best, the smallest loss first.
    set_pvalue
        The level from which each forecaster is outside that set.
    level
        The chance, at most, that the set misses a best forecaster.
    horizon
        Errors fewer rows apart than this were allowed to be correlated.
    block_length
        The mean length of the bootstrap's blocks, in rows.
    draws
        The number of bootstrap draws.

    References
    ----------
    Diebold and Mariano (1995); Harvey, Leybourne and Newbold (1997); Hansen, Lunde and Nason (2011).

    Examples
    --------
    >>> import jaxdfm
    >>> import pandas as pd
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)["x04"]
    >>> errors = pd.DataFrame({"ar": x - 0.5 * x.shift(), "last value": x.diff(), "zero": x})[1:]
    >>> jaxdfm.compare_forecasts(errors, "ar").statistic.round(1).to_dict()
    {'ar': nan, 'last value': 7.0, 'zero': 6.3}
    """

    losses: pd.DataFrame
    benchmark: Hashable
    statistic: pd.Series
    pvalue: pd.Series
    set_pvalue: pd.Series
    level: float
    horizon: int
    block_length: float
    draws: int
    _remarks: tuple[str, ...] = ()

    @property
    def confidence_set(self) -> list[Hashable]:
        """The forecasters that cannot be told from the best, the smallest loss first."""
        table = self._shown()
        return list(table.index[table["in_set"]])

    def to_frame(self) -> pd.DataFrame:
        """The comparison as a table.

        Returns
        -------
        DataFrame
            By forecaster: its mean ``loss``, ``statistic``, ``pvalue``, ``set_pvalue``, and whether it is
            ``in_set``.
        """
        columns = {"loss": self.losses.mean(), "statistic": self.statistic, "pvalue": self.pvalue}
        return pd.DataFrame(columns | {"set_pvalue": self.set_pvalue, "in_set": self.set_pvalue > self.level})

    def plot(self, ax: "Axes | None" = None, *, kind: str = "losses") -> "Axes":
        """Draw each forecaster's running total of losses less the benchmark's, which shows when it gained.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        kind
            ``"losses"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("losses",))
        excess = self.losses.sub(self.losses[self.benchmark], axis=0).drop(columns=[self.benchmark])
        return plots.excess_losses(ax, excess.cumsum(), self.benchmark)

    def _shown(self) -> pd.DataFrame:
        return self.to_frame().sort_values("loss", kind="stable")

    def _headline(self) -> str:
        return (
            f"{self._shown().index[0]} has the smallest loss over {len(self.losses)} periods; the "
            f"{100 * (1 - self.level):g}% model confidence set holds {listed(self.confidence_set)}"
        )

    def _notes(self) -> list[str]:
        return [
            f"Diebold–Mariano tests are two-sided, against {self.benchmark}, for horizon {self.horizon}. "
            f"The set is from {self.draws:,} draws of blocks of mean length {self.block_length:.3g}.",
            *self._remarks,
        ]


def compare_forecasts(
    errors: Any,
    benchmark: Hashable | None = None,
    *,
    horizon: int = 1,
    loss: str | Callable[[np.ndarray], Any] = "squared",
    level: float = 0.05,
    statistic: str = "range",
    block_length: float | None = None,
    draws: int = 9999,
    seed: Seed = 0,
) -> ForecastComparison:
    """Test forecasts for equal accuracy, and find those that cannot be told from the best.

    For the result of a `backtest`, call its ``compare``.

    Parameters
    ----------
    errors
        Periods × forecasters, or a mapping from each forecaster to its errors. Periods in which any error is
        missing are left out, with a warning.
    benchmark
        The forecaster to test the others against. By default the last.
    horizon
        How many rows ahead the forecasts look. Errors fewer rows apart may be correlated.
    loss
        ``"squared"``, ``"absolute"``, a function of the array of errors, or ``"given"`` if ``errors`` holds
        losses already.
    level
        The chance, at most, that the set misses a best forecaster.
    statistic
        Of the set: ``"range"`` compares pairs, ``"max"`` each forecaster with the average.
    block_length
        The mean length of a block. By default the cube root of the number of periods, and at least
        ``horizon``.
    draws
        The number of bootstrap draws.
    seed
        An integer or a JAX key.

    Returns
    -------
    ForecastComparison
        Each forecaster's ``statistic`` and ``pvalue`` against the benchmark, and the ``confidence_set``.

    References
    ----------
    The tests are Diebold and Mariano's (1995), with the correction of Harvey, Leybourne and Newbold (1997).
    The model confidence set is Hansen, Lunde and Nason's (2011), by the stationary bootstrap.

    Examples
    --------
    Three forecasts of a series that is an AR(1) with the coefficient 0.5:

    >>> import jaxdfm
    >>> import pandas as pd
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)["x04"]
    >>> errors = pd.DataFrame({"ar": x - 0.5 * x.shift(), "last value": x.diff(), "zero": x})[1:]
    >>> jaxdfm.compare_forecasts(errors, benchmark="zero").confidence_set
    ['ar']
    """
    horizon, draws, level = integer("horizon", horizon), integer("draws", draws), fraction("level", level)
    choice("statistic", statistic, forecasting.STATISTICS)
    losses, remarks = _losses(errors, loss, max(_FEWEST, 2 * horizon))
    names, count = losses.columns, len(losses)
    benchmark = names[-1] if benchmark is None else benchmark
    if not isinstance(benchmark, Hashable) or benchmark not in list(names):
        raise InputError(f"benchmark is {benchmark!r}, but the forecasters are {listed(names)}.")
    length = max(count ** (1 / 3), horizon) if block_length is None else block_length
    if not (isinstance(length, Real) and 1 <= float(length) <= count):
        raise InputError(f"block_length must be a number from 1 to {count}, not {block_length!r}.")
    if 1 / (draws + 1) > level:
        raise InputError(f"{draws} draws cannot exclude any forecaster at level {level}. Make more draws.")
    require_memory(40.0 * draws * len(names), f"Keeping {draws:,} draws", "Make fewer draws.")

    place = names.get_loc(benchmark)
    values = losses.to_numpy() - losses.to_numpy()[:, [place]]
    values = values / (abs(values).max() or 1)
    with precision():
        tests = to_numpy(_each_test(values, horizon=horizon))
        chunk = chunk_size(32 * count)
        means = map_draws(
            forecasting.resampled_means, draws, as_key(seed), values, float(length), chunk=chunk
        )
        found = to_numpy(forecasting.model_confidence_set(values.mean(axis=0), means, statistic=statistic))
    if tests.tapered.any():
        remarks.append(
            f"The plain variance was not positive for {listed(names[tests.tapered])}, so Bartlett's weights "
            "were used."
        )
    others = np.where(np.arange(len(names)) == place, np.nan, 1)
    return ForecastComparison(
        losses,
        benchmark,
        pd.Series(tests.statistic * others, names, name="statistic"),
        pd.Series(tests.pvalue * others, names, name="pvalue"),
        pd.Series(found.pvalues, names, name="set_pvalue"),
        level,
        horizon,
        float(length),
        draws,
        tuple(remarks),
    )


@kernel("horizon")
def _each_test(differences: jax.Array, *, horizon: int) -> forecasting.DieboldMariano:
    return jax.vmap(lambda column: forecasting.diebold_mariano(column, horizon))(differences.T)


def _losses(errors: Any, loss: Any, fewest: int) -> tuple[pd.DataFrame, list[str]]:
    """The losses in the periods that all forecasters have, and a remark if those are not all."""
    if isinstance(errors, Result):
        raise InputError(
            "errors must be a table of periods × forecasters. For a backtest, call its compare()."
        )
    if isinstance(errors, Mapping):
        try:
            errors = pd.DataFrame(dict(errors))
        except ValueError:
            raise InputError("The forecasters' errors must be equally long, or be labelled Series.") from None
    values = as_numbers("errors", errors)
    if values.ndim != 2 or values.shape[1] < 2:
        raise InputError(f"errors must be periods × at least 2 forecasters, but its shape is {values.shape}.")
    labels = (errors.index, errors.columns) if isinstance(errors, pd.DataFrame) else ()
    table = pd.DataFrame(values, *labels)
    if table.columns.has_duplicates:
        raise InputError(f"Forecasters' names repeat: {listed(table.columns[table.columns.duplicated()])}.")
    complete, remarks = table.notna().all(axis=1).to_numpy(), []
    if complete.sum() < fewest:
        raise InputError(
            f"Only {complete.sum()} periods have an error for every forecaster, and the tests need {fewest}."
        )
    if not complete.all():
        remarks.append(
            f"Left out the periods in which an error is missing: {listed(table.index[~complete])}."
        )
        warn(remarks[0])
    table = table[complete]
    function = loss if callable(loss) else _LOSSES[choice("loss", loss, _LOSSES)]
    with np.errstate(all="ignore"):
        losses = as_numbers("The result of loss", function(table.to_numpy(copy=True)))
    if losses.shape != table.shape:
        raise InputError(f"loss must return the shape that it is given, {table.shape}, not {losses.shape}.")
    if (infinite := ~np.isfinite(losses).all(axis=0)).any():
        raise InputError(f"The losses of {listed(table.columns[infinite])} are not finite. Correct them.")
    return pd.DataFrame(losses, table.index, table.columns), remarks
