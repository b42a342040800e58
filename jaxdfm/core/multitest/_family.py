"""One family of p-values in ascending order, which every stepwise procedure starts from."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

# Up to this size, comparing all pairs in one vectorised loop beats sorting and searching.
PAIRWISE_LIMIT = 128


class Family(NamedTuple):
    """The tests first, in ascending order; then an infinity for each NaN."""

    ordered: Float[Array, "m"]
    place: Int[Array, "m"]  # where each of the original p-values stands in ``ordered``
    tests: Float[Array, ""]

    @property
    def ranks(self) -> Float[Array, "m"]:
        return jnp.arange(1, len(self.ordered) + 1, dtype=self.ordered.dtype)


def sort_family(p: Float[Array, "m"]) -> Family:
    """Sort a family and count its tests."""
    values = jnp.where(jnp.isnan(p), jnp.inf, p)
    index = jnp.arange(len(p), dtype=jnp.int32)
    if len(p) <= PAIRWISE_LIMIT:
        other, own = values[:, None], values[None, :]
        before = (other < own) | ((other == own) & (index[:, None] < index[None, :]))
        place = before.sum(axis=0, dtype=jnp.int32)
        ordered = jnp.zeros_like(values).at[place].set(values, unique_indices=True)
    else:
        order = jnp.argsort(values, stable=False)
        place = jnp.zeros_like(index).at[order].set(index, unique_indices=True)
        ordered = values[order]
    return Family(ordered, place, count_tests(p))


def count_tests(p: Float[Array, "m"]) -> Float[Array, ""]:
    """How many entries are not NaN."""
    return (~jnp.isnan(p)).sum(dtype=jnp.int32).astype(p.dtype)
