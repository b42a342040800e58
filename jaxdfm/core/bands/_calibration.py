"""Draws of the test statistics under their hypotheses, by chunk kernels for `map_draws`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import draw_keys, is_traced, kernel
from jaxdfm.core.bands._covariance import (
    Covariance,
    anchored_covariance,
    dense_covariance,
    variances,
)
from jaxdfm.core.bands._families import coordinates, equality, family_test, null_model
from jaxdfm.core.bands._fit import fit
from jaxdfm.core.bands._linear import WaldTest
from jaxdfm.core.bands._model import BandModel, anchor, common_root, flatten
from jaxdfm.core.bands._pattern import Pattern, refit_pattern
from jaxdfm.core.bands._schedule import fit_shapes, map_in_cache, prepare_fit
from jaxdfm.core.bands._search import FactorFit
from jaxdfm.core.bands._spectra import draw_spectra


def normal_scores(statistic: Float[Array, "*draws m"], df: Int[Array, " m"]) -> Float[Array, "*draws m"]:
    """Wilson and Hilferty's transformation, which lets χ² statistics of unequal df compete in a maximum."""
    spread = jnp.broadcast_to(2 / (9 * df), statistic.shape).astype(statistic.dtype)
    return (jnp.cbrt(4.5 * spread * statistic) - 1 + spread) * lax.rsqrt(spread)


