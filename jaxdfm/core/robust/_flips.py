"""Self-normalised sums, and their law under random signs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import draw_keys, kernel
from jaxdfm.core.multitest import stepdown_exceedances
from jaxdfm.core.robust._filters import ratio


class Evidence(NamedTuple):
    """For m hypotheses, G terms with d coordinates whose squares sum to one, or to zero where unused."""

    terms: Float[Array, "G d m"]
    statistic: Float[Array, " m"]  # NaN where there is no hypothesis
    df: Int[Array, " m"]


def orthonormal(terms: Float[Array, "G d m"]) -> Float[Array, "G d m"]:
    """Gram–Schmidt over the coordinates. The squared length of the sum is then Hotelling's sᵀ(Σ ggᵀ)⁻¹s."""
    negligible = jnp.finfo(terms.dtype).eps * (terms**2).sum(0)

    def step(place: Array, terms: Array) -> Array:
        column = terms[:, place]
        length = (column**2).sum(0)
        unit = column * jnp.sqrt(ratio(length > negligible[place], length))[None]
        later = (jnp.arange(terms.shape[1]) > place)[:, None]
        shares = (terms * unit[:, None]).sum(0) * later
        return (terms - unit[:, None] * shares[None]).at[:, place].set(unit)

    return lax.fori_loop(0, terms.shape[1], step, terms)


def against_first(terms: Float[Array, "G B m"], tested: Bool[Array, "B m"]) -> Float[Array, "G B-1 m"]:
    """The contrasts of the tested bands with the first of them. Other bands give zeros."""
    first = (tested & (tested.cumsum(0) == 1))[None]
    return ((terms - (terms * first).sum(1, keepdims=True)) * tested[None])[:, 1:]


def flipped_sums(numbers: Int[Array, " draws"], key: Array, terms: Float[Array, "G ..."]) -> Array:
    """For each draw, the sum of the terms with one random sign for each, shared by all hypotheses."""
    words = jax.vmap(lambda key: jax.random.bits(key, (-(-len(terms) // 32),), jnp.uint32))(
        draw_keys(key, numbers)
    )
    bits = (words[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)[None, None]) & 1
    signs = 1 - 2 * bits.reshape(len(numbers), -1)[:, : len(terms)].astype(terms.dtype)
    return jnp.tensordot(signs, terms, 1)


def comparable(statistic: Float[Array, "*draws m"], df: Int[Array, " m"]) -> Float[Array, "*draws m"]:
    """A statistic over the χ² quantile that lies three normal deviations out, by Wilson and Hilferty."""
    spread = 2 / (9 * jnp.maximum(df, 1).astype(statistic.dtype))
    return statistic * jnp.broadcast_to(spread / (1 - spread + 3 * jnp.sqrt(spread)) ** 3, statistic.shape)


@kernel("largest", brief=True)
def exceedances(
    numbers: Int[Array, " draws"], key: Array, evidence: Evidence, largest: bool
) -> tuple[Bool[Array, "draws m"], Bool[Array, "draws m"]]:
    """Whether each draw reaches each statistic: alone, and as the maximum of Romano and Wolf's step-down.

    A statistic is the sum of its coordinates' squares or, with ``largest``, the largest square.
    """
    squares = flipped_sums(numbers, key, evidence.terms) ** 2
    null = squares.max(1) if largest else squares.sum(1)
    together = stepdown_exceedances(
        comparable(evidence.statistic, evidence.df), comparable(null, evidence.df)
    )
    return null >= evidence.statistic[None], together
