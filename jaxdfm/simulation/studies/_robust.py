"""Our studies of the robust band tests: on disturbed designs, and on placebos of real panels."""

import os
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, collected
from jaxdfm._plots import bands as plots
from jaxdfm._runtime import as_key, precision
from jaxdfm.analysis.bands import fit_bands
from jaxdfm.analysis.prepare import prepare
from jaxdfm.core import robust
from jaxdfm.core.bands import choose_anchors, equal_bands
from jaxdfm.data.read import read_panel
from jaxdfm.simulation.designs.bands import DISTURBANCES, disturbed
from jaxdfm.simulation.studies._bands import HELD_OUT, NULL, POWER, SHAPE
from jaxdfm.simulation.studies._study import Options, StudyResult

_LEVEL = 0.05
_DRAWS = 99
_DISTURBED = (480, 20, 2, 4)
_TESTS = ("white_noise", "loadings", "lead_lag")
_COLUMNS = ["design", "test", "rate", "standard_error", "repetitions", "failed"]
_DELAYED = ["INDPRO", "PAYEMS", "CPIAUCSL"]
# File, the arguments of `prepare`, and the numbers of factors.
_PANELS: dict[str, tuple[str, dict[str, Any], tuple[int, ...]]] = {
    "GVAR equity returns": ("gvar2016_eq.csv", {"transform": "diff"}, (1,)),
    "house prices": ("house_price_growth.csv", {"deseasonalize": True}, (2,)),
    "FRED-MD": ("as-downloaded/fredmd_2019-10.csv", {"start": "1960-01", "end": "2019-06"}, (3, 8)),
    "FRED-QD": ("as-downloaded/fredqd_2025-01.csv", {"start": "1960Q1", "end": "2024Q3"}, (4,)),
    "French's industries": ("as-downloaded/french_49_industry_handtrimmed.CSV", {"start": "1970-01"}, (3,)),
    "GVAR GDP growth": ("gvar2016_y.csv", {"transform": "diff"}, (2,)),
}


def designs(options: Options) -> StudyResult:
    """Family-wise error, power and the coverage of the delays, on simulated panels."""
    kinds = ("none", "volatility", "twins") if options.quick else DISTURBANCES
    cells = [_cell(_DISTURBED, kind) for kind in kinds]
    cells += [_cell(_DISTURBED, coloured=2), _cell(_DISTURBED, late=2)]
    if not options.quick:
        cells += [_cell(shape) for shape in NULL + HELD_OUT] + [
            _cell(POWER, coloured=1),
            _cell(POWER, late=1),
        ]
    frames = [options.sweep(_trial, cells, 1000, quick=100).to_frame()]
    if not options.quick:
        cells = [_cell(_DISTURBED, kind, late=2) for kind in ("none", "persistent", "volatility")]
        frames.append(options.sweep(_delay_trial, cells, 1000, quick=100, part="delays").to_frame())
    table = _rates(pd.concat(frames, ignore_index=True))
    null = table[table["test"].isin(_TESTS)]
    findings = {"least_error": float(null["rate"].min()), "largest_error": float(null["rate"].max())}
    notes = (
        f"The nominal level is 5%, with {_DRAWS} draws. A rate is that of any false rejection. Power is "
        "how often the first planted series is found, and coverage how often the intervals hold every delay.",
    )
    return StudyResult("Robust band tests on simulated panels", table, findings, notes, _picture)


def fit_test(options: Options) -> StudyResult:
    """How often the robust goodness of fit rejects. Neighbours and twins are departures from the model."""
    cells = [_cell(_DISTURBED, kind) for kind in (("volatility", "twins") if options.quick else DISTURBANCES)]
    table = _rates(options.sweep(_fit_trial, cells, 400, quick=40).to_frame())
    return StudyResult("Robust goodness of fit on simulated panels", table, picture=_picture)


def placebos(options: Options) -> StudyResult:
    """`BandFit.placebo` on real panels, and delays planted in placebos of FRED-MD."""
    if not (folder := os.environ.get("JAXDFM_REFERENCE")):
        raise InputError("This study needs real panels: set JAXDFM_REFERENCE to the folder that holds data/.")
    repetitions, tables = options.repetitions or (20 if options.quick else 200), []
    for name, (file, preparation, counts) in list(_PANELS.items())[: 1 if options.quick else None]:
        for factors in counts:
            with collected():
                panel = prepare(read_panel(Path(folder) / "data" / file), **preparation)
                found = fit_bands(panel, factors, dtype=options.dtype).placebo(repetitions, options.seed)
            table = found.to_frame().reset_index().assign(repetitions=repetitions, failed=found._failed)
            tables.append(table.assign(design=f"{name}, k={factors}, " + table["placebo"]))
        if name == "FRED-MD":
            tables.append(_planted_delays(panel, counts[-1], repetitions, options))
    table = pd.concat(tables, ignore_index=True)[_COLUMNS]
    return StudyResult("Robust band tests on placebos of real panels", table, picture=_picture)