def _pseudo_moments(white: Array, size: Array, transform: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The mean of a band's pseudo-sample, and its estimated covariance. Rows past ``size`` are padding."""
    sample = jax.vmap(transform)(white)
    inside = (jnp.arange(len(white)) < size)[:, None, None]
    mean = (sample * inside).sum(0) / size
    centred = (sample - mean[None]) * inside
    return mean * jnp.sqrt(size), jnp.einsum("nmp,nmq->mpq", centred, centred) / size


@kernel("family", "sizes")
def pseudo_sample_draws(
    numbers: Int[Array, " draws"],
    key: Array,
    covariance: Covariance,
    tested: Bool[Array, "B m"],
    family: str,
    sizes: tuple[int, ...],
) -> Float[Array, "draws m"]:
    """Dickhaus and Pauly's bootstrap (section 4): Wald statistics of Gaussian samples around the estimate."""

    def one_band(key: Array, band: Covariance) -> tuple[Array, Array]:
        _, linear = jax.linearize(lambda model: coordinates(model, family), band.model)
        white = jax.random.normal(key, (max(sizes), len(flatten(band.model))), band.size.dtype)
        return _pseudo_moments(white, band.size, lambda row: linear(band.perturb(row)))

    def one_draw(key: Array) -> Array:
        return equality(*jax.vmap(one_band)(jax.random.split(key, len(sizes)), covariance), tested)[0].sum(0)

    return jax.vmap(one_draw)(draw_keys(key, numbers))


@kernel("sizes")
def linear_test_draws(
    numbers: Int[Array, " draws"], key: Array, test: WaldTest, sizes: tuple[int, ...]
) -> Float[Array, " draws"]:
    """The same bootstrap for one linear hypothesis."""
    values, vectors = jnp.linalg.eigh(test.shares)
    roots = vectors * jnp.sqrt(jnp.maximum(values, 0))[:, None]
    unused = jnp.diag(jnp.diagonal(test.shares.sum(0)) < 0.5)

    def one_band(white: Array, size: Array, root: Array) -> tuple[Array, Array]:
        return _pseudo_moments(white, size, lambda row: (root @ row)[None])

    def one_draw(key: Array) -> Array:
        white = jax.random.normal(key, (len(sizes), max(sizes), len(unused)), roots.dtype)
        means, covariances = jax.vmap(one_band)(white, jnp.asarray(sizes, roots.dtype), roots)
        gap = means.sum(0)[0]
        return gap @ jnp.linalg.solve(covariances.sum(0)[0] + unused, gap)

    return jax.vmap(one_draw)(draw_keys(key, numbers))


def refit_draws(
    numbers: Int[Array, " draws"],
    key: Array,
    covariance: Covariance,
    tested: Bool[Array, "B m"],
    noise_floor: Float[Array, ""],
    pattern: Pattern | None,
    family: str,
    statistic: str,
    sizes: tuple[int, ...],
) -> Float[Array, "draws m"]:
    """Statistics of fits to band spectra drawn with all tested hypotheses true. NaN if a fit fails.

    Called with concrete arrays, it compiles no fit: it runs the program that fitted the data.
    """
    if pattern is None and not is_traced(numbers) and np.asarray(numbers)[0] == 0:
        bands, series, factors = covariance.model.loadings.shape
        if max(sizes) >= series:
            prepare_fit((len(numbers), bands), series, factors, covariance.size.dtype)
        shapes = fit_shapes((len(numbers), bands), series, factors, covariance.size.dtype)
        _anchored_statistics.prepare(shapes, covariance, tested, family, statistic)  # type: ignore[attr-defined]
    common = family_test(covariance, tested, family, statistic).common
    truth, spectra = _null_spectra(numbers, key, covariance.model, tested, common, family, sizes)
    if pattern is not None:
        return _pattern_statistics(
            spectra, truth, covariance, tested, noise_floor, pattern, family, statistic
        )
    fitted = fit(spectra, truth.loadings.shape[-1], noise_floor=noise_floor)
    return _anchored_statistics(fitted, covariance, tested, family, statistic)


@kernel("family", "sizes", quick_compile=True)
def _null_spectra(
    numbers: Array,
    key: Array,
    model: BandModel,
    tested: Array,
    common: Array,
    family: str,
    sizes: tuple[int, ...],
) -> tuple[BandModel, Array]:
    truth = null_model(model, tested, common, family)
    root = common_root(truth)
    return truth, jax.vmap(lambda key: draw_spectra(key, root, truth.noise, sizes))(draw_keys(key, numbers))


@kernel("family", "statistic", quick_compile=True)
def _anchored_statistics(
    fitted: FactorFit, covariance: Any, tested: Array, family: str, statistic: str
) -> Array:
    def one_draw(fitted: FactorFit) -> Array:
        model = anchor(fitted, covariance.anchors[0])
        refitted = jax.vmap(anchored_covariance)(model, covariance.anchors, covariance.size)
        return jnp.where(
            fitted.converged.all(), family_test(refitted, tested, family, statistic).statistic, jnp.nan
        )

    return map_in_cache(one_draw, fitted)


@kernel("family", "statistic", quick_compile=True)
def _pattern_statistics(
    spectra: Array,
    truth: BandModel,
    covariance: Covariance,
    tested: Array,
    noise_floor: Array,
    pattern: Pattern,
    family: str,
    statistic: str,
) -> Array:
    def one_draw(spectra: Array) -> Array:
        fitted = lax.map(lambda band: refit_pattern(band[0], pattern, band[1], noise_floor), (spectra, truth))
        refitted = jax.vmap(dense_covariance, (0, None, 0))(fitted.model, pattern.free(), covariance.size)
        return jnp.where(
            fitted.converged.all(), family_test(refitted, tested, family, statistic).statistic, jnp.nan
        )

    return lax.map(one_draw, spectra)


@kernel()
def largest_error_draws(
    numbers: Int[Array, " draws"], key: Array, covariance: Covariance, chosen: Bool[Array, "B d"]
) -> Float[Array, " draws"]:
    """The largest standardised estimation error among the chosen parameters, under the normal limit."""
    spread = jnp.sqrt(jax.vmap(variances)(covariance))

    def one_draw(key: Array) -> Array:
        white = jax.random.normal(key, spread.shape, spread.dtype)
        errors = jax.vmap(lambda band, row: flatten(band.perturb(row)))(covariance, white)
        return jnp.where(chosen, abs(errors) / spread, 0).max()

    return jax.vmap(one_draw)(draw_keys(key, numbers))
