"""Random numbers addressed by position, the same in float32 and float64.

This is JAX's own generator, Threefry-2x32 with 20 rounds (Salmon et al., 2011). JAX runs its rounds as a
loop over whole arrays on the CPU; written out, they fuse into one vectorised pass that is several times
faster. Addressing by position also lets a block length be an array instead of a shape.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def random_words(key: PRNGKeyArray, positions: Int[Array, "..."], stream: int = 0) -> tuple[Array, Array]:
    """Two random 32-bit words for each position. Different streams are independent."""
    first, second = jax.random.key_data(key)[:2]
    schedule = (first, second, first ^ second ^ _PARITY)
    # Counters whose high word is 0 are those of jax.random.split and fold_in.
    high, low = first + np.uint32(stream + 1), positions.astype(jnp.uint32) + second
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            high = high + low
            low = high ^ ((low << bits) | (low >> (32 - bits)))
        high, low = high + schedule[group % 3], low + schedule[(group + 1) % 3] + group
    return high, low


def random_below(key: PRNGKeyArray, positions: Int[Array, "..."], bound: ArrayLike) -> Int[Array, "..."]:
    """Uniform integers in 0 … bound − 1: ⌊bound × u⌋ for a fraction u of 64 bits."""
    high, low = random_words(key, positions)
    bound = jnp.asarray(bound).astype(jnp.uint32)
    carry = _high_product(low, bound) > ~(high * bound)
    return (_high_product(high, bound) + carry).astype(jnp.int32)


def random_events(key: PRNGKeyArray, positions: Int[Array, "..."], chance: ArrayLike) -> Bool[Array, "..."]:
    """Events of the given probability, independent of `random_below` with the same key."""
    fraction = (random_words(key, positions, stream=1)[0] >> 8).astype(jnp.float32) * 2.0**-24
    return fraction < jnp.asarray(chance, jnp.float32)


def random_normals(key: PRNGKeyArray, positions: Int[Array, "..."]) -> Float[Array, "..."]:
    """Standard normals in float32, from 2²⁴ equally likely values that reach 5.4 on either side."""
    odd = 2 * (random_words(key, positions)[0] >> 8).astype(jnp.int32) + (1 - 2**24)
    return 2**0.5 * jax.lax.erf_inv(odd.astype(jnp.float32) * 2.0**-24)


def _high_product(left: Array, right: Array) -> Array:
    """The upper word of a product of 32-bit words, without the 64-bit integers that JAX may have off."""
    middle = (left >> 16) * (right & 0xFFFF) + (((left & 0xFFFF) * (right & 0xFFFF)) >> 16)
    crossed = (left & 0xFFFF) * (right >> 16) + (middle & 0xFFFF)
    return (left >> 16) * (right >> 16) + (middle >> 16) + (crossed >> 16)
