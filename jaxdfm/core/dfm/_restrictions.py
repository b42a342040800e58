"""Which parameters a fit may move, and the rule that fixes the factors' rotation, order and signs."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError
from jaxdfm.core.dfm._parameters import Parameters


class Restrictions(NamedTuple):
    """A model to fit; build it with `restrictions`.

    These are arrays and not static settings, so all models of the same shape share one compilation.

    Attributes:
        loadings, dynamics, noise_dynamics: True where the parameter is free, False where it is zero.
        scalar_noise: Whether all series share one noise variance.
        nested: [j, k] says that every free loading of factor j is free for factor k too.
        rotations: [j, k] says that the restrictions allow rotating factors j and k into each other.
    """

    loadings: Bool[Array, "s+1 N r"]
    dynamics: Bool[Array, "p r r"]
    noise_dynamics: Bool[Array, "N q"]
    scalar_noise: Bool[Array, ""]
    nested: Bool[Array, "r r"]
    rotations: Bool[Array, "r r"]


def restrictions(
    series: int,
    factors: int,
    order: int = 1,
    *,
    noise: str = "diagonal",
    noise_order: int = 0,
    dynamics: str = "full",
    loading_lags: int = 0,
    pattern: Any = None,
) -> Restrictions:
    """Describe a model to fit.

    Args:
        series: N.
        factors: r, at most N.
        order: p, the order of the factors' VAR. With 0 the factors are white noise.
        noise: ``"diagonal"`` for a variance for each series, ``"scalar"`` for one in all.
        noise_order: q, the order of each series' autoregressive noise.
        dynamics: ``"full"``, or ``"diagonal"`` for independent factors.
        loading_lags: s, the number of lagged factors that the series load on.
        pattern: (N, r) or (s + 1, N, r), true where a loading is free and false where it is zero.
    """
    series, factors = integer("series", series), integer("factors", factors)
    order, noise_order = integer("order", order, 0), integer("noise_order", noise_order, 0)
    if factors > series:
        raise InputError(f"factors is {factors}, but there are only {series} series. Ask for fewer factors.")
    loadings = _free_loadings(pattern, (integer("loading_lags", loading_lags, 0) + 1, series, factors))
    full = choice("dynamics", dynamics, ("full", "diagonal")) == "full"
    coupled = np.eye(factors, dtype=bool) | full
    support = loadings.reshape(-1, factors).astype(int)
    nested = support.T @ (1 - support) == 0
    fields: tuple[Any, ...] = (
        loadings,
        np.tile(coupled, (order, 1, 1)),
        np.ones((series, noise_order), bool),
        np.array(choice("noise", noise, ("diagonal", "scalar")) == "scalar"),
        nested,
        nested & nested.T & (coupled | (order == 0)),
    )
    return Restrictions(*fields)


def padded(model: Restrictions, factors: int, order: int) -> Restrictions:
    """The same model in the shapes of a larger one. The added factors are idle: no series loads on them."""
    extra = factors - len(model.nested)
    fields: dict[str, Any] = {
        "loadings": np.pad(model.loadings, ((0, 0), (0, 0), (0, extra))),
        "dynamics": np.pad(model.dynamics, ((0, order - len(model.dynamics)), (0, extra), (0, extra))),
        "nested": np.pad(model.nested, (0, extra)) | np.eye(factors, dtype=bool),
        "rotations": np.pad(model.rotations, (0, extra)) | np.eye(factors, dtype=bool),
    }
    return model._replace(**fields)


def parameter_count(model: Restrictions) -> int:
    """The dimension of the model: its free parameters, less the rotations that change no distribution."""
    variances = 1 if model.scalar_noise else len(model.noise_dynamics)
    free = sum(int(np.sum(mask)) for mask in (model.loadings, model.dynamics, model.noise_dynamics))
    return free + variances - int(np.triu(model.rotations, 1).sum())


def projected(change: Parameters, model: Restrictions) -> Parameters:
    """The nearest parameters, or change of parameters, that the restrictions allow."""
    variance = change.noise_variance
    return Parameters(
        jnp.where(model.loadings, change.loadings, 0),
        jnp.where(model.dynamics, change.dynamics, 0),
        jnp.where(model.scalar_noise, variance.mean(), variance),
        jnp.where(model.noise_dynamics, change.noise_dynamics, 0),
    )


def movable(change: Parameters, model: Restrictions, at_bound: Bool[Array, " N"]) -> Parameters:
    """`projected`, with the noise of the series on the variance floor held where it is."""
    change = projected(change, model)
    return change._replace(
        noise_variance=jnp.where(at_bound, 0, change.noise_variance),
        noise_dynamics=jnp.where(at_bound[:, None], 0, change.noise_dynamics),
    )


def rotation_residuals(params: Parameters, model: Restrictions) -> Float[Array, "r r"]:
    """The entries of ΛᵀΛ that `identified` makes zero."""
    return jnp.where(jnp.triu(model.rotations, 1), gram(params), 0)


def identified(params: Parameters, model: Restrictions) -> Parameters:
    """The equivalent parameters that satisfy the identification rule.

    Among factors with the same pattern of free loadings, ΛᵀΛ is diagonal (if the dynamics leave a rotation
    free) and its diagonal decreases. Each factor's loadings have a positive sum.
    """
    products = jnp.where(model.rotations, gram(params), 0)
    alike = model.nested & model.nested.T
    group = alike.argmax(axis=0)
    # One eigendecomposition serves all groups, once their eigenvalues are shifted into separate intervals.
    shifts = jnp.diag(2 * group.astype(products.dtype))
    vectors = jnp.linalg.eigh(shifts - products / (jnp.trace(products) + jnp.finfo(products.dtype).tiny))[1]
    keys = group * len(group) + jnp.arange(len(group))
    rotation = jnp.where(alike, vectors[:, (keys[None, :] < keys[:, None]).sum(axis=1)], 0)
    rotation = jnp.where((params.loadings.sum(axis=(0, 1)) @ rotation < 0)[None], -rotation, rotation)
    return params._replace(
        loadings=jnp.einsum("lnr,rs->lns", params.loadings, rotation),
        dynamics=jnp.where(
            model.dynamics, jnp.einsum("ra,prs,sb->pab", rotation, params.dynamics, rotation), 0
        ),
    )


def gram(params: Parameters) -> Float[Array, "r r"]:
    """ΛᵀΛ, with all lags of Λ stacked."""
    return jnp.einsum("lnr,lns->rs", params.loadings, params.loadings)


def _free_loadings(pattern: Any, shape: tuple[int, int, int]) -> np.ndarray:
    if pattern is None:
        return np.ones(shape, bool)
    pattern = np.asarray(pattern)
    if pattern.shape not in (shape, shape[1:]):
        raise InputError(
            f"pattern must be series × factors, {shape[1:]}, or have a first axis for the lags, {shape}; "
            f"its shape is {pattern.shape}."
        )
    if not np.isin(pattern, (0, 1)).all():
        raise InputError("pattern must hold only True (or 1) for a free loading and False (or 0) for a zero.")
    free = np.broadcast_to(pattern.astype(bool), shape).copy()
    if (idle := ~free[0].any(axis=0)).any():
        raise InputError(
            f"pattern lets no series load on the current value of factor {idle.argmax() + 1}. Free one of "
            "its loadings, or ask for fewer factors."
        )
    return free
