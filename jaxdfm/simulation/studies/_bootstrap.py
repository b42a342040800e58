"""How often the bootstrap's 95% intervals cover the truth in iid, heteroskedastic and AR(1) data."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import pandas as pd

from jaxdfm._plots import bootstrap as plots
from jaxdfm.core import resample
from jaxdfm.core.resample import BLOCKS, MODELLED, SMALLER, default_size, rescaling
from jaxdfm.simulation.designs import bootstrap as designs
from jaxdfm.simulation.studies._study import Options, StudyResult

LEVEL = 0.95
_DRAWS = 999


def _mean(x: jax.Array) -> jax.Array:
    return jnp.stack([x.mean(), x.std(ddof=1) / math.sqrt(len(x))])


def _slope(data: tuple[jax.Array, jax.Array]) -> jax.Array:
    """With White's standard error."""
    response, regressor = (array - array.mean() for array in data)
    weights = regressor / (regressor @ regressor)
    slope = weights @ response
    return jnp.stack([slope, jnp.linalg.norm(weights * (response - slope * regressor))])


def _dependent_mean(x: jax.Array) -> jax.Array:
    """With Newey and West's standard error: squared moving sums give Bartlett's weights in one pass."""
    width = round(len(x) ** (1 / 3)) + 1
    sums = jax.lax.reduce_window(x - x.mean(), 0.0, jax.lax.add, (width,), (1,), [(width - 1, width - 1)])
    return jnp.stack([x.mean(), jnp.sqrt((sums**2).sum() / width) / len(x)])


class _Design(NamedTuple):
    simulate: Callable[..., Any]
    size: int
    statistic: Callable[[Any], jax.Array]  # an estimate of a parameter that is 0, and its standard error
    schemes: tuple[str, ...]


_DESIGNS = {
    "iid": _Design(designs.skewed_sample, 100, _mean, ("iid", "m-out-of-n", "subsample")),
    "heteroskedastic": _Design(designs.heteroskedastic_regression, 100, _slope, ("iid", "wild", "residual")),
    "ar1": _Design(designs.autoregression, 400, _dependent_mean, (*BLOCKS, "contiguous-subsample", "iid")),
}


def _scheme(name: str, data: Any, periods: int) -> resample.Scheme:
    """The scheme with the defaults of `jaxdfm.bootstrap`."""
    if name in BLOCKS:
        return resample.Scheme(name, block_length=resample.optimal_block_length(data).for_scheme(name))
    if name in MODELLED:
        return resample.Scheme(name, fitted=resample.least_squares_fit(data))
    if name in SMALLER:
        return resample.Scheme(
            name, size=default_size(name, periods), exhaustive=name == "contiguous-subsample"
        )
    return resample.Scheme(name)


def trial(key: jax.Array, design: str, scheme: str) -> dict[str, Any]:
    """Whether each kind of interval that the scheme allows covers the true value."""
    simulate, periods, statistic, _ = _DESIGNS[design]
    data_key, draw_key = jax.random.split(key)
    data = simulate(data_key, periods)
    chosen = _scheme(scheme, data, periods)
    count = periods + 1 - chosen.size if chosen.size and chosen.exhaustive else _DRAWS
    estimate, error = statistic(data)
    values, errors = resample.replicates(jnp.arange(count), draw_key, data, chosen, statistic=statistic).T
    scale, pivot_scale = rescaling(chosen, periods)
    rescaled = estimate + scale * (values - estimate)
    intervals = {
        "percentile": resample.percentile_interval(rescaled, LEVEL),
        "basic": resample.basic_interval(estimate, rescaled, LEVEL),
        "normal": resample.normal_interval(estimate, rescaled, LEVEL),
        "studentized": resample.studentized_interval(estimate, error, values, errors / pivot_scale, LEVEL),
    }
    if scheme == "iid":
        left_out = resample.jackknife(jnp.arange(periods), data, statistic=statistic)[:, 0]
        intervals["bca"] = resample.bca_interval(estimate, values, left_out, LEVEL)
    covered = {method: (low <= 0) & (high >= 0) for method, (low, high) in intervals.items()}
    return covered | {"failed": jnp.isnan(jnp.array(list(intervals.values()))).any()}


def run(options: Options) -> StudyResult:
    cells = pd.DataFrame(
        [
            (name, scheme)
            for name, design in _DESIGNS.items()
            for scheme in (design.schemes[:1] if options.quick else design.schemes)
        ],
        columns=["design", "scheme"],
    )
    # All cells of one sweep have the same outputs, and only the iid scheme has BCa.
    parts = [
        options.sweep(trial, rows, 1000, quick=200, part="iid" if iid else "other").to_frame()
        for iid, rows in cells.groupby(cells["scheme"] == "iid")
    ]
    table = cells.merge(pd.concat(parts)).rename(columns={"output": "interval", "mean": "coverage"})
    table = table[["design", "scheme", "interval", "coverage", "standard_error", "repetitions", "failed"]]
    notes = (
        "iid: the mean of 100 exponential draws. heteroskedastic: a slope from 100 observations whose errors "
        "have standard deviation |x|. ar1: the mean of 400 periods of an AR(1) with coefficient 0.5.",
        f"Each bootstrap has {_DRAWS} draws and the default block length or size. The residual scheme for "
        "heteroskedastic data and the iid scheme for ar1 are the wrong ones, and show what that costs.",
    )
    title = f"Coverage of {LEVEL:.0%} bootstrap intervals"
    return StudyResult(title, table, notes=notes, picture=partial(plots.coverage, level=LEVEL))
