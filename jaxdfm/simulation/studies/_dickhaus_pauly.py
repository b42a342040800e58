"""Dickhaus and Pauly's Tables 1–4: Hommel's FWER and Benjamini and Hochberg's FDR under χ² dependence."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from jaxdfm._runtime import Seed, as_key
from jaxdfm.core.chisquare import STRUCTURES, Distribution
from jaxdfm.core.multitest import adjust_pvalues
from jaxdfm.simulation.designs.chisquare import dirac_uniform_pvalues, random_law
from jaxdfm.simulation.studies._study import Options, StudyResult, agreement, compare, published

LEVEL = 0.05
_PUBLISHED_REPETITIONS = 1000
_DESIGN = ["structure", "rho", "hypotheses", "true_nulls"]
_TRACED = ["structure", "rho", "true_nulls", "setup"]


def cell_law(
    hypotheses: int, true_nulls: ArrayLike, structure: ArrayLike, rho: ArrayLike, setup: ArrayLike
) -> Distribution:
    """The degrees of freedom and correlations that all repetitions of a cell share, drawn from ``setup``."""
    key = jax.random.key(hypotheses)
    for part in (setup, true_nulls, structure, jnp.round(100 * jnp.asarray(rho))):
        key = jax.random.fold_in(key, jnp.asarray(part).astype(jnp.uint32))
    return random_law(key, hypotheses, true_nulls, structure, rho)


def trial(
    key: jax.Array,
    hypotheses: int,
    true_nulls: ArrayLike,
    structure: ArrayLike,
    rho: ArrayLike,
    setup: ArrayLike,
) -> dict[str, jax.Array]:
    """Whether Hommel's test rejects a true null, and the share of true nulls in the rejections of BH."""
    pvalues = dirac_uniform_pvalues(key, cell_law(hypotheses, true_nulls, structure, rho, setup))
    true = jnp.arange(hypotheses) < true_nulls
    hommel, bh = (adjust_pvalues(pvalues, method) <= LEVEL for method in ("hommel", "bh"))
    proportion = (bh & true).sum(dtype=pvalues.dtype) / jnp.maximum(bh.sum(dtype=pvalues.dtype), 1)
    return {"fwer": (hommel & true).any(), "fdr": proportion, "failed": jnp.isnan(pvalues).any()}


def grid(figures: pd.DataFrame, seed: Seed) -> pd.DataFrame:
    """The cells of the published figures, all in numbers, so that only their size compiles anew."""
    setup = int(np.asarray(jax.random.key_data(as_key(seed))).sum(dtype=np.uint64)) % 2**24
    return _in_numbers(figures).drop_duplicates().assign(setup=setup)


def run(options: Options) -> StudyResult:
    figures = published("error_rates_chi_square.csv")
    if options.quick:
        figures = figures[figures["hypotheses"] == 5]
    result = options.sweep(
        trial, grid(figures, options.seed), _PUBLISHED_REPETITIONS, quick=200, traced=_TRACED
    )
    ours = _in_numbers(figures).assign(output=figures["measure"]).merge(result.to_frame(), how="left")
    frame = figures.join(ours.drop(columns=[*_DESIGN, "setup", "output"]).set_axis(figures.index))
    table = pd.concat(
        compare(rows, "value", published_repetitions=_PUBLISHED_REPETITIONS, binary=measure == "fwer")
        for measure, rows in frame.groupby("measure", sort=False)
    ).reset_index(drop=True)
    notes = (
        f"The level is {LEVEL:.0%}. False hypotheses have p-values of 0.",
        "As in the paper, each cell has random degrees of freedom, and the Toeplitz and unstructured cells "
        "random correlations. Ours are other draws than theirs, and z does not allow for that.",
    )
    title = f"Dickhaus and Pauly, Tables 1-4, at {result.repetitions:,} repetitions a cell"
    return StudyResult(title, table, agreement(table), notes)


def _in_numbers(figures: pd.DataFrame) -> pd.DataFrame:
    return figures[_DESIGN].assign(
        structure=figures["structure"].map(STRUCTURES.index), rho=figures["rho"].fillna(0)
    )