def _picture(ax: Any, table: pd.DataFrame, title: str) -> Any:
    return plots.error_rates(ax, table[~table["test"].str.contains("power|coverage")], title, _LEVEL)


def _cell(shape: tuple[int, ...], kind: str = "none", coloured: int = 0, late: int = 0) -> dict[str, int]:
    changes = {"disturbance": DISTURBANCES.index(kind), "coloured": coloured, "late": late}
    return dict(zip(SHAPE, shape, strict=True)) | changes


def _rates(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame[(frame["coloured"] + frame["late"] > 0) | ~frame["output"].str.contains("power")]
    design = [
        ", ".join(
            [*(str(row[name]) for name in SHAPE)]
            + [DISTURBANCES[row["disturbance"]]] * bool(row["disturbance"])
            + [f"{row[name]} {name}" for name in ("coloured", "late") if row[name]]
        )
        for _, row in frame.iterrows()
    ]
    return frame.assign(design=design, test=frame["output"], rate=frame["mean"])[_COLUMNS].reset_index(
        drop=True
    )


def _trial(
    key: jax.Array,
    periods: int,
    series: int,
    factors: int,
    bands: int,
    disturbance: Any,
    coloured: Any,
    late: Any,
) -> dict[str, Any]:
    data_key, key = jax.random.split(key)
    is_coloured, is_late, edges = (
        jnp.arange(series) < coloured,
        jnp.arange(series) < late,
        equal_bands(periods, bands),
    )
    x = disturbed(data_key, periods, series, factors, disturbance, noise_ar=0.4 * is_coloured, late=is_late)
    pattern = robust.anchor_pattern(choose_anchors(x, factors), series)
    tests = robust.every_family(key, x, pattern, edges, anchored=True, draws=_DRAWS)
    found: dict[str, Any] = {}
    for name, false in zip(_TESTS, (is_coloured, is_late, is_late), strict=True):
        rejected = (tests[name].adjusted <= _LEVEL).reshape(series, -1).any(1)
        found |= {name: (rejected & ~false).any(), f"{name} power": rejected[0]}
    return found


def _delay_trial(key: jax.Array, disturbance: Any, late: Any, **_: Any) -> dict[str, Any]:
    (periods, series, factors, _bands), (data_key, key) = _DISTURBED, jax.random.split(key)
    is_late = jnp.arange(series) < late
    x = disturbed(data_key, periods, series, factors, disturbance, late=is_late)
    rejected = robust.lead_lag_test(key, x, factors, draws=_DRAWS).adjusted <= _LEVEL
    return {"delay coverage": _covered(x, factors, rejected, is_late).all()}


def _covered(x: jax.Array, factors: int, rejected: jax.Array, truth: jax.Array) -> jax.Array:
    _, low, high = robust.delays(x, factors, rejected, level=_LEVEL)
    return (low <= truth) & (truth <= high)


def _fit_trial(
    key: jax.Array, periods: int, series: int, factors: int, bands: int, disturbance: Any, **_: Any
) -> dict[str, Any]:
    data_key, key = jax.random.split(key)
    x = disturbed(data_key, periods, series, factors, disturbance)
    test = robust.goodness_of_fit(key, x, factors, equal_bands(periods, bands), draws=_DRAWS)
    return {"goodness_of_fit": test.pvalues[-1] <= _LEVEL, "failed": ~test.converged.all()}


def _planted_delays(panel: pd.DataFrame, factors: int, repetitions: int, options: Options) -> pd.DataFrame:
    """Three series of each flipped placebo are delayed by two months, noise and all."""
    places, rows = panel.columns.get_indexer(_DELAYED), []
    truth: Any = 2 * np.isin(np.arange(panel.shape[1]), places)
    with precision(options.dtype) as real:
        space = robust.principal_space(panel.to_numpy(real), factors)
        common, residual = space.panel - space.residual, space.residual
        for number in range(repetitions):
            data_key, key = jax.random.split(jax.random.fold_in(as_key(options.seed), number))
            x: Any = np.array(robust.placebo_panel(data_key, common, residual))
            x[:, places] = np.roll(x[:, places], 2, axis=0)
            rejected: Any = np.asarray(robust.lead_lag_test(key, x, factors, draws=_DRAWS).adjusted) <= _LEVEL
            covered = np.asarray(_covered(x, factors, rejected, truth))
            rows.append([np.delete(rejected, places).any(), *rejected[places], *covered[places]])
    rate = np.mean(rows, axis=0)
    tests = ["lead_lag", *(f"{name} {kind}" for kind in ("power", "coverage") for name in _DELAYED)]
    columns = {"test": tests, "rate": rate, "standard_error": np.sqrt(rate * (1 - rate) / repetitions)}
    design = f"FRED-MD, k={factors}, flipped, 3 late"
    return pd.DataFrame(columns).assign(design=design, repetitions=repetitions, failed=0)
