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
    """A family of m tests. Where there is no hypothesis, the statistic and the p-values are NaN.

    Attributes
    ----------
    statistic
        Each test's self-normalised statistic, (m,).
    df
        Its number of restrictions, (m,).
    pvalues
        Of each test on its own, and so at least 1 / (1 + draws), (m,).
    adjusted
        For the family-wise error rate, by the step-down max-statistic test, (m,).
    terms
        The number of terms in each sum, which bounds the statistic.
    """

    statistic: Float[Array, " m"]
    df: Int[Array, " m"]
    pvalues: Float[Array, " m"]  # each on its own, and so at least 1 / (1 + draws)
    adjusted: Float[Array, " m"]  # by the step-down max-statistic test
    terms: Int[Array, ""]  # the number of terms in each sum, which bounds the statistic


class FitTest(NamedTuple):
    """Goodness of fit: one test for each of B bands, and last one for all.

    Attributes
    ----------
    statistic
        That of the pair of series that shares most beyond the factors, (B + 1,).
    pvalues
        (B + 1,).
    converged
        Whether the fit behind each band's test converged, (B,).
    """

    statistic: Float[Array, " B+1"]
    pvalues: Float[Array, " B+1"]
    converged: Bool[Array, " B"]


@kernel("series", brief=True)
def anchor_pattern(anchors: Int[Array, " k"], series: int) -> Float[Array, "N k"]:
    """The pattern in which the anchors' loadings form the identity and all others are free.

    Parameters
    ----------
    anchors
        The anchors' positions, (k,).
    series
        The number of series N; static.

    Returns
    -------
    Array
        (N, k), for `instantaneous_test` and `every_family`. An array holds no words, so NaN stands for
        ``"free"``.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import robust
    >>> robust.anchor_pattern(np.array([1]), 3).tolist()
    [[nan], [1.0], [nan]]
    """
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
    """Test, for each series, that the spectrum of its noise is the same in all bands.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    factors
        The number of factors k; static.
    edges
        The B bands, as from `equal_bands`; static.
    tested
        (B, N): the bands to compare for each series. By default all.
    draws
        The number of random sign patterns; static.
    progress
        Is called with the number of draws in each chunk that is done.

    Returns
    -------
    FlipTest
        A test for each series.

    Notes
    -----
    The test is jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import bands, robust
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> key, x, edges = jax.random.key(0), demo_panel(0).to_numpy(), bands.equal_bands(600, 5)
    >>> with jax.enable_x64(True):
    ...     test = robust.white_noise_test(key, x, 2, edges)
    >>> print(np.asarray(test.adjusted)[[2, 3]].round(2))  # the second of these has coloured noise
    [1. 0.]
    """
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
    """Test, for each free loading, that it is real and the same in all bands.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    pattern
        (N, k): ``"free"`` for a free loading and a number for a fixed one, for standardised series; or what
        `anchor_pattern` gives, which may be traced. Each column must fix at least k loadings.
    edges
        The B bands, as from `equal_bands`; static.
    tested
        (B, Nk): the bands to compare for each loading, row by row. By default all, for the free loadings.
    anchored
        Promises that all columns of ``pattern`` fix the same series, which is k times as fast.
    draws
        The number of random sign patterns; static.
    progress
        Is called with the number of draws in each chunk that is done.

    Returns
    -------
    FlipTest
        Nk tests, row by row, with NaN for the fixed loadings.

    Notes
    -----
    The test is jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import bands, robust
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> key, x, edges = jax.random.key(0), demo_panel(0).to_numpy(), bands.equal_bands(600, 5)
    >>> with jax.enable_x64(True):
    ...     pattern = np.asarray(robust.anchor_pattern(bands.choose_anchors(x, 2), 30))
    ...     test = robust.instantaneous_test(key, x, pattern, edges, anchored=True)
    >>> np.flatnonzero((np.asarray(test.adjusted).reshape(30, 2) <= 0.05).any(axis=1)).tolist()
    [7, 16]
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
    """Test, for each series, that it moves neither before nor after the factors.

    Such a series is related to the factors h periods earlier as it is to those h periods later.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    factors
        The number of factors k; static.
    max_delay
        The longest lead or lag to look for; static. By default T / 25, from 1 to 6 periods.
    draws
        The number of random sign patterns; static.
    progress
        Is called with the number of draws in each chunk that is done.

    Returns
    -------
    FlipTest
        A test for each series, by its largest statistic over h.

    Notes
    -----
    The test is jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import robust
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> with jax.enable_x64(True):
    ...     test = robust.lead_lag_test(jax.random.key(0), demo_panel(0).to_numpy(), 2)
    >>> np.flatnonzero(np.asarray(test.adjusted) <= 0.05).tolist()
    [7, 16]
    """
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
    """The tests of noise, loadings and timing over all bands, in one call that shares their work.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    pattern
        (N, k): ``"free"`` for a free loading and a number for a fixed one, for standardised series; or what
        `anchor_pattern` gives, which may be traced. Each column must fix at least k loadings.
    edges
        The B bands, as from `equal_bands`; static.
    anchored
        Promises that all columns of ``pattern`` fix the same series, which is k times as fast.
    draws
        The number of random sign patterns; static.

    Returns
    -------
    dict[str, FlipTest]
        The results of `white_noise_test`, `instantaneous_test` and `lead_lag_test`, under ``"white_noise"``,
        ``"loadings"`` and ``"lead_lag"``.

    Notes
    -----
    The tests are jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import bands, robust
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> key, x, edges = jax.random.key(0), demo_panel(0).to_numpy(), bands.equal_bands(600, 5)
    >>> pattern = [[1, 0], [0, 1]] + [["free", "free"]] * 28
    >>> with jax.enable_x64(True):
    ...     tests = robust.every_family(key, x, pattern, edges, anchored=True)
    >>> np.flatnonzero(np.asarray(tests["lead_lag"].adjusted) <= 0.05).tolist()
    [7, 16]
    """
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
    """Test that, in every band, no pair of series shares more than k factors.

    The model is fitted to the panel divided by its volatility, and the statistic is that of the worst pair.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    factors
        The number of factors k; static.
    edges
        The B bands; static. Each needs more frequencies than there are series.
    noise_floor
        The least share of a series' spectrum that its noise may have.
    draws
        The number of random sign patterns; static.
    progress
        Is called with the number of draws in each chunk that is done.

    Returns
    -------
    FitTest
        A test for each band, and last one for all.

    Notes
    -----
    The test is jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import bands, robust
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> key, x, edges = jax.random.key(0), demo_panel(0).to_numpy(), bands.equal_bands(600, 5)
    >>> x = x + np.outer(np.random.default_rng(0).normal(size=600), np.arange(30) < 2)  # shared by two
    >>> with jax.enable_x64(True):
    ...     test = robust.goodness_of_fit(key, x, 2, edges)
    >>> print(np.asarray(test.pvalues)[-1] <= 0.05)
    True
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
