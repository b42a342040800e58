"""Running the scoring iteration to its end, for many matrices and from several starts."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdfm._runtime import on_cpu
from jaxdfm.core.bands._lanes import Split, inverse_diagonal, is_tiny
from jaxdfm.core.bands._scoring import State, initial, step

_CPU_LANES = 32
_STEPS_PER_TURN = 3
_SHORTEST_STEP = 1e-7
_PARTNERS = 512


def best_of_starts(
    coherency: Split, factors: int, starts: int, floor: Array, enough: Any, max_steps: Array
) -> State:
    """The best end point for each matrix. In input and result alike, the matrices are the first axis."""
    count, rows, series = coherency.re.shape

    def descend(noise: Array) -> State:
        return _best(_descend(coherency, noise, factors, floor, enough, max_steps), count)

    if rows < series:
        # Small, equal noise makes the first subspace that of the principal components.
        usual = jnp.full((count, series), 0.02, floor.dtype)
    else:
        # Jöreskog's start: a little under what the other series leave unexplained. The ridge allows for a
        # singular matrix.
        re, im = (jnp.moveaxis(part, 0, -1) for part in coherency)
        ridged = Split(re + 1e-4 * jnp.eye(series, dtype=re.dtype)[:, :, None], im)
        usual = (1 - factors / (2 * series)) / inverse_diagonal(ridged).T
    first = jnp.maximum(usual, floor)[:, None]
    return descend(first) if starts == 1 else _search(descend, coherency, first, factors, starts, floor)


def _descend(
    coherency: Split, noise: Array, factors: int, floor: Array, enough: Any, max_steps: Array
) -> State:
    """Run every start, ``noise[matrix, start]``, to its end. Fields come back with the jobs first.

    A batched loop would run until its slowest fit ends. Here a few lanes take turns on whichever jobs are
    unfinished, so each costs only its own steps. An accelerator gets all the jobs as lanes.
    """
    _, starts, series = noise.shape
    noise = noise.reshape(-1, series)
    jobs = len(noise)
    lanes = min(jobs, _CPU_LANES if is_tiny(series, factors) else 1) if on_cpu() else jobs
    span = np.random.default_rng(0).standard_normal((2, series, factors, 1)).astype(noise.dtype)
    first = initial(noise.T, Split(*jnp.broadcast_to(span, (2, series, factors, jobs))))

    def unfinished(state: State) -> Array:
        return ~(state.decrement < enough) & (state.length > _SHORTEST_STEP) & (state.steps < max_steps)

    def turn(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        states, current, waiting = carry
        held = jnp.minimum(current, jobs - 1)
        data = jax.tree.map(lambda a: jnp.moveaxis(a[held // starts], 0, -1), coherency)
        state = jax.tree.map(lambda a: jnp.moveaxis(a[held], 0, -1), states)
        state = lax.fori_loop(
            0, jnp.minimum(_STEPS_PER_TURN, max_steps), lambda _, s: step(data, s, floor), state
        )
        states = jax.tree.map(
            lambda a, new: a.at[current].set(jnp.moveaxis(new, -1, 0), mode="drop"), states, state
        )
        freed = (~unfinished(state) & (current < jobs)).astype(jnp.int32)
        current = jnp.where(freed, waiting + jnp.cumsum(freed) - 1, current)
        return states, current, waiting + freed.sum(dtype=jnp.int32)

    carry = (
        jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), first),
        jnp.arange(lanes, dtype=jnp.int32),
        jnp.int32(lanes),
    )
    return lax.while_loop(lambda carry: carry[1].min() < jobs, turn, carry)[0]


def _best(states: State, count: int) -> State:
    """Of each matrix's starts, the one with the least objective."""
    starts = len(states.objective) // count
    if starts == 1:
        return states
    winners = jnp.arange(count) * starts + states.objective.reshape(count, starts).argmin(1)
    return jax.tree.map(lambda a: a[winners], states)


def _search(
    descend: Callable[[Array], State], coherency: Split, first: Array, factors: int, starts: int, floor: Array
) -> State:
    """The best of a round of fresh starts and a round that varies the first round's best.

    Local optima differ in which series a factor locks on to, and those are series with a near twin. So a
    start puts some series' noise at the floor, preferring series that are very coherent with another.
    """
    count, _, series = first.shape
    size = -(-starts // 2)
    random = np.random.default_rng(1)
    luck = random.gumbel(size=(2, 1, size, series)).astype(first.dtype)
    retained = random.random((1, size, series)) < 1 - 1 / (factors + 1)
    picks = np.stack([factors - np.arange(size) % min(factors, 2), 1 + np.arange(size) % min(factors, 2)])
    preference = 2 * jnp.log(-jnp.log((1 - _closest(coherency) + floor) / (1 + 2 * floor)))

    def one_round(number: Array, best: State) -> State:
        locked = (number > 0) & (best.noise < 0.1)[:, None] & retained
        score = jnp.where(locked, -jnp.inf, preference[:, None] + jnp.asarray(luck)[number])
        cut = lax.top_k(score, factors)[0][:, np.arange(size), jnp.asarray(picks)[number] - 1]
        others = jnp.where(number > 0, jnp.maximum(best.noise, 0.2 * best.noise.mean(1, keepdims=True)), 0.5)
        noise = jnp.where(locked, best.noise[:, None], others[:, None])
        noise = jnp.where(score >= cut[:, :, None], floor, noise)
        found = descend(noise.at[:, :1].set(jnp.where(number > 0, noise[:, :1], first)))
        both = jax.tree.map(lambda a, b: jnp.stack([a, b], 1).reshape(2 * count, *a.shape[1:]), found, best)
        return _best(both, count)

    span = jnp.zeros((series, factors, count), first.dtype)
    nothing = jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), initial(first[:, 0].T, Split(span, span)))
    return lax.fori_loop(0, 2, one_round, nothing)


def _closest(coherency: Split) -> Array:
    """Each series' largest squared coherence with another, among the first few hundred."""
    matrices = lax.complex(*coherency)
    _, rows, series = matrices.shape
    some = matrices.conj().mT @ matrices[:, :, :_PARTNERS] if rows < series else matrices
    return jnp.minimum(
        (abs(some) ** 2 * (1 - jnp.eye(series, some.shape[2], dtype=coherency.re.dtype))[None]).max(2), 1
    )
