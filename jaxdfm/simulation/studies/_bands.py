"""Our studies of the band tests' Gaussian calibrations."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxdfm._plots import bands as plots
from jaxdfm._runtime import map_draws
from jaxdfm.core.bands import (
    FAMILIES,
    NOISE_FLOOR,
    PanelFit,
    band_sizes,
    choose_anchors,
    default_starts,
    equal_bands,
    family_test,
    fit_panel,
    normal_scores,
    pseudo_sample_draws,
    refit_draws,
)
from jaxdfm.core.multitest import adjust_pvalues, romano_wolf
from jaxdfm.simulation.designs.bands import simulate
from jaxdfm.simulation.studies._study import Options, StudyResult

_LEVEL = 0.05
_DRAWS = 99
SHAPE = ["periods", "series", "factors", "bands"]
NULL = [(200, 5, 1, 4), (500, 10, 2, 4), (500, 10, 2, 8), (500, 50, 2, 5), (2000, 10, 2, 4)]
# The default statistics were chosen on the designs above. These played no part in that choice.
HELD_OUT = [(120, 8, 1, 2), (300, 20, 3, 3), (240, 40, 1, 4), (1000, 6, 2, 5)]
POWER = (500, 10, 2, 4)
_NOTE = (
    "Factors are AR(0.5), loadings ±U(0.5, 1) and the noise has unit innovations. The nominal level is 5%."
)


def calibration(options: Options) -> StudyResult:
    """Family-wise error and power of every statistic under χ² and Holm."""
    cells = _cells(NULL[1:2] if options.quick else NULL + HELD_OUT, "nothing")
    cells += _cells([POWER], "coloured noise") + _cells([POWER], "late loading")
    cells += _cells([POWER], "nothing", named=True)
    table = _table(options.sweep(_asymptotic, cells, 1000, quick=100).to_frame())
    default = table[table["test"].isin(["noise, deviance", "complete, score"])]
    null = default["planted"] == "nothing"
    aimed = (default["planted"] == "coloured noise") == default["test"].str.startswith("noise")
    findings = {
        "least_default_error": float(default["rate"][null].min()),
        "largest_default_error": float(default["rate"][null].max()),
        "least_default_power": float(default["rate"][~null & aimed].min()),
    }
    meaning = (
        "With nothing planted, the rate is of any rejection; otherwise, of a "
        "rejection for the planted series."
    )
    return StudyResult(
        "Band tests: family-wise error and power", table, findings, (_NOTE, meaning), plots.calibration
    )


def bootstraps(options: Options) -> StudyResult:
    """Family-wise error of the default statistics under the two bootstraps, with the step-down adjustment."""
    cells = _cells(NULL[:1] if options.quick else NULL[:3], "nothing")
    table = _table(options.sweep(_bootstrapped, cells, 500, quick=20).to_frame())
    notes = (_NOTE, f"Each bootstrap has {_DRAWS} draws.")
    return StudyResult("Band tests: family-wise error of the bootstraps", table, {}, notes, plots.calibration)


def _cells(
    shapes: list[tuple[int, int, int, int]], planted: str, named: bool = False
) -> list[dict[str, Any]]:
    flags = {
        "noise_ar": 0.4 * (planted == "coloured noise"),
        "late": float(planted == "late loading"),
        "named": float(named),
    }
    return [dict(zip(SHAPE, shape, strict=True)) | flags for shape in shapes]


def _table(frame: pd.DataFrame) -> pd.DataFrame:
    planted = np.select(
        [frame["noise_ar"] > 0, frame["late"] > 0], ["coloured noise", "late loading"], "nothing"
    )
    frame = frame.assign(
        planted=planted, anchors=np.where(frame["named"] > 0, "first k", "automatic")
    ).rename(columns={"output": "test", "mean": "rate"})
    return frame[[*SHAPE, "anchors", "planted", "test", "rate", "standard_error", "repetitions", "failed"]]


def _fit(
    key: jax.Array, periods: int, series: int, factors: int, bands: int, noise_ar: Any, late: Any, named: Any
) -> PanelFit:
    first = jnp.arange(series) == 0
    x, _ = simulate(key, periods, series, factors, noise_ar=first * noise_ar, late=first & (late > 0))
    automatic = choose_anchors(x, factors, starts=default_starts(series, factors))
    anchors = jnp.where(named > 0, jnp.arange(factors), automatic)
    return fit_panel(x, factors, equal_bands(periods, bands), anchors=anchors)


def _tested(fitted: PanelFit, family: str) -> jax.Array:
    return jnp.ones_like(fitted.at_bound) if family == "noise" else fitted.free_loadings()


def _asymptotic(
    key: jax.Array, periods: int, series: int, factors: int, bands: int, noise_ar: Any, late: Any, named: Any
) -> dict[str, Any]:
    fitted = _fit(key, periods, series, factors, bands, noise_ar, late, named)
    tests = {
        f"{family}, {statistic}": family_test(fitted.covariance, _tested(fitted, family), family, statistic)
        for family in FAMILIES
        for statistic in FAMILIES[family].statistics
    }

    def stacked(field: str) -> jax.Array:
        """Tests × series × factors, so that all families share one compiled χ² tail and one adjustment."""
        tables = [getattr(test, field).reshape(series, -1) for test in tests.values()]
        return jnp.stack([jnp.pad(t, ((0, 0), (0, factors - t.shape[1]))) for t in tables])

    df = stacked("df")
    pvalues = jnp.where(df > 0, jax.scipy.special.gammaincc(df / 2, stacked("statistic") / 2), jnp.nan)
    rejected = (
        (adjust_pvalues(pvalues.reshape(len(tests), -1), "holm") <= _LEVEL).reshape(df.shape).any(axis=2)
    )
    found = jnp.where(noise_ar + late > 0, rejected[:, 0], rejected.any(axis=1))
    return dict(zip(tests, found, strict=True)) | {"failed": ~fitted.converged.all()}


def _bootstrapped(
    key: jax.Array, periods: int, series: int, factors: int, bands: int, noise_ar: Any, late: Any, named: Any
) -> dict[str, Any]:
    data_key, draw_key = jax.random.split(key)
    fitted = _fit(data_key, periods, series, factors, bands, noise_ar, late, named)
    sizes = tuple(band_sizes(equal_bands(periods, bands)).tolist())
    found = {"failed": ~fitted.converged.all()}
    for family in ("noise", "complete"):
        statistic, shared = (
            FAMILIES[family].statistics[0],
            (draw_key, fitted.covariance, _tested(fitted, family)),
        )
        test = family_test(*shared[1:], family, statistic)
        pseudo = map_draws(pseudo_sample_draws, _DRAWS, *shared, chunk=3, family=family, sizes=sizes)
        refit = map_draws(
            refit_draws,
            _DRAWS,
            *shared,
            NOISE_FLOOR,
            None,
            chunk=33,
            family=family,
            statistic=statistic,
            sizes=sizes,
        )
        for name, null in (("bootstrap", pseudo), ("refit", refit)):
            adjusted = romano_wolf(normal_scores(test.statistic, test.df), normal_scores(null, test.df))
            found[f"{family}, {name}"] = (adjusted <= _LEVEL).any()
    return found
