"""A checked panel together with the model to fit to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import precision
from jaxdfm.analysis._panel import Panel, as_panel, positions, warn_uneven_periods, warn_unsuitable
from jaxdfm.analysis.dfm._blocks import factor_structure, numbered
from jaxdfm.analysis.dfm._calendar import columns, days_apart, joined, named_periods
from jaxdfm.core.dfm import AGGREGATIONS, Prior, Restrictions, aggregation_weights, restrictions


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a fit. ``values`` is (x − mean) / scale, in the precision of the fit.

    Attributes:
        aggregation: The kinds of the quarterly series, which are the last columns.
        blocks: Series × blocks, true where a series belongs to a block.
        factor_blocks, factor_orders: With blocks, each factor's block, by its place, and that block's order.
        excluded: The periods that are left out of the likelihood.
    """

    values: np.ndarray
    periods: pd.Index
    series: pd.Index
    mean: np.ndarray
    scale: np.ndarray
    excluded: np.ndarray
    factor_names: pd.Index
    order: int
    noise: str
    noise_order: int
    dynamics: str
    loading_lags: int
    pattern: np.ndarray | None
    likelihood: str
    demeaned: bool
    intercepts: bool = False
    noise_floor: float | None = None
    aggregation: tuple[str, ...] = ()
    blocks: pd.DataFrame | None = None
    factor_blocks: tuple[int, ...] = ()
    factor_orders: tuple[int, ...] = ()
    prior: Prior | None = None

    @cached_property
    def model(self) -> Restrictions:
        return restrictions(
            len(self.series),
            len(self.factor_names),
            self.factor_orders or self.order,
            noise=self.noise,
            noise_order=self.noise_order,
            dynamics=self.dynamics,
            loading_lags=self.loading_lags,
            pattern=self.pattern,
            blocks=self.factor_blocks or None,
            intercepts=self.intercepts,
            aggregation=self.aggregation,
            noise_floor=self.noise_floor,
        )

    @property
    def weights(self) -> Any:
        """Those of the quarterly series, for the functions of `jaxdfm.core.dfm`."""
        return aggregation_weights(self.aggregation)

    @cached_property
    def sample(self) -> np.ndarray:
        """The values that the likelihood counts. A quarter is left out with any of its months."""
        if not self.excluded.any():
            return self.values
        hidden = np.repeat(self.excluded[:, None], len(self.series), axis=1)
        if self.aggregation:
            touched = np.convolve(self.excluded, np.ones(3))[: len(hidden)] > 0
            hidden[:, -len(self.aggregation) :] = touched[:, None]
        return np.where(hidden, np.nan, self.values)

    def with_size(self, factors: int, order: int) -> "Problem":
        """The same panel and options, with another number of factors and another order."""
        return replace(self, factor_names=numbered(factors), order=order)

    def describe(self) -> str:
        """The model in a few words."""
        count, lowest = len(self.factor_names), min(self.factor_orders, default=self.order)
        orders = f"{lowest} to {self.order}" if lowest < self.order else self.order
        law = f"{'diagonal ' if self.dynamics == 'diagonal' else ''}VAR({orders})" if self.order else "static"
        blocks = (
            "" if self.blocks is None or self.blocks.shape[1] < 2 else f" in {self.blocks.shape[1]} blocks"
        )
        noise = f"{self.noise}{f' AR({self.noise_order})' if self.noise_order else ''} noise"
        lags = f", loadings up to lag {self.loading_lags}" if self.loading_lags else ""
        means = ", intercepts" if self.intercepts else ""
        penalised = "" if self.prior is None else ", penalised"
        return f"{count} {law} factor{'s' if count > 1 else ''}{blocks}, {noise}{lags}{means}{penalised}"


def pose(
    x: Any,
    factors: Any = None,
    order: Any = 1,
    *,
    noise: str = "diagonal",
    noise_order: int = 0,
    likelihood: str = "exact",
    standardize: bool = True,
    dynamics: str = "full",
    loading_lags: int = 0,
    pattern: Any = None,
    demean: bool = True,
    intercepts: bool = False,
    quarterly: Any = None,
    aggregation: Any = "growth",
    blocks: Any = None,
    exclude: Any = None,
    noise_floor: float | None = None,
    dtype: Any = "float64",
    quiet: bool = False,
) -> Problem:
    """Check the arguments of `fit_dfm`, and centre and scale the panel. ``quiet`` omits the warnings."""
    count = 0
    if quarterly is not None:
        mixed, count = joined(x, quarterly)
        x = pd.DataFrame(*mixed)
    panel = as_panel(x, allow_missing=True)
    values, periods, series = panel
    problem = Problem(
        values,
        periods,
        series,
        np.zeros(len(series)),
        np.ones(len(series)),
        named_periods(periods, exclude, "exclude"),
        noise=noise,
        noise_order=noise_order,
        dynamics=dynamics,
        loading_lags=loading_lags,
        likelihood=choice("likelihood", likelihood, ("exact", "whittle")),
        demeaned=bool(demean or intercepts),
        intercepts=bool(intercepts),
        noise_floor=noise_floor,
        aggregation=_kinds(aggregation, series[len(series) - count :]),
        **factor_structure(series, factors, order, pattern, blocks),
    )
    model, sample = problem.model, problem.sample
    missing = np.isnan(sample)
    if likelihood == "whittle" and (missing.any() or intercepts):
        cause = "a complete panel, and there are gaps in " + listed(series[missing.any(axis=0)])
        raise InputError(
            f"The Whittle likelihood needs {cause if missing.any() else 'intercepts=False'}. Use "
            "likelihood='exact', which takes any gaps and estimates means."
        )
    counts = len(periods) - missing.sum(axis=0)
    _require_observations(counts, len(periods), series, model)
    if problem.excluded.any():
        as_panel(pd.DataFrame(sample, periods, series), allow_missing=True)  # some variation must be left
    if not quiet:
        _warn_unsuitable(Panel(sample, periods, series), count)

    # Dividing by the peak first keeps the squares of very large or very small units finite.
    peak = np.fmax.reduce(abs(sample))
    unit = np.where(missing, 0, sample / peak)
    average = unit.sum(axis=0) / counts
    spread = np.sqrt((np.where(missing, 0, unit - average) ** 2).sum(axis=0) / (counts - 1))
    mean = average * peak if problem.demeaned else problem.mean
    scale = spread * peak if standardize else problem.scale
    with precision(dtype) as resolved:
        _require_range(peak / scale, series, resolved)
    return replace(
        problem,
        values=np.ascontiguousarray((values - mean) / scale, dtype=resolved),
        mean=mean,
        scale=scale,
        pattern=None if problem.pattern is None else np.asarray(model.loadings),
        # These may have come as NumPy numbers, which JSON cannot hold.
        noise_order=int(noise_order),
        loading_lags=int(loading_lags),
        noise_floor=None if noise_floor is None else float(noise_floor),
    )


