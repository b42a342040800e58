"""The two recursions of `_chain` as associative scans, whose sequential depth grows with log T.

Period by period, one long panel would leave an accelerator idle. Here each round joins every stretch of
periods to the equally long one before it (Hillis and Steele's scan). That takes about log T times the
work, so a CPU, and a batch that fills the device by itself, keep the sequential form.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from jaxdfm._runtime import on_cpu
from jaxdfm.core._small import solve_positive

_FEWEST_STEPS = 32
_LARGEST_BATCH = 32


def either(doubling: Callable[..., Any], sequential: Callable[..., Any], *arrays: Array) -> Any:
    """The result of whichever form suits the device, the number of steps and any ``vmap`` around the call."""
    if on_cpu() or len(arrays[0]) < _FEWEST_STEPS:
        return sequential(*arrays)

    def within(batch: int, few: Callable[..., Any], many: Callable[..., Any]) -> Any:
        chosen = custom_vmap(few if batch <= _LARGEST_BATCH else many)

        @chosen.def_vmap
        def batched(size: int, mapped: list[bool], *arrays: Array) -> tuple[Any, Any]:
            axes = [0 if one else None for one in mapped]
            result = within(batch * size, jax.vmap(few, tuple(axes)), jax.vmap(many, tuple(axes)))(*arrays)
            return result, jax.tree.map(lambda _: True, result)

        # `custom_vmap` has no reverse mode. The likelihood's gradient does not come this way: it is a value
        # of the smoother.
        differentiable = jax.custom_jvp(chosen)
        differentiable.defjvp(partial(jax.jvp, chosen.fun))
        return differentiable

    return within(1, doubling, sequential)(*arrays)


def filter_by_doubling(
    sequential: Callable[[Array], Array], block: int, potentials: Float[Array, "steps n n"]
) -> Array:
    """What the ``sequential`` filter gives, from running it on all runs of L steps at once.

    A run's potentials involve its own L blocks and those of the run before. Two neighbouring stretches are
    joined by integrating out the blocks between them, which no other stretch involves. So every matrix that
    is factorised is a precision given other blocks, and positive definite even if single potentials are not.
    """
    steps, size, _ = potentials.shape
    width = size - 1 - block
    lags = width // block
    runs = jnp.pad(potentials, ((0, -steps % lags), (0, 0), (0, 0))).reshape(-1, lags, size, size)
    # Stretches are potentials on (1, the newest L blocks, the L blocks before the stretch).
    stretches = sum(_spread(runs[:-1, lag], 1, (lags - 1 - lag) * block, lag * block) for lag in range(lags))

    def join(earlier: Array, later: Array, real: Array) -> Array:
        between = _spread(later, 1 + width, width, 0) + _spread(_swapped(earlier, width), 1, width, 0)
        return _integrated(between, width, real)

    carried = _integrated(_prefixes(join, stretches), width, np.ones(len(runs) - 1, bool))
    runs = runs.at[1:, 0].add(_spread(carried, 1, block, 0))
    # The last run is filled up with steps that can be factorised.
    filler = (np.arange(runs.shape[0] * lags) >= steps).reshape(-1, lags, 1, 1) * np.eye(size)
    windows = jax.vmap(sequential)(runs + filler.astype(runs.dtype))
    return windows.reshape(-1, *windows.shape[2:])[:steps]


def moments_by_doubling(
    regression: Float[Array, "steps d n-d"], spread: Float[Array, "steps d d"]
) -> Float[Array, "steps n n"]:
    """E[w_t w_tᵀ]. Backwards in time a window is a linear function of the next, plus independent noise."""
    steps, block, kept = regression.shape
    identity = jnp.broadcast_to(jnp.eye(kept, dtype=spread.dtype), (steps, kept, kept))
    window, noise = jnp.concatenate([identity, regression], 1), _spread(spread, 0, kept, 0)
    earlier = np.r_[0, block + 1 : kept + block]

    def join(later: tuple[Array, Array], own: tuple[Array, Array], _: Array) -> tuple[Array, Array]:
        return own[0] @ later[0], own[0] @ later[1] @ own[0].mT + own[1]

    maps = (window[:0:-1, earlier], noise[:0:-1, earlier][:, :, earlier])
    slopes, variance = _prefixes(join, maps)
    # The last blocks are standard normal fillers.
    later = jnp.concatenate([(slopes @ slopes.mT + variance)[::-1], identity[:1]])
    moments = window @ later @ window.mT + noise
    return (moments + moments.mT) / 2


def _prefixes(join: Callable[[Any, Any, Array], Any], items: Any) -> Any:
    """Each item joined to all before it. ``join`` is told which pairs are real, and the rest is discarded."""
    count = len(jax.tree.leaves(items)[0])

    def one_round(items: Any, distance: Array) -> tuple[Any, None]:
        real = jnp.arange(count) >= distance
        joined = join(jax.tree.map(lambda item: jnp.roll(item, distance, 0), items), items, real)
        return jax.tree.map(partial(jnp.where, real[:, None, None]), joined, items), None

    return jax.lax.scan(one_round, items, 2 ** jnp.arange(max(count - 1, 0).bit_length()))[0]


def _spread(matrices: Array, place: int, inside: int, after: int) -> Array:
    """With ``inside`` rows and columns of zeros put in at ``place``, and ``after`` more at the end."""
    for axis in (1, 2):
        first, rest = jnp.split(matrices, [place], axis)
        first, rest = (
            jnp.pad(part, [(0, extra * (other == axis)) for other in range(3)])
            for part, extra in ((first, inside), (rest, after))
        )
        matrices = jnp.concatenate([first, rest], axis)
    return matrices


def _swapped(stretches: Array, width: int) -> Array:
    """With the two groups of blocks in the other order."""
    order = np.r_[0, 1 + width : 1 + 2 * width, 1 : 1 + width]
    return stretches[:, order][:, :, order]


def _integrated(potentials: Array, width: int, real: Any) -> Array:
    """The potentials once their last ``width`` variables are integrated out, up to a constant."""
    own = jnp.where(
        real[:, None, None], potentials[:, -width:, -width:], np.eye(width, dtype=potentials.dtype)[None]
    )
    cross = potentials[:, -width:, :-width]
    rest = potentials[:, :-width, :-width] - cross.mT @ solve_positive(own, cross)[1]
    return ((rest + rest.mT) / 2).at[:, 0, 0].set(0)
