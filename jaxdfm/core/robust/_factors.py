"""The factor space, and the evidence that a series moves before or after it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import kernel
from jaxdfm.core.pca import components
from jaxdfm.core.robust._filters import flattened, instruments, ratio, transform
from jaxdfm.core.robust._flips import Evidence

_ROUNDS = 4
_CLEAR = 3.5**2  # a statistic beyond this takes a series out of the factors
_LEFT_OUT = 0.02  # not zero, since a factor may have no other series
_LEAST_NOISE = 0.05  # of a standardised series, which keeps near copies from taking all the weight


class Space(NamedTuple):
    """panel = factors @ loadings.T + residual, with factors = panel @ weights of unit variance."""

    panel: Float[Array, "T N"]  # standardised
    factors: Float[Array, "T k"]
    loadings: Float[Array, "N k"]
    weights: Float[Array, "N k"]

    @property
    def residual(self) -> Float[Array, "T N"]:
        return self.panel - self.factors @ self.loadings.T


class Timing(NamedTuple):
    space: Space  # estimated from the series that are on time
    left_out: Bool[Array, " N"]
    evidence: Evidence


def default_max_delay(periods: int) -> int:
    return int(np.clip(periods // 25, 1, 6))


def _spanned(panel: Float[Array, "T N"], weights: Float[Array, "N k"]) -> Space:
    paths = panel @ weights
    root = jnp.linalg.cholesky(paths.T @ paths / len(panel))
    weights = lax.linalg.triangular_solve(root, weights, lower=True, transpose_a=True)
    factors = panel @ weights
    return Space(panel, factors, panel.T @ factors / len(panel), weights)


@kernel("factors", brief=True)
def principal_space(x: Float[Array, "T N"], factors: int) -> Space:
    """Principal components, which unlike maximum likelihood do not lock on to near copies."""
    require_matrix("x", x)
    centred = x - x.mean(0, keepdims=True)
    panel = centred / centred.std(0, keepdims=True)
    found = components(panel, factors)
    scale = (len(x) / (len(x) - 1)) ** 0.5
    weights = found.loadings / found.eigenvalues[None] * scale
    return Space(panel, found.factors * scale, found.loadings / scale, weights)


def own_parts(moments: Float[Array, "... N"], space: Space) -> Float[Array, "... N"]:
    """Each series' share of second moments of the residuals, without what the others' noise adds to them.

    With P = loadings weightsᵀ, residual i holds P_ij of noise j, so its moment is
    (1 − P_ii)² m_i + Σ_{j≠i} P_ij² m_j. Two Jacobi steps solve that for (1 − P_ii)² m_i, with no N × N array.
    """
    squared = [(part[:, :, None] * part[:, None]).reshape(len(part), -1) for part in space[2:]]
    own = (space.loadings * space.weights).sum(1)[None]
    flat = parts = moments.reshape(-1, moments.shape[-1])
    for _ in range(2):
        noise = parts / kept_share(space)[None]
        parts = flat - noise @ squared[1] @ squared[0].T + noise * own**2
    return parts.reshape(moments.shape)


def kept_share(space: Space) -> Float[Array, " N"]:
    """(1 − P_ii)², the share of a series' noise variance in its residual, held away from zero."""
    return jnp.maximum((1 - (space.loadings * space.weights).sum(1)) ** 2, 0.05)


def lag_evidence(space: Space, max_delay: int) -> Evidence:
    """The terms u_it v_ihᵀ (z_{t−h} − z_{t+h}) for h = 1 … ``max_delay``, and the largest squared sum.

    u is the flattened residual and z the factors' `instruments`, with the factors projected out of the
    difference. The difference cancels any noise of the series that is in the factors, however coloured.
    v_ih, the loading on f_{t−h} + f_t + f_{t+h}, points to the series' own mix of factors whether it is
    early, on time or late, and says nothing about which.
    """
    periods = len(space.panel)
    noise, _ = flattened(transform(space.residual), periods, 2)
    lags = np.arange(1, max_delay + 1)[None]
    before, after = ((np.arange(periods)[:, None] + sign * lags) % periods for sign in (-1, 1))
    factors, z = space.factors, instruments(space.factors)
    mixes = jnp.einsum("ti,thk->hki", space.panel, factors[before] + factors[:, None] + factors[after])
    differences = z[before] - z[after]
    differences -= jnp.tensordot(factors, jnp.tensordot(factors, differences, (0, 0)) / periods, 1)
    terms = noise[:, None] * jnp.einsum("thk,hki->thi", differences, mixes / periods)
    terms = ratio(terms, jnp.sqrt((terms**2).sum(0, keepdims=True)))
    statistic = (terms.sum(0) ** 2).max(0)
    return Evidence(terms, statistic, jnp.ones(statistic.shape, jnp.int32))


@kernel("max_delay", brief=True)
def timing(principal: Space, max_delay: int) -> Timing:
    """`lag_evidence` against factors that late and early series have no part in.

    A late series in the factors makes every other look early. So series are weighted by their precision,
    and the clearest cases are left out in up to four rounds.
    """
    precision = 1 / jnp.maximum(1 - (principal.loadings**2).sum(1), _LEAST_NOISE)

    def clearest(state: Timing) -> Array:
        statistic = jnp.where(state.left_out, 0, state.evidence.statistic)
        return (statistic > _CLEAR) & (statistic >= 0.64 * statistic.max())

    def again(carry: tuple[Array, Timing]) -> tuple[Array, Timing]:
        left_out = carry[1].left_out | clearest(carry[1])
        weights = principal.loadings * jnp.where(left_out, _LEFT_OUT * precision, precision)[:, None]
        space = _spanned(principal.panel, weights)
        return carry[0] + 1, Timing(space, left_out, lag_evidence(space, max_delay))

    periods, series = principal.panel.shape
    terms = jnp.zeros((periods, max_delay, series), precision.dtype)
    start = Timing(
        principal, jnp.zeros(series, bool), Evidence(terms, terms[0, 0], jnp.ones(series, jnp.int32))
    )
    unsettled = lambda carry: (carry[0] == 0) | ((carry[0] <= _ROUNDS) & clearest(carry[1]).any())  # noqa: E731
    return lax.while_loop(unsettled, again, (jnp.int32(0), start))[1]
