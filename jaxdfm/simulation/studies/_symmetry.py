"""Hsu, Sim and Tsay's (2023) six experiments and appendix, and the calibration of `symmetry_test`."""

from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd

from jaxdfm._plots import symmetry_studies as plots
from jaxdfm.core import symmetry
from jaxdfm.simulation.designs.symmetry import CASES, symmetry_panel
from jaxdfm.simulation.studies._study import Options, StudyResult
from jaxdfm.simulation.sweep import SweepResult

LEVEL, LAGS = 0.05, 3
_BLOCK, _RESAMPLES, _REPETITIONS = 5, 100, 500  # the paper's settings
_FLIPS = 999
_WALD_SERIES = 20
_CHUNK = 20  # repetitions in a file; the engine's own choice is one or two
_PERIODS, _SMALL, _COUPLINGS = [300, 1000], [3, 5, 10, 15, 20], [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
_FAMILIES = {"1": (0, 0), "2": (0, 1), "3": (0, 2), "1:2": (1, 1), "1:3": (1, 2)}
_JOINT = ("1", "1:2", "1:3")
_PICTURE = partial(plots.experiment, level=LEVEL)
_SETTINGS = (
    f"Rejection rates at the {LEVEL:.0%} level. Standard errors come from {_RESAMPLES} resamples in blocks "
    f"of {_BLOCK}, and loadings and dynamics are drawn anew in each repetition. The paper shows plots only, "
    "so there is no published figure to compare with."
)

# The last name of each grid is the one that varies along a curve. As numbers, cases share a compilation.
_EXPERIMENTS: dict[int, tuple[str, dict[str, list[Any]]]] = {
    1: ("size (case A) and power (case B)", {"periods": _PERIODS, "case": [0, 1], "series": _SMALL}),
    2: (
        "power as one factor follows the others",
        {"periods": _PERIODS, "case": [2], "series": [20], "coupling": _COUPLINGS},
    ),
    3: (
        "power against lagged loadings",
        {"periods": _PERIODS, "series": [10], "delayed": [0.0, 0.2, 0.4, 0.6, 0.8, 1.0]},
    ),
    4: (
        "size (case A) and power (case B) with many series",
        {"periods": [500], "case": [0, 1], "series": [50, 100, 200, 500, 1000]},
    ),
    5: ("size under Student's t noise", {"periods": _PERIODS, "series": [10], "degrees": [*range(1, 11)]}),
    6: (
        "size (case A) and power (case B) under MA(1) noise",
        {"periods": _PERIODS, "moving_average": [0.5], "case": [0, 1], "series": _SMALL},
    ),
}

_DESIGNS: dict[str, dict[str, Any]] = {
    "null, N=20, T=300": {"periods": 300, "series": 20},
    "null, N=19, T=75": {"periods": 75, "series": 19},
    "null, N=20, T=300, 1,000 resamples": {"periods": 300, "series": 20, "resamples": 1000},
    "null, N=20, T=300, shared volatility": {"periods": 300, "series": 20, "volatility": 0.15},
    "null, N=50, T=500": {"periods": 500, "series": 50},
    "null, N=3, T=300": {"periods": 300, "series": 3},
    "null, N=20, T=300, t(3) noise": {"periods": 300, "series": 20, "degrees": 3},
    "alternative B, N=20, T=300": {"periods": 300, "series": 20, "case": "B"},
}


def _rejections(pvalues: dict[str, jax.Array], families: Any) -> dict[str, jax.Array]:
    """One output named "test|lags" for each test and family of lags."""
    # A compiled division can put a sign-flip p-value of 50 / 1000 just above the level.
    rejected = {
        f"{test}|{lags}": pvalues[test][_FAMILIES[lags]] <= LEVEL * (1 + 1e-6)
        for test, lags in product(pvalues, families)
    }
    return rejected | {"failed": jnp.isnan(jnp.stack(list(pvalues.values()))).any()}


def _paper_trial(key: jax.Array, periods: int, series: int, *, number: int, **design: Any) -> dict[str, Any]:
    data_key, test_key = jax.random.split(key)
    factors = round((series / 2) ** 0.5) if number == 4 else 3
    x = symmetry_panel(data_key, periods, series, factors=factors, **design)
    scores = symmetry.bootstrap_scores(test_key, x, LAGS, _BLOCK, _RESAMPLES).scores
    pvalues = {
        "M": symmetry.gumbel_test(scores).pvalue,
        "BH": symmetry.bh_test(symmetry.pair_pvalues(scores)),
    }
    if series <= _WALD_SERIES:
        wald = symmetry.wald(x, LAGS, symmetry.default_block_length(periods))
        pvalues["Q"] = jnp.where(wald.singular, jnp.nan, wald.pvalue)
    return _rejections(pvalues, _FAMILIES if number == 1 else _JOINT)


def _appendix_trial(key: jax.Array, periods: int, series: int, coupling: Any) -> dict[str, Any]:
    data_key, test_key = jax.random.split(key)
    x = symmetry_panel(data_key, periods, series, case="C", coupling=coupling)
    scores = symmetry.bootstrap_scores(test_key, x, LAGS, _BLOCK, _RESAMPLES).scores
    estimates = symmetry.dependence(test_key, x, LAGS, _BLOCK, _RESAMPLES)
    taus = {"unadjusted": None, "tau=0": jnp.zeros((2, LAGS))}
    taus |= dict(zip(("tau_a", "tau_b", "tau_c"), estimates, strict=True))
    return _rejections({name: symmetry.gumbel_test(scores, tau).pvalue for name, tau in taus.items()}, _JOINT)


def _calibration_trial(key: jax.Array, design: str) -> dict[str, Any]:
    data_key, flip_key, bootstrap_key = jax.random.split(key, 3)
    panel = dict(_DESIGNS[design])
    resamples = panel.pop("resamples", _RESAMPLES)
    x = symmetry_panel(data_key, **panel)
    length = symmetry.default_block_length(len(x))
    flips = symmetry.sign_flips(flip_key, x, LAGS, length, _FLIPS)
    resampled = symmetry.bootstrap_scores(bootstrap_key, x, LAGS, _BLOCK, resamples).scores
    pvalues = {
        "sign-flip": symmetry.flip_test(flips).pvalue,
        "sign-flip BH": symmetry.bh_test(symmetry.pair_pvalues(flips.scores, -(-len(x) // length))),
        "bootstrap": symmetry.gumbel_test(resampled).pvalue,
        "bootstrap BH": symmetry.bh_test(symmetry.pair_pvalues(resampled)),
        "analytic": symmetry.gumbel_test(symmetry.analytic_scores(x, LAGS, length).scores).pvalue,
    }
    return _rejections(pvalues, ["1:3"])


def _rates(result: SweepResult) -> pd.DataFrame:
    frame = result.to_frame()
    frame[["test", "lags"]] = frame["output"].str.split("|", expand=True)
    if "case" in frame:
        frame["case"] = frame["case"].map(CASES.__getitem__)
    columns = [*result.cells, "test", "lags", "mean", "standard_error", "repetitions", "failed"]
    return frame[columns].rename(columns={"mean": "rejection_rate"})


def _cells(grid: dict[str, list[Any]], quick: bool) -> dict[str, list[Any]]:
    """For a quick run, the shorter sample, and the first and third numbers of series."""
    return grid | {"periods": grid["periods"][:1], "series": grid["series"][:3:2]} if quick else grid


def _experiment(number: int, options: Options) -> StudyResult:
    subject, grid = _EXPERIMENTS[number]
    trial = partial(_paper_trial, number=number)
    quick, chunk = (15, None) if number == 4 else (40, _CHUNK)
    result = options.sweep(trial, _cells(grid, options.quick), _REPETITIONS, quick=quick, chunk=chunk)
    title = f"Hsu, Sim and Tsay, Experiment {number}: {subject}, at {result.repetitions:,} repetitions a cell"
    return StudyResult(title, _rates(result), notes=(_SETTINGS,), picture=_PICTURE)


experiment_1, experiment_2, experiment_3, experiment_4, experiment_5, experiment_6 = (
    partial(_experiment, number) for number in _EXPERIMENTS
)


def appendix(options: Options) -> StudyResult:
    grid: dict[str, list[Any]] = {"periods": _PERIODS, "series": [10, 20, 40], "coupling": _COUPLINGS}
    result = options.sweep(_appendix_trial, _cells(grid, options.quick), _REPETITIONS, quick=20, chunk=_CHUNK)
    table = _rates(result)
    rates = table.pivot(index=[*grid, "lags"], columns="test", values="rejection_rate")
    findings = {
        f"mean_change_by_{name}": float((rates[name] - rates["unadjusted"]).mean())
        for name in rates.columns.drop("unadjusted")
    }
    title = (
        "Hsu, Sim and Tsay, appendix: the maximum test with and without the adjustment for dependence, "
        f"at {result.repetitions:,} repetitions a cell"
    )
    return StudyResult(title, table, findings, (_SETTINGS,), _PICTURE)


def calibration(options: Options) -> StudyResult:
    designs = list(_DESIGNS)
    grid = {"design": [designs[1], designs[-1]] if options.quick else designs}
    result = options.sweep(_calibration_trial, grid, 1000, quick=100, chunk=_CHUNK)
    table = _rates(result)
    default = table[table["test"] == "sign-flip"]
    null = default["design"].str.startswith("null")
    findings = {
        "default_smallest_size": float(default["rejection_rate"][null].min()),
        "default_largest_size": float(default["rejection_rate"][null].max()),
        "default_power": float(default["rejection_rate"][~null].min()),
    }
    notes = (
        f"Rejection rates at the {LEVEL:.0%} level for lags 1 to {LAGS} jointly, on the paper's cases A and "
        f"B with three factors. The bootstrap has the paper's {_RESAMPLES} resamples in blocks of {_BLOCK}, "
        "unless the design names more; the others have the defaults of symmetry_test.",
    )
    title = f"Size and power of the symmetry tests, at {result.repetitions:,} repetitions a design"
    return StudyResult(title, table, findings, notes, partial(plots.calibration, level=LEVEL))
