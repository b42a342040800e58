"""The tests, from a panel to p-values. All sizes and ``draws`` are static under ``jit``."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._pattern import fixed_values
from jaxdfm._runtime import Progress, chunk_size, kernel, map_draws
from jaxdfm.core.bands import NOISE_FLOOR, Edges, band_spectra, default_starts, fit
from jaxdfm.core.multitest import stepdown_pvalues
from jaxdfm.core.robust._factors import default_max_delay, principal_space, timing
from jaxdfm.core.robust._families import loading_evidence, noise_evidence
from jaxdfm.core.robust._flips import Evidence, comparable, exceedances, flipped_sums
from jaxdfm.core.robust._pairs import calmed, misfit_terms


class FlipTest(NamedTuple):
    """A family of tests. Where there is no hypothesis, the statistic and the p-values are NaN."""

    statistic: Float[Array, " m"]
    df: Int[Array, " m"]
    pvalues: Float[Array, " m"]  # each on its own, and so at least 1 / (1 + draws)
    adjusted: Float[Array, " m"]  # by the step-down max-statistic test
    terms: Int[Array, ""]  # the number of terms in each sum, which bounds the statistic


class FitTest(NamedTuple):
    """One test for each band, and last one for all."""

    statistic: Float[Array, " B+1"]
    pvalues: Float[Array, " B+1"]
    converged: Bool[Array, " B"]


@kernel("series", brief=True)
def anchor_pattern(anchors: Int[Array, " k"], series: int) -> Float[Array, "N k"]:
    """The pattern in which the anchors' loadings form the identity and all others are free."""
    return jnp.full((series, len(anchors)), jnp.nan).at[anchors].set(jnp.eye(len(anchors)))


def white_noise_test(
    key: Array,
    x: Float[Array, "T N"],
    factors: int,
    edges: Edges,
    *,
    tested: Bool[Array, "B N"] | None = None,
    draws: int = 999,
    progress: Progress | None = None,
) -> FlipTest:
    """For each series, that the spectrum of its noise is the same in the ``tested`` bands: by default all."""
    space, left_out, _ = timing(principal_space(x, factors), default_max_delay(len(x)))
    covered = np.ones((len(edges), x.shape[1]), bool) if tested is None else tested
    return _calibrated(key, noise_evidence(space, left_out, edges, covered), draws, progress)


def instantaneous_test(
    key: Array,
    x: Float[Array, "T N"],
    pattern: Float[Array, "N k"],
    edges: Edges,
    *,
    tested: Bool[Array, "B Nk"] | None = None,
    anchored: bool = False,
    draws: int = 999,
    progress: Progress | None = None,
) -> FlipTest:
    """For each free loading, row by row, that it is real and the same in the ``tested`` bands.

    Args:
        pattern: NaN where a loading is free, and otherwise its value for standardised series, as from
            `anchor_pattern`. Each column must fix at least k loadings.
        anchored: Promises that all columns fix the same series, which is k times as fast.
    """
    pattern = _in_numbers(pattern)
    tested = _free(pattern, edges) if tested is None else tested
    evidence = loading_evidence(principal_space(x, pattern.shape[1]), pattern, edges, tested, anchored)
    return _calibrated(key, evidence, draws, progress)


def lead_lag_test(
    key: Array,
    x: Float[Array, "T N"],
    factors: int,
    *,
    max_delay: int | None = None,
    draws: int = 999,
    progress: Progress | None = None,
) -> FlipTest:
    """For each series, that it is related to the factors h periods earlier as to those h periods later."""
    found = timing(principal_space(x, factors), max_delay or default_max_delay(len(x)))
    return _calibrated(key, found.evidence, draws, progress, largest=True)


def every_family(
    key: Array,
    x: Float[Array, "T N"],
    pattern: Float[Array, "N k"],
    edges: Edges,
    *,
    anchored: bool = False,
    draws: int = 999,
) -> dict[str, FlipTest]:
    """``"white_noise"``, ``"loadings"`` and ``"lead_lag"`` over all bands, which share much of their work."""
    pattern = _in_numbers(pattern)
    principal = principal_space(x, pattern.shape[1])
    space, left_out, lags = timing(principal, default_max_delay(len(x)))
    noise = noise_evidence(space, left_out, edges, np.ones((len(edges), x.shape[1]), bool))
    loadings = loading_evidence(principal, pattern, edges, _free(pattern, edges), anchored)
    return {
        "white_noise": _calibrated(key, noise, draws),
        "loadings": _calibrated(key, loadings, draws),
        "lead_lag": _calibrated(key, lags, draws, largest=True),
    }


def goodness_of_fit(
    key: Array,
    x: Float[Array, "T N"],
    factors: int,
    edges: Edges,
    *,
    noise_floor: float = NOISE_FLOOR,
    draws: int = 999,
    progress: Progress | None = None,
) -> FitTest:
    """That no pair of series shares more than that many factors in any band.

    The model is fitted to the `calmed` panel, and the statistic is that of the worst pair.
    Every band needs more frequencies than there are series.
    """
    panel, starts = calmed(principal_space(x, factors)), default_starts(x.shape[1], factors)
    fitted = fit(band_spectra(panel, edges, compact=True), factors, starts=starts, noise_floor=noise_floor)
    terms, sums = misfit_terms(panel, fitted, edges)
    reached = map_draws(_misfit_reached, draws, key, terms, sums, chunk=_chunk(terms), progress=progress)
    return FitTest(*_fit_test(sums, reached.sum(0), draws), fitted.converged)


def _in_numbers(pattern: Any) -> Any:
    return pattern if (fixed := fixed_values(pattern)) is None else fixed


def _free(pattern: Array, edges: Edges) -> Array:
    return jnp.tile(jnp.isnan(pattern).reshape(1, -1), (len(edges), 1))


def _chunk(terms: Array) -> int:
    return chunk_size(16 * terms.size / len(terms) + 8 * len(terms), cpu_limit=128)


def _calibrated(
    key: Array, evidence: Evidence, draws: int, progress: Progress | None = None, largest: bool = False
) -> FlipTest:
    chunk = _chunk(evidence.terms)
    alone, together = map_draws(
        exceedances, draws, key, evidence, chunk=chunk, progress=progress, largest=largest
    )
    counts = alone.sum(0), together.sum(0)
    return _flip_test(evidence.statistic, evidence.df, *counts, draws, len(evidence.terms))


@kernel(brief=True)
def _flip_test(
    statistic: Array, df: Array, alone: Array, together: Array, draws: int, terms: int
) -> FlipTest:
    pvalues = (1 + alone) / jnp.where(jnp.isnan(statistic), statistic, 1 + draws)
    adjusted = stepdown_pvalues(comparable(statistic, df), together, draws)
    return FlipTest(statistic, df, pvalues, adjusted, jnp.int32(terms))


def _worst_pairs(sums: Float[Array, "*draws B 2 pairs"]) -> Float[Array, "*draws B+1"]:
    squares = (sums**2).sum(-2)
    return jnp.concatenate([squares, squares.sum(-2, keepdims=True)], -2).max(-1)


@kernel(brief=True)
def _misfit_reached(numbers: Array, key: Array, terms: Array, sums: Array) -> Array:
    return _worst_pairs(flipped_sums(numbers, key, terms)) >= _worst_pairs(sums)[None]


@kernel(brief=True)
def _fit_test(sums: Array, reached: Array, draws: int) -> tuple[Array, Array]:
    statistic = _worst_pairs(sums)
    return statistic, (1 + reached) / jnp.where(jnp.isnan(statistic), statistic, 1 + draws)
