"""Maximum-likelihood factor analysis of batches of Hermitian matrices, from one start or several."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from jaxdfm._runtime import chunk_size, is_traced, kernel, map_batch, on_cpu, workers
from jaxdfm.core.bands._lanes import Split, is_tiny
from jaxdfm.core.bands._search import best_of_starts

NOISE_FLOOR = 0.005
MAX_STEPS = 1000


class FactorFit(NamedTuple):
    """S = loadings loadingsᴴ + diag(noise), in the units of the input."""

    loadings: Complex[Array, "*batch N k"]  # principal axes, strongest first, each up to a phase
    noise: Float[Array, "*batch N"]
    objective: Float[Array, " *batch"]  # log det S + tr S⁻¹Ŝ
    converged: Bool[Array, " *batch"]
    at_bound: Bool[Array, "*batch N"]
    steps: Int[Array, " *batch"]


def fit(
    spectra: Complex[ArrayLike, "*batch n N"],
    factors: int,
    *,
    starts: int = 1,
    noise_floor: ArrayLike = NOISE_FLOOR,
    tolerance: float | None = None,
    max_steps: int = MAX_STEPS,
) -> FactorFit:
    """Minimise log det S + tr S⁻¹Ŝ over S = LLᴴ + diag(ψ), with ψ_i ≥ ``noise_floor`` · Ŝ_ii.

    Concrete input is spread over all cores or devices. The fit has no derivative; `discrepancy` has.

    Args:
        spectra: Hermitian matrices Ŝ. With fewer rows than columns they are roots Z of Ŝ = ZᴴZ, and no
            N × N array is formed.
        factors: The number of columns of L; static under ``jit``.
        starts: How many starts to take the best of; static. The first is Jöreskog's.
        tolerance: Stop once the gradient promises a smaller fall. Default: 1e-8, or 1e-5 in float32.
    """
    spectra = spectra if isinstance(spectra, np.ndarray) else jnp.asarray(spectra)
    rows, series = spectra.shape[-2:]
    if not 1 <= factors < series or rows > series or starts < 1:
        raise ValueError(
            f"Need spectra of shape (…, N, N), 1 ≤ factors < N and starts ≥ 1; got shape {spectra.shape}, "
            f"factors={factors} and starts={starts}."
        )
    if tolerance is None:
        tolerance = 1e-8 if jnp.finfo(jnp.result_type(spectra, float)).bits == 64 else 1e-5
    arguments = (spectra, noise_floor, tolerance, max_steps)
    if is_traced(arguments):
        return _traced_fit(factors, starts)(*arguments)
    return jax.device_put(_fit_batch(*arguments, factors=factors, starts=starts))


def _fit_batch(spectra: Any, *controls: ArrayLike, factors: int, starts: int) -> FactorFit:
    *batch, rows, series = spectra.shape
    traced = is_traced(spectra, controls)
    flat = (spectra if traced else np.asarray(spectra)).reshape(-1, rows, series)
    count = len(flat)
    if count == 0:
        flat = np.ones((1, rows, series), flat.dtype)
    chunk = chunk_size(
        fit_bytes(rows, series, factors, starts),
        cpu_limit=2048 if is_tiny(series, factors) else max(1, 16 // starts),
    )
    # Chunks of equal size, and enough of them for every core.
    chunks = max(-(-len(flat) // chunk), 1 if traced else workers())
    result = map_batch(
        _fit_chunk, flat, *controls, chunk=-(-len(flat) // chunks), factors=factors, starts=starts
    )
    return jax.tree.map(lambda a: a[:count].reshape((*batch, *a.shape[1:])), result)


@cache
def _traced_fit(factors: int, starts: int) -> Callable[..., FactorFit]:
    """`_fit_batch`, with a ``vmap`` that adds to its batch: a batched loop would wait for its slowest fit."""

    @custom_vmap
    def traced(spectra: Array, *controls: Array) -> FactorFit:
        return _fit_batch(spectra, *controls, factors=factors, starts=starts)

    @traced.def_vmap
    def batched(size: int, mapped: list[bool], *arguments: Array) -> tuple[FactorFit, FactorFit]:
        if any(mapped[1:]):
            rows = [
                a if m else jnp.broadcast_to(a, (size, *jnp.shape(a)))
                for a, m in zip(arguments, mapped, strict=True)
            ]
            result = lax.map(lambda row: traced(*row), rows)
        else:
            result = traced(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return traced


def fit_bytes(rows: int, series: int, factors: int, starts: int = 1) -> int:
    """The working memory of one fit."""
    copies = 1 if on_cpu() else starts
    return 16 * series * (rows * (3 + copies) + starts * 8 * factors + copies * factors**2)


def power(spectra: Complex[Array, "*batch n N"]) -> Float[Array, "*batch N"]:
    """The diagonal of Ŝ, from Ŝ or from its root."""
    if spectra.shape[-2] < spectra.shape[-1]:
        return (spectra.real**2 + spectra.imag**2).sum(-2)
    return jnp.diagonal(spectra.real, axis1=-2, axis2=-1)


@kernel("factors", "starts")
def _fit_chunk(
    spectra: Array, floor: Array, enough: Array, max_steps: Array, factors: int, starts: int
) -> FactorFit:
    spectra = spectra.astype(jnp.result_type(spectra.dtype, jnp.complex64))
    _, rows, series = spectra.shape
    scale = jnp.sqrt(power(spectra))
    weight = (1 / scale)[:, None, :] * ((1 / scale)[:, :, None] if rows == series else 1)
    coherency = Split(spectra.real * weight, spectra.imag * weight)
    floor = jnp.asarray(floor, scale.dtype)

    best = best_of_starts(coherency, factors, starts, floor, enough, max_steps)

    roots, rotation = jnp.linalg.eigh(lax.complex(*best.inner), symmetrize_input=False)
    axes = (rotation * jnp.sqrt(jnp.maximum(roots - 1, 0))[:, None])[:, :, ::-1]
    loadings = (scale * jnp.sqrt(best.noise))[:, :, None] * (lax.complex(*best.basis) @ axes)
    # An eigenvalue below 1 adds no factor, so the fit gives back what the formula credited it with.
    absent = jnp.minimum(roots, 1)
    shortfall = (absent - 1 - jnp.log(absent)).sum(1)
    return FactorFit(
        loadings=loadings,
        noise=best.noise * scale**2,
        objective=best.objective + shortfall + 2 * jnp.log(scale).sum(1),
        converged=(best.decrement < enough) & (shortfall < enough),
        at_bound=best.noise <= floor,
        steps=best.steps.astype(jnp.int32),
    )
