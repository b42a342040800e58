"""The covariance matrix of the estimate, from the observed information or as a sandwich."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdfm._arguments import choice
from jaxdfm._runtime import Progress, chunk_size, kernel, map_batch
from jaxdfm.core.dfm._fit import working_bytes
from jaxdfm.core.dfm._kalman import exact_loglik, loglik_terms, observations, slot_count
from jaxdfm.core.dfm._parameters import Parameters, as_array, checked, promoted
from jaxdfm.core.dfm._restrictions import Restrictions, movable, rotation_residuals
from jaxdfm.core.dfm._whittle import circular_loglik, refuse_gaps, without_real_frequencies

KINDS = ("information", "sandwich")


def covariance(
    params: Parameters,
    x: Float[ArrayLike, "T N"],
    model: Restrictions,
    *,
    kind: str = "information",
    likelihood: str = "exact",
    at_bound: Bool[ArrayLike, " N"] | None = None,
    max_gaps: int | None = None,
    progress: Progress | None = None,
) -> Float[Array, "P P"]:
    """The asymptotic covariance of a `fit`, in the order of ``jax.flatten_util.ravel_pytree(params)``.

    ``"information"`` is the inverse V of minus the Hessian, under the identification rule. ``"sandwich"``
    is V (Σ_t s_t s_tᵀ) V, with s_t the gradient of log p(x_t | the past), and allows shocks that are not
    Gaussian or not of constant variance. It takes these scores for a Whittle fit too, because scores by
    frequency miss the fourth cumulants.

    Parameters that are fixed, or belong to the noise of a series ``at_bound``, get zeros. All entries are
    NaN if the information is not positive definite. The other arguments are those of `fit`, and
    ``progress`` receives counts of finished rows: P for the information, and P more for the sandwich.
    """
    x = as_array(x)
    exact = choice("likelihood", likelihood, ("exact", "whittle")) == "exact"
    if not exact:
        refuse_gaps(x)
    size = sum(jnp.size(leaf) for leaf in checked(params, x, model))
    slots = slot_count(x, params.noise_dynamics.shape[1], max_gaps) or 0
    held: Any = np.zeros(x.shape[1], bool) if at_bound is None else as_array(at_bound)
    chunk = chunk_size(working_bytes(len(x), model, slots), cpu_limit=8, accelerator_limit=256)

    def rows(function: Any, **static: Any) -> Any:
        numbers = np.arange(size, dtype=np.int32)
        return map_batch(
            function, numbers, params, x, model, held, chunk=chunk, progress=progress, slots=slots, **static
        )

    scores = rows(_score_chunk) if choice("kind", kind, KINDS) == "sandwich" else None
    return _assemble(rows(_information_chunk, exact=exact), scores, params, model, held)


def _moves(params: Parameters, model: Restrictions, held: Array, vectors: Array) -> Array:
    """Each row projected on the directions in which the estimate can move."""
    unravel = ravel_pytree(params)[1]
    return jax.vmap(lambda vector: ravel_pytree(movable(unravel(vector), model, held))[0])(vectors)


def _derivatives(
    function: Any, numbers: Array, params: Parameters, model: Restrictions, held: Array
) -> Array:
    point, unravel = ravel_pytree(params)
    directions = _moves(params, model, held, jax.nn.one_hot(numbers, len(point), dtype=point.dtype))
    return jax.vmap(
        lambda direction: jax.jvp(lambda moved: function(unravel(moved)), (point,), (direction,))[1]
    )(directions)


@kernel("slots", "exact", quick_compile=True)
def _information_chunk(
    numbers: Array, params: Parameters, x: Array, model: Restrictions, held: Array, *, slots: int, exact: bool
) -> Array:
    params, x = promoted(params, x)
    if exact:
        score = jax.grad(partial(exact_loglik, data=observations(x, params.noise_dynamics.shape[1], slots)))
    else:
        score = jax.grad(partial(circular_loglik, x=without_real_frequencies(x)))
    rows = _derivatives(lambda moved: ravel_pytree(score(moved))[0], numbers, params, model, held)
    return -_moves(params, model, held, rows)


@kernel("slots", quick_compile=True)
def _score_chunk(
    numbers: Array, params: Parameters, x: Array, model: Restrictions, held: Array, *, slots: int
) -> Array:
    params, x = promoted(params, x)
    terms = partial(loglik_terms, data=observations(x, params.noise_dynamics.shape[1], slots))
    return _derivatives(terms, numbers, params, model, held)


@kernel(quick_compile=True)
def _assemble(
    information: Array, scores: Array | None, params: Parameters, model: Restrictions, held: Array
) -> Array:
    params, information = promoted(params, information)
    point, unravel = ravel_pytree(params)
    moves = partial(_moves, params, model, held)
    identity = jnp.eye(len(point), dtype=point.dtype)
    diagonal = jnp.where(jnp.diagonal(information) > 0, jnp.diagonal(information), 1)
    # The rule's gradients G supply the curvature that rotations lack, at the scale of the rest.
    rule = moves(jax.jacrev(lambda moved: rotation_residuals(unravel(moved), model).ravel())(point))
    lengths = jnp.sqrt((rule**2 / diagonal[None]).sum(axis=1))
    rule = rule / jnp.where(lengths > 0, lengths, 1)[:, None]
    projection = moves(identity)
    inverse = invert_information(
        information + rule.T @ rule + diagonal[:, None] * (identity - projection), projection
    )
    across = rule @ inverse
    constraints = across @ rule.T + jnp.diag((lengths == 0).astype(point.dtype))
    inverse = inverse - across.T @ jnp.linalg.solve(constraints, across)
    if scores is None:
        return inverse
    influence = inverse @ scores
    return influence @ influence.T


def invert_information(information: Float[Array, "P P"], right: Float[Array, "P k"]) -> Float[Array, "P k"]:
    """information⁻¹ right, or NaN if a parameter has next to no information that the others lack."""
    root = jnp.linalg.cholesky(information)
    own = jnp.diagonal(root) ** 2 / jnp.diagonal(information)
    regular = (own > jnp.finfo(own.dtype).eps ** 0.6).all()
    return jnp.where(regular, cho_solve((root, True), right), jnp.nan)