def on_other_data(problem: Problem, x: Any, quarterly: Any) -> tuple[Problem, pd.Index]:
    """The same model, means and scales on other data; and the series that it does not use."""
    series, count = problem.series, len(problem.aggregation)
    slow = series[len(series) - count :]
    if quarterly is not None and not count:
        raise InputError("The model was fitted without quarterly series, so quarterly must be None.")
    if quarterly is None and count and isinstance(x, pd.DataFrame):
        quarterly = [name for name in slow if name in x.columns]
    panel, given = joined(x, quarterly)
    if isinstance(x, np.ndarray | list) and len(panel.series) == len(series):
        panel = panel._replace(series=series)
    if len(absent := series.difference(panel.series, sort=False)):
        raise InputError(
            f"The new data lack {listed(absent)}. Give every series of the model, as a column of NaN if none "
            "of it is known" + (", and the quarterly ones in quarterly." if absent.isin(slow).any() else ".")
        )
    places = np.array(positions(panel.series, series, "The model"))
    if (moved := (places >= len(panel.series) - given) != series.isin(slow)).any():
        raise InputError(f"{listed(series[moved])} had another frequency when the model was fitted.")
    values, periods, _ = columns(panel, places)
    old, new = days_apart(problem.periods), days_apart(periods)
    if old and new and len(periods) > 2 and not 0.6 < new / old < 1.6:
        raise InputError(
            f"The model was fitted to periods {old:.0f} days apart, but these are {new:.0f} days apart."
        )
    if len(periods) > 2:
        warn_uneven_periods(periods)
    fitted = np.ascontiguousarray((values - problem.mean) / problem.scale, dtype=problem.values.dtype)
    excluded = periods.isin(problem.periods[problem.excluded])
    return replace(problem, values=fitted, periods=periods, excluded=excluded), panel.series.delete(places)


def _kinds(aggregation: Any, quarterly: pd.Index) -> tuple[str, ...]:
    if not isinstance(aggregation, Mapping | pd.Series):
        return (choice("aggregation", aggregation, AGGREGATIONS),) * len(quarterly)
    named = dict(aggregation)
    if unknown := [name for name in named if name not in quarterly]:
        raise InputError(
            f"aggregation names {listed(unknown)}, but the quarterly series are {listed(quarterly)}."
        )
    return tuple(
        choice(f"The aggregation of {name}", named.get(name, "growth"), AGGREGATIONS) for name in quarterly
    )


def _warn_unsuitable(panel: Panel, quarterly: int) -> None:
    count = len(panel.series) - quarterly
    if count:
        warn_unsuitable(columns(panel, slice(count)))
    if quarterly:
        ends = slice((~np.isnan(panel.values[:, count:])).any(axis=1).argmax(), None, 3)
        warn_unsuitable(Panel(panel.values[ends, count:], panel.periods[ends], panel.series[count:]))


def _require_observations(counts: np.ndarray, periods: int, series: pd.Index, model: Restrictions) -> None:
    order, factors, _ = model.dynamics.shape
    if periods <= order * factors + 1:
        raise InputError(
            f"x has {periods} periods, too few for a VAR({order}) of {factors} factors. Lower either."
        )
    needed = np.sum(model.loadings, axis=(0, 2)) + model.noise_dynamics.shape[1] + 2
    if (short := counts < needed).any():
        raise InputError(
            f"Too few observations for their own parameters in {listed(series[short])}: they need at least "
            f"{needed[short].max()}. Leave them out, or fit a smaller model."
        )


def _require_range(sizes: np.ndarray, series: pd.Index, dtype: np.dtype) -> None:
    limit = float(np.finfo(dtype).max) ** 0.4
    if (extreme := (sizes > limit) | (sizes < 1 / limit)).any():
        raise InputError(
            f"The units of {listed(series[extreme])} are too large or too small for their variances to be "
            f"held in {dtype.name}. Rescale them, or use standardize=True."
        )
