"""Kapetanios, Pesaran and Reese's Monte Carlo: how often each method selects exactly the dominant units."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array

from jaxdfm.core.dominant import ONE_STEP, Status, brownlees_mesters, one_step_units, parker_sul, thresholding
from jaxdfm.simulation.designs.dominant import dominant_panel
from jaxdfm.simulation.studies._study import Options, StudyResult, agreement, compare, published

_PUBLISHED_REPETITIONS = 2000
_MOST_FACTORS = 5
_CHUNK = 100  # the sweep cannot see how soon the kernels' loops end, and would store each repetition alone
_DESIGN = ["exponent", "dominant", "external", "series", "periods"]


def smt_trial(
    key: Array, periods: int, series: int, dominant: Array, external: Array, exponent: Array
) -> dict[str, Array]:
    """SMT, and the three methods that need no more than its first step."""
    x = dominant_panel(key, periods, series, dominant=dominant, external=external, exponent=exponent)
    factors = jnp.asarray(dominant + external + 1, jnp.int32)
    found = thresholding(x, _MOST_FACTORS, factors=factors)
    selected = {"smt": found.selected}
    for method in ONE_STEP:
        units = one_step_units(found.residual_variance, found.threshold, factors, _MOST_FACTORS, method)
        selected[method] = jnp.isin(jnp.arange(series), units)
    scores = _scores(selected, dominant)
    # Such a repetition would go wrong if a unit cleared the hurdle with exactly √N rejections.
    tied = (found.steps.rejections == series**0.5).any() & scores["smt"]
    return scores | {"smt by_tie": 100 * tied, "failed": found.status != Status.OK}


def rivals_trial(
    key: Array, periods: int, series: int, dominant: Array, external: Array, exponent: Array
) -> dict[str, Array]:
    """The other methods. One that does not apply to the shape selects nothing, and is not reported."""
    x = dominant_panel(key, periods, series, dominant=dominant, external=external, exponent=exponent)
    factors = jnp.asarray(dominant + external + 1, jnp.int32)
    found: dict[str, Any] = {
        "sequential": thresholding(x, _MOST_FACTORS, "sequential", factors=factors),
        "parker-sul": parker_sul(x),
    }
    if series > periods:
        found["smt-alternative"] = thresholding(x, _MOST_FACTORS, factors=factors, threshold="alternative")
    variants = {
        "brownlees-mesters" + "-unmodified" * (not modified) + "-standardized" * standardize: (
            modified,
            standardize,
        )
        for modified, standardize in itertools.product((True, False), (False, True))
    }
    if series < periods:
        # Under vmap over its options, the four variants share one inverse.
        flags = jnp.array(list(variants.values()))
        every = jax.vmap(lambda pair: brownlees_mesters(x, modified=pair[0], standardize=pair[1]))(flags)
        for place, name in enumerate(variants):
            found[name] = every._replace(selected=every.selected[place], status=every.status[place])
    selected = dict.fromkeys(["smt-alternative", *variants], jnp.zeros(series, bool))
    selected |= {name: result.selected for name, result in found.items()}
    failed = jnp.stack([result.status != Status.OK for result in found.values()]).any()
    several = found["parker-sul"].factors > 1
    return _scores(selected, dominant) | {"parker-sul several_factors": 100 * several, "failed": failed}


def run(options: Options) -> StudyResult:
    """Every method."""
    smt = _smt_draws(options)
    rivals = options.sweep(
        rivals_trial, grid(options.quick), 500, quick=100, part="rivals", chunk=_CHUNK, traced=_DESIGN[:3]
    ).to_frame()
    return _report(pd.concat([smt, rivals]))


def run_smt(options: Options) -> StudyResult:
    """SMT and the one-step methods only, which cost a fraction of the rest."""
    return _report(_smt_draws(options))


def grid(quick: bool) -> pd.DataFrame:
    """The paper's cells. Weak dominance needs a dominant unit. The quick ones share one shape."""
    sizes = ([50], [110]) if quick else ([50, 100, 200, 500], [60, 110, 210, 250])
    cells = pd.DataFrame(itertools.product([1.0, 0.8], range(3), range(3), *sizes), columns=_DESIGN)
    return cells[(cells["dominant"] > 0) | (cells["exponent"] == 1)]


def _smt_draws(options: Options) -> pd.DataFrame:
    return options.sweep(
        smt_trial, grid(options.quick), 2000, quick=200, part="smt", chunk=_CHUNK, traced=_DESIGN[:3]
    ).to_frame()


def _scores(selected: dict[str, Array], dominant: Array) -> dict[str, Array]:
    scores = {}
    for method, flags in selected.items():
        truth = jnp.arange(len(flags)) < dominant
        scores[method] = (flags == truth).all()
        scores[f"{method} false_units"] = (flags & ~truth).sum()
    return scores


def _report(draws: pd.DataFrame) -> StudyResult:
    # An output is named "method" for the share of right answers, and "method column" for anything else.
    names = draws["output"].str.partition(" ")
    draws, further = draws.assign(method=names[0]).drop(columns="output"), names[2] != ""
    keys = ["method", *_DESIGN]
    columns = draws.assign(name=names[2])[further].pivot(index=keys, columns="name", values="mean")
    frame = draws[~further].merge(columns.rename_axis(columns=None).reset_index())
    wide = frame["series"] > frame["periods"]
    frame = frame[
        ~frame["method"].str.startswith("brownlees-mesters").where(wide, frame["method"] == "smt-alternative")
    ]

    main = published("dominant_units_monte_carlo.csv").assign(exponent=1.0, main=True)
    figures = pd.concat([main, published("dominant_units_supplement.csv").drop(columns="table")])
    frame = frame.merge(figures, how="left", on=keys).set_index(keys).reset_index()
    frame = frame.sort_values("method", key=lambda names: names != "smt", kind="stable", ignore_index=True)
    in_main = frame.pop("main").notna()
    table = compare(frame, "percent_correct", published_repetitions=_PUBLISHED_REPETITIONS, scale=100)
    notes = [
        "Percentages of repetitions that select exactly the dominant units; false_units is the mean number "
        "of others selected. Exponent 1 is strong dominance. The σ² methods use dominant + external + 1 "
        "factors. The findings are for SMT in the paper's Tables 1 and S4.1.",
        "by_tie is the part of SMT's percentage that is right because a unit with exactly √N rejections "
        "fails the hurdle.",
    ]
    if "several_factors" in table:
        notes.append("several_factors is the percentage in which Parker–Sul counts more than one factor.")
    for (method, exponent), rows in table.dropna(subset="published").groupby(
        ["method", "exponent"], sort=False
    ):
        count, within, mean, largest = agreement(rows).values()
        notes.append(
            f"{method}, {'strong' if exponent == 1 else 'weak'}: {within} of {count} within 3 s.e., "
            f"mean gap {mean:.1f}, largest {largest:.1f}"
        )
    findings = agreement(table[in_main & (table["method"] == "smt")])
    return StudyResult(
        "Kapetanios, Pesaran and Reese: detection of dominant units", table, findings, tuple(notes)
    )
