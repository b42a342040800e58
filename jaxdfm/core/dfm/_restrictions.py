"""Which parameters a fit may move, and the rule that fixes the factors' rotation, order and signs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError
from jaxdfm._pattern import fixed_values
from jaxdfm.core.dfm._parameters import AnyParameters, ExtendedParameters, P, aggregation_weights, changed


class Restrictions(NamedTuple):
    """A model to fit; build it with `restrictions`.

    These are arrays and not static settings, so all models of the same shape share one compilation.

    Attributes
    ----------
    loadings
        (s + 1, N, r): true where a loading is free, false where it is zero.
    dynamics
        (p, r, r), likewise.
    noise_dynamics
        (N, q), likewise.
    scalar_noise
        Whether all series share one noise variance.
    nested
        (r, r): entry (j, k) says that every free loading of factor j is free for factor k too.
    rotations
        (r, r): entry (j, k) says that the restrictions allow rotating factors j and k into each other.
    intercepts
        (N,): true where a series' mean is estimated. None if the model has no means.
    weights
        (Q, 5): those of the quarterly series, as in `kalman_loglik`; or None.
    noise_floor
        The least variance of a series' noise shocks, as a share of the series' own.
    """

    loadings: Bool[Array, "s+1 N r"]
    dynamics: Bool[Array, "p r r"]
    noise_dynamics: Bool[Array, "N q"]
    scalar_noise: Bool[Array, ""]
    nested: Bool[Array, "r r"]
    rotations: Bool[Array, "r r"]
    intercepts: Bool[Array, " N"] | None = None
    weights: Float[Array, "Q 5"] | None = None
    noise_floor: Any = 0.0


def restrictions(
    series: int,
    factors: int,
    order: int | Sequence[int] = 1,
    *,
    noise: str = "diagonal",
    noise_order: int = 0,
    dynamics: str = "full",
    loading_lags: int = 0,
    pattern: Any = None,
    blocks: Sequence[Any] | None = None,
    intercepts: bool = False,
    aggregation: Sequence[str] = (),
    noise_floor: float | None = None,
) -> Restrictions:
    """Describe a model for `fit`: its size, and which parameters are free.

    Parameters
    ----------
    series
        N, the number of series.
    factors
        r, the number of factors, at most N.
    order
        p, the order of the factors' VAR. With 0 the factors are white noise. With ``blocks`` it may be one
        order for each factor.
    noise
        ``"diagonal"`` for a variance for each series, ``"scalar"`` for one in all.
    noise_order
        q, the order of each series' autoregressive noise.
    dynamics
        ``"full"``, or ``"diagonal"`` for independent factors.
    loading_lags
        s, the number of lagged factors that the series load on.
    pattern
        (N, r) or (s + 1, N, r), ``"free"`` where a loading is estimated and 0 where it is zero.
    blocks
        Each factor's block. Factors of different blocks are independent.
    intercepts
        Estimate each series' mean too. The estimate is then an `ExtendedParameters`.
    aggregation
        The kinds of the last series, which are quarterly: see `aggregation_weights`.
    noise_floor
        The least variance of a series' noise shocks, as a share of the series' own variance.

    Returns
    -------
    Restrictions
        Boolean arrays in the shapes of the parameters.

    Notes
    -----
    `Parameters` states the model. Where the restrictions leave factors free to rotate, a fit makes their
    loadings orthogonal, with the strongest first.

    Examples
    --------
    >>> from jaxdfm.core import dfm
    >>> model = dfm.restrictions(3, 2, pattern=[["free", 0], ["free", "free"], ["free", "free"]])
    >>> model.loadings[0].tolist()
    [[True, False], [True, True], [True, True]]
    """
    series, factors = integer("series", series), integer("factors", factors)
    noise_order, labels = integer("noise_order", noise_order, 0), [0] * factors if blocks is None else blocks
    listing = order if blocks is not None and isinstance(order, Sequence) else [order] * factors
    orders = np.array([integer("order", one, 0) for one in listing])
    if len(labels) != factors or len(orders) != factors or len(aggregation) > series:
        raise InputError(
            f"blocks and order need an entry for each of the {factors} factors, and aggregation at most one "
            f"for each of the {series} series."
        )
    if factors > series:
        raise InputError(f"factors is {factors}, but there are only {series} series. Ask for fewer factors.")
    loadings = _free_loadings(pattern, (integer("loading_lags", loading_lags, 0) + 1, series, factors))
    full = choice("dynamics", dynamics, ("full", "diagonal")) == "full"
    together = np.array([[one == other for other in labels] for one in labels]) & (orders[:, None] == orders)
    coupled = np.eye(factors, dtype=bool) | (full & together)
    support = loadings.reshape(-1, factors).astype(int)
    nested = support.T @ (1 - support) == 0
    # Factors of different blocks never change places, even if the same series load on them.
    nested &= together | ~nested.T
    fields: tuple[Any, ...] = (
        loadings,
        coupled & (np.arange(orders.max())[:, None, None] < orders),
        np.ones((series, noise_order), bool),
        np.array(choice("noise", noise, ("diagonal", "scalar")) == "scalar"),
        nested,
        nested & nested.T & (coupled | (orders == 0)),
        np.ones(series, bool) if intercepts else None,
        aggregation_weights(aggregation),
        np.array(0.0 if noise_floor is None else fraction("noise_floor", noise_floor)),
    )
    return Restrictions(*fields)


def with_idle_factors(model: Restrictions, factors: int, order: int) -> Restrictions:
    """The same model in the shapes of a larger one. The added factors are idle: no series loads on them."""
    extra = factors - len(model.nested)
    fields: dict[str, Any] = {
        "loadings": np.pad(model.loadings, ((0, 0), (0, 0), (0, extra))),
        "dynamics": np.pad(model.dynamics, ((0, order - len(model.dynamics)), (0, extra), (0, extra))),
        "nested": np.pad(model.nested, (0, extra)) | np.eye(factors, dtype=bool),
        "rotations": np.pad(model.rotations, (0, extra)) | np.eye(factors, dtype=bool),
    }
    return model._replace(**fields)


def masks(model: Restrictions) -> dict[str, Any]:
    """By the name of a parameter, where it is free."""
    named = {name: getattr(model, name, None) for name in ExtendedParameters._fields}
    return {name: mask for name, mask in named.items() if mask is not None}


def parameter_count(model: Restrictions) -> int:
    """The dimension of the model: its free parameters, less the rotations that change no distribution."""
    variances = 1 if model.scalar_noise else len(model.noise_dynamics)
    free = sum(int(np.sum(mask)) for mask in masks(model).values())
    return free + variances - int(np.triu(model.rotations, 1).sum())


def projected(change: P, model: Restrictions) -> P:
    """The nearest parameters, or change of parameters, that the restrictions allow."""
    variance = jnp.where(model.scalar_noise, change.noise_variance.mean(), change.noise_variance)
    free = {name: jnp.where(mask, getattr(change, name), 0) for name, mask in masks(model).items()}
    return changed(change, noise_variance=variance, **free)


def movable(change: P, model: Restrictions, at_bound: Bool[Array, " N"]) -> P:
    """`projected`, with the noise of the series on the variance floor held where it is."""
    change = projected(change, model)
    # Noise that has vanished has no dynamics either, but noise on a floor that the user chose does.
    vanished = at_bound & (model.noise_floor == 0)
    return changed(
        change,
        noise_variance=jnp.where(at_bound, 0, change.noise_variance),
        noise_dynamics=jnp.where(vanished[:, None], 0, change.noise_dynamics),
    )


def rotation_residuals(params: AnyParameters, model: Restrictions) -> Float[Array, "r r"]:
    """The entries of ΛᵀΛ that `identified` makes zero."""
    return jnp.where(jnp.triu(model.rotations, 1), gram(params), 0)


def identified(params: P, model: Restrictions) -> P:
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
    return changed(
        params,
        loadings=jnp.einsum("lnr,rs->lns", params.loadings, rotation),
        dynamics=jnp.where(
            model.dynamics, jnp.einsum("ra,prs,sb->pab", rotation, params.dynamics, rotation), 0
        ),
    )


def gram(params: AnyParameters) -> Float[Array, "r r"]:
    """ΛᵀΛ, with all lags of Λ stacked."""
    return jnp.einsum("lnr,lns->rs", params.loadings, params.loadings)


def _free_loadings(pattern: Any, shape: tuple[int, int, int]) -> np.ndarray:
    if pattern is None:
        return np.ones(shape, bool)
    if (fixed := fixed_values(pattern)) is not None:
        pattern = np.isnan(fixed)
        if fixed[~pattern].any():
            raise InputError(
                f"pattern fixes a loading at {fixed[abs(fixed) > 0][0]:g}, but this model can fix one "
                'only at 0, as the shocks have unit variance. Write "free" to estimate it.'
            )
    try:
        pattern = np.asarray(pattern)
    except ValueError:
        raise InputError("pattern must be series × factors, but its rows differ in length.") from None
    if pattern.shape not in (shape, shape[1:]):
        raise InputError(
            f"pattern must be series × factors, {shape[1:]}, or have a first axis for the lags, {shape}; "
            f"its shape is {pattern.shape}."
        )
    if not np.isin(pattern, (0, 1)).all():
        raise InputError(
            'pattern must hold only "free" for an estimated loading and 0 for one fixed at zero.'
        )
    free = np.broadcast_to(pattern.astype(bool), shape).copy()
    if (idle := ~free[0].any(axis=0)).any():
        raise InputError(
            f"pattern lets no series load on the current value of factor {idle.argmax() + 1}. Free one of "
            "its loadings, or ask for fewer factors."
        )
    return free
