"""How often each criterion finds the true number of static or dynamic factors."""

import itertools

import jax
import pandas as pd
from jaxtyping import Array

from jaxdfm._plots import factor_number as plots
from jaxdfm.core.pca import CRITERIA, default_bandwidth, dynamic_factor_number, factor_number
from jaxdfm.simulation.designs.pca import factor_panel
from jaxdfm.simulation.studies._study import Options, StudyResult

_MOST_FACTORS = 8
_SHAPES = [(30, 60), (60, 200), (150, 150)]


def static_trial(key: Array, series: int, periods: int, factors: Array, spillover: Array) -> dict[str, Array]:
    x = _standardized(factor_panel(key, periods, series, factors=factors, spillover=spillover))
    return dict(zip(CRITERIA, factor_number(x, _MOST_FACTORS).counts == factors, strict=True))


def dynamic_trial(
    key: Array, series: int, periods: int, factors: Array, spillover: Array
) -> dict[str, Array]:
    panel_key, order_key = jax.random.split(key)
    x = _standardized(factor_panel(panel_key, periods, series, factors=factors, lags=2, spillover=spillover))
    x = jax.random.permutation(order_key, x, axis=1)
    return {
        "hallin-liska": dynamic_factor_number(x, _MOST_FACTORS, default_bandwidth(periods)).factors == factors
    }


def run(options: Options) -> StudyResult:
    cells = [
        {"series": series, "periods": periods, "factors": factors, "spillover": 0.3}
        for (series, periods), factors in itertools.product(
            _SHAPES[:1] if options.quick else _SHAPES, (0, 1, 3, 5)
        )
    ]
    static = options.sweep(static_trial, cells, 1000, quick=100, part="static")
    dynamic = options.sweep(dynamic_trial, cells, 50, quick=20, part="dynamic")
    draws = pd.concat([static.to_frame(), dynamic.to_frame()])
    table = draws.pivot(index=["series", "periods", "factors"], columns="output", values="mean")
    notes = (
        f"Percentages of {static.repetitions} repetitions ({dynamic.repetitions} for Hallin–Liška), with "
        f"max_factors={_MOST_FACTORS}. Factors carry half of the variance, and the noise is correlated over "
        "time and between neighbours. For Hallin–Liška each factor also enters with two lags.",
    )
    table = (100 * table[[*CRITERIA, "hallin-liska"]]).rename_axis(columns=None).reset_index()
    return StudyResult("How often the number of factors is found", table, notes=notes, picture=plots.accuracy)


def _standardized(x: Array) -> Array:
    return (x - x.mean(axis=0, keepdims=True)) / x.std(axis=0, ddof=1, keepdims=True)
