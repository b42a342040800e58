"""From spectral matrices to the starts of the scoring iteration, and from its best end to a fit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core._lanes import inverse_diagonal, joined, parts, product
from jaxdfm.core.bands._scoring import State, initial

_PARTNERS = 512
# Every start runs until it promises a fall below _ROUGH. The best then goes on, and so does any other within
# _CLOSE of it, unless all its noise is within _SAME of the best's, which shows that it has the same goal.
_ROUGH = 1e-5
_CLOSE = 0.1
_SAME = 0.1


class FactorFit(NamedTuple):
    """A fit of S = loadings loadingsᴴ + diag(noise), in the units of the input, from `fit`.

    Attributes
    ----------
    loadings
        (…, N, k), complex: the principal axes, strongest first. Each has the phase that makes its largest
        noise-scaled entry positive.
    noise
        The diagonal ψ, (…, N).
    objective
        log det S + tr S⁻¹Ŝ, (…).
    converged
        Whether the tolerance was reached, (…).
    at_bound
        Whether ψ is at its lower bound, (…, N).
    steps
        The number of iterations, (…).
    """

    loadings: Complex[Array, "*batch N k"]  # principal axes, strongest first; see `leading_entries`
    noise: Float[Array, "*batch N"]
    objective: Float[Array, " *batch"]  # log det S + tr S⁻¹Ŝ
    converged: Bool[Array, " *batch"]
    at_bound: Bool[Array, "*batch N"]
    steps: Int[Array, " *batch"]


class Problem(NamedTuple):
    """Spectral matrices scaled to a unit diagonal."""

    coherency: Float[Array, "count rows 2 N"]  # the matrix or its root, with real and imaginary parts apart
    scale: Float[Array, "count N"]
    usual: Float[Array, "count N"]  # the noise of the first start
    closest: Float[Array, "count N"]  # each series' largest squared coherence with another


def power(spectra: Any) -> Float[Array, "*batch N"]:
    """The diagonal of Ŝ, from Ŝ or from its root."""
    if spectra.shape[-2] < spectra.shape[-1]:
        return (spectra.real**2 + spectra.imag**2).sum(-2)
    return spectra.real.diagonal(0, -2, -1)


def coherency_rows(rows: int, series: int) -> int:
    """A root with many rows is no quicker than its matrix, nor much smaller, and is replaced by it."""
    return series if 2 * series <= 3 * rows else rows


def as_problem(spectra: Complex[Array, "count rows N"], factors: int) -> Problem:
    """Scale the matrices, and find what their starts depend on."""
    _, rows, series = spectra.shape
    scale = jnp.sqrt(power(spectra))
    weight = (1 / scale)[:, None, :] * ((1 / scale)[:, :, None] if rows == series else 1)
    coherency = lax.complex(spectra.real * weight, spectra.imag * weight)
    if rows < series:
        # Small, equal noise makes the first subspace that of the principal components.
        usual = jnp.full_like(scale, 0.02)
        dense = coherency_rows(rows, series) == series
        columns = coherency.conj().mT @ (coherency if dense else coherency[:, :, :_PARTNERS])
        coherency = columns if dense else coherency
    else:
        # Jöreskog's start: a little under what the other series leave unexplained. The ridge allows for a
        # singular matrix.
        ridged = coherency + 1e-4 * jnp.eye(series, dtype=scale.dtype)[None]
        usual, columns = (1 - factors / (2 * series)) / inverse_diagonal(parts(ridged)).T, coherency
    coherences = (columns.real**2 + columns.imag**2)[:, :, : _PARTNERS if rows < series else None]
    closest = (coherences * (1 - jnp.eye(series, coherences.shape[2], dtype=scale.dtype))[None]).max(2)
    return Problem(jnp.stack([coherency.real, coherency.imag], 2), scale, usual, jnp.minimum(closest, 1))


def best_of_starts(
    descend: Callable[[State, Any], State],
    problem: Problem,
    factors: int,
    starts: int,
    floor: Any,
    enough: Any,
) -> State:
    """The best end of a round of fresh starts and a round that varies the first round's best.

    Local optima differ in which series a factor locks on to, and those are series with a near twin. So a
    start puts some series' noise at the floor, preferring series that are very coherent with another.
    ``descend(states, tolerance)`` runs states, held matrix by matrix, to their ends. A problem in NumPy
    arrays is handled in NumPy, so that the number of starts causes no compilation.
    """
    xp: Any = problem.usual.__array_namespace__()
    first = xp.maximum(problem.usual, floor)
    if starts == 1:
        return descend(initial(first, factors), enough)
    (count, series), size = first.shape, -(-starts // 2)
    random = np.random.default_rng(1)
    jitter = xp.asarray(random.gumbel(size=(2, 1, size, series)), first.dtype)
    retained = random.random((1, size, series)) < 1 - 1 / (factors + 1)
    alternate = np.arange(size) % min(factors, 2)
    picks = xp.asarray([factors - alternate, 1 + alternate])
    preference = 2 * xp.log(-xp.log((1 - problem.closest + floor) / (1 + 2 * floor)))
    rounds = np.tile(np.arange(2 * size) // size, count)

    def least(states: State) -> Any:
        return xp.arange(count) * 2 * size + states.objective.reshape(count, -1).argmin(1)

    def fresh(number: Any, best: Any) -> State:
        locked = (number > 0) & (best < 0.1)[:, None] & retained
        score = xp.where(locked, -np.inf, preference[:, None] + jitter[number])
        cut = xp.sort(score)[:, np.arange(size), series - picks[number]]
        others = xp.where(number > 0, xp.maximum(best, 0.2 * best.mean(1, keepdims=True)), 0.5)
        noise = xp.where(locked, best[:, None], others[:, None])
        noise = xp.where(score >= cut[:, :, None], floor, noise) + 0 * first[:, None]  # keeps a NaN
        noise = xp.where((number == 0) & (np.arange(size) == 0)[None, :, None], first[:, None], noise)
        return initial(xp.tile(noise, (1, 2, 1)).reshape(-1, series), factors)

    def one_pass(number: Any, states: State) -> State:
        winners = least(states)
        states = jax.tree.map(
            lambda new, old: xp.where((rounds == number).reshape(-1, *[1] * (old.ndim - 1)), new, old),
            fresh(xp.minimum(number, 1), states.noise[winners]),
            states,
        )
        leader = xp.repeat(winners, 2 * size)
        differs = abs(states.noise / states.noise[leader] - 1).max(1) > _SAME
        rival = differs & (states.objective < states.objective[leader] + _CLOSE)
        going = (number < 2) | rival | (leader == np.arange(len(rounds)))
        states = states._replace(length=going * states.length)
        return descend(states, xp.where(number == 2, enough, xp.maximum(enough, _ROUGH)))

    states = initial(xp.repeat(first, 2 * size, axis=0), factors)
    states = states._replace(length=0 * states.length)
    if is_traced(first):
        states = lax.fori_loop(0, 3, one_pass, states)
    else:
        states = one_pass(2, one_pass(1, one_pass(0, states)))
    winners = least(states)
    return jax.tree.map(lambda field: field[winners], states)


def leading_entries(array: Array, whitened: Complex[Array, "*batch N k"]) -> Complex[Array, "*batch 1 k"]:
    """From each column, the row where Ψ^(-1/2) L is largest. A fit makes that loading real and positive."""
    rows = (whitened.real**2 + whitened.imag**2).argmax(-2, keepdims=True)
    return jnp.take_along_axis(array, rows, -2)


@kernel(quick_compile=True)
def as_fit(end: tuple[State, Float[Array, "count N"]], floor: Array, enough: Array) -> FactorFit:
    """The loadings and noise at the iteration's end, scaled back."""
    best, scale = end
    basis, image = (jnp.moveaxis(field, 0, -1) for field in (best.basis, best.image))
    roots, rotation = jnp.linalg.eigh(joined(product(image, basis, adjoint=True)), symmetrize_input=False)
    axes = (rotation * jnp.sqrt(jnp.maximum(roots - 1, 0))[:, None])[:, :, ::-1]
    deviation = jnp.where(jnp.isfinite(best.objective)[:, None], scale * jnp.sqrt(best.noise), jnp.nan)
    # An eigenvalue below 1 adds no factor, so the fit gives back what the formula credited it with.
    absent = jnp.minimum(roots, 1)
    shortfall = (absent - 1 - jnp.log(absent)).sum(1)
    whitened = joined(product(parts(axes.conj().mT), basis)).conj().mT
    leading = leading_entries(whitened, whitened)
    return FactorFit(
        loadings=deviation[:, :, None] * whitened * jnp.sign(leading).conj(),
        noise=best.noise * scale**2,
        objective=best.objective + shortfall + 2 * jnp.log(scale).sum(1),
        converged=(best.decrement < enough) & (shortfall < enough),
        at_bound=best.noise <= floor,
        steps=best.steps.astype(jnp.int32),
    )
