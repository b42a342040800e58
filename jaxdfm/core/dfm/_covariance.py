"""The covariance matrix of the estimate, from the observed information or as a sandwich."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxdfm._runtime import kernel
from jaxdfm.core.dfm._fit import Task, log_likelihood
from jaxdfm.core.dfm._kalman import loglik_terms, prepared
from jaxdfm.core.dfm._parameters import AnyParameters, promoted
from jaxdfm.core.dfm._prior import Prior, log_prior
from jaxdfm.core.dfm._restrictions import Restrictions, movable, rotation_residuals

KINDS = ("information", "sandwich")


def _moves(params: AnyParameters, model: Restrictions, held: Array, vectors: Array) -> Array:
    """Each row projected on the directions in which the estimate can move."""
    unravel = ravel_pytree(params)[1]
    return jax.vmap(lambda vector: ravel_pytree(movable(unravel(vector), model, held))[0])(vectors)


def _derivatives(
    function: Any, numbers: Array, params: AnyParameters, model: Restrictions, held: Array
) -> Array:
    point, unravel = ravel_pytree(params)
    directions = _moves(params, model, held, jax.nn.one_hot(numbers, len(point), dtype=point.dtype))
    return jax.vmap(
        lambda direction: jax.jvp(lambda moved: function(unravel(moved)), (point,), (direction,))[1]
    )(directions)


@kernel(quick_compile=True)
def information_rows(numbers: Array, task: Task, held: Array, prior: Prior | None) -> Array:
    """These rows of minus the Hessian at the task's start, with the noise of the series ``held`` fixed."""
    params, x = promoted(task.start, task.x)
    loglik = log_likelihood(x, task.plan, params)
    score = jax.grad(lambda moved: loglik(moved) + log_prior(prior, moved, task.model))
    rows = _derivatives(lambda moved: ravel_pytree(score(moved))[0], numbers, params, task.model, held)
    return -_moves(params, task.model, held, rows)


@kernel(quick_compile=True)
def score_rows(numbers: Array, task: Task, held: Array) -> Array:
    """For each of these parameters, the derivative of log p(x_t | the past) in every period."""
    assert task.plan is not None
    params, data = prepared(task.start, task.x, task.plan)
    return _derivatives(lambda moved: loglik_terms(moved, data), numbers, params, task.model, held)


@kernel(brief=True)
def assemble(
    information: Array, scores: Array | None, params: AnyParameters, model: Restrictions, held: Array
) -> Array:
    """The covariance under the identification rule, from all the rows."""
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
