"""The terms of the two families of band hypotheses: white noise, and instantaneous loadings."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxdfm._runtime import kernel
from jaxdfm.core.bands import Edges
from jaxdfm.core.robust._factors import Space, kept_share, own_parts
from jaxdfm.core.robust._filters import (
    flattened,
    in_blocks,
    instruments,
    membership,
    power,
    ratio,
    restore,
    transform,
    whitening,
)
from jaxdfm.core.robust._flips import Evidence, against_first, orthonormal

_BLOCKS = 80


def _band_means(shares: Float[np.ndarray, "B n"], left: Array, right: Array) -> Complex[Array, "B a b"]:
    """The mean of left rightᴴ over each band."""
    return jnp.einsum("wa,bwc->bac", left, shares[:, :, None] * right.conj()[None])


@kernel("edges", brief=True)
def noise_evidence(
    space: Space, left_out: Bool[Array, " N"], edges: Edges, tested: Bool[Array | np.ndarray, "B N"]
) -> Evidence:
    """Contrasts of the residuals' band spectra, as sums of martingale differences.

    A band's spectrum is Σ_h w_b(h) γ(h), and lag 0 drops out of a contrast. So the terms are
    e_t Σ_{h≥1} w_b(h) φ(e_{t−h}). φ clips at one standard deviation: the product of two skewed values is far
    more skewed than either, which random signs cannot imitate.
    """
    (periods, factors), tested = space.factors.shape, jnp.asarray(tested)
    inside = membership(edges, periods, space.panel.dtype)
    sizes = inside.sum(1, keepdims=True)
    shares = inside / sizes

    # A few violent periods would bend the loadings, and leave some of the factors in every other period.
    size = ratio(space.residual**2, space.residual.var(0, keepdims=True)).mean(1)
    weighted = space.factors.T / jnp.maximum(size, 2 * jnp.median(size))[None]
    space = space._replace(loadings=jnp.linalg.solve(weighted @ space.factors, weighted @ space.panel).T)

    # What a late series has of the factors is no noise, so it gets the band model's complex loadings.
    series, paths = transform(space.residual), transform(space.factors)
    slopes = _band_means(shares, series, paths) @ jnp.linalg.inv(_band_means(shares, paths, paths))
    fitted = jnp.einsum("bwk,bik->wi", inside[:, :, None] * paths[None], slopes)
    restored = (inside * np.sqrt(sizes / (sizes - factors))).sum(0) + 1 - inside.sum(0)
    series = jnp.where(left_out[None], (series - fitted) * restored[:, None], series)

    # The terms are martingale differences only if the frequencies outside the hypothesis are white too.
    covered = inside.T @ tested
    _, gain = whitening(series, periods)
    level = ratio((covered * gain).sum(0, keepdims=True), covered.sum(0, keepdims=True))
    noise = restore(series * jnp.where(covered > 0, 1, ratio(gain, level)), periods)
    noise -= noise.mean(0, keepdims=True)

    spread = noise.std(0, keepdims=True)
    past = jnp.clip(noise, -spread, spread)
    past -= past.mean(0, keepdims=True)
    past *= ratio(spread**2, (noise * past).mean(0, keepdims=True))
    lags = np.arange(periods)
    weights = np.fft.irfft(shares, periods) * ((lags > 0) * np.clip(periods / 2 + 0.5 - lags, 0, 1))
    filters = np.fft.rfft(weights).T.astype(series.dtype)
    terms = noise[:, None] * restore(filters[:, :, None] * transform(past)[:, None], periods)
    terms = orthonormal(against_first(own_parts(terms, space), tested))
    df = tested.sum(0, dtype=jnp.int32) - 1
    return Evidence(terms, jnp.where(df > 0, (terms.sum(0) ** 2).sum(0), jnp.nan), df)


@kernel("edges", "anchored", brief=True)
def loading_evidence(
    space: Space, pattern: Float[Array, "N k"], edges: Edges, tested: Bool[Array, "B Nk"], anchored: bool
) -> Evidence:
    """Each band's complex loadings less their static values, as sums over blocks of periods.

    The series with fixed loadings define the factors. So their residuals, times a series' loadings on them,
    are taken from its own, and what is left is regressed on the factors in each band, with `instruments`.
    The statistic joins the imaginary parts and the contrasts of the real ones.

    Args:
        pattern: NaN where a loading is free, and otherwise its value.
        anchored: Whether every column of the pattern fixes the same series, which saves work.
    """
    (periods, series), factors, bands = space.panel.shape, pattern.shape[1], len(edges)
    inside = membership(edges, periods, space.panel.dtype)
    shares = inside / inside.sum(1, keepdims=True)
    fixed = ~jnp.isnan(pattern).T[: 1 if anchored else factors]
    definitions = jnp.linalg.pinv(fixed[:, :, None] * space.loadings[None])
    rotation = jnp.einsum(
        "jli,ij->lj", jnp.broadcast_to(definitions, (factors, factors, series)), jnp.nan_to_num(pattern)
    )

    def relative(residual: Array) -> Array:
        """From (…, N) to (…, 1 or k, N)."""
        defining = jnp.einsum("...n,jln,il->...ji", residual, definitions, space.loadings)
        return residual[..., None, :] - defining

    residual, paths = transform(space.residual), transform(space.factors)
    noise, gain = flattened(relative(residual).reshape(len(paths), -1), periods, 2, paths)
    z = transform(instruments(space.factors))
    duals = jnp.linalg.inv(_band_means(inside, paths, z)).conj() @ rotation
    z = jnp.einsum("bwk,bkj->wjb", inside[:, :, None] * z[None], duals) * (periods / 2)
    count = max(_BLOCKS, 10 * bands)
    z = in_blocks(restore(jnp.concatenate([z, 1j * z], 2), periods), count)
    noise = in_blocks(noise.reshape(periods, -1, series), count)
    terms = (
        jnp.einsum("gti,gtjb->gbij", noise[:, :, 0], z)
        if anchored
        else jnp.einsum("gtji,gtjb->gbij", noise, z)
    )
    terms = ratio(terms, jnp.tile(shares @ gain, (2, 1)).reshape(1, 2 * bands, -1, series).mT)

    bias = _noise_in_factors(space, residual, paths, shares) @ rotation
    bias = jnp.einsum("bjji->bij", jnp.broadcast_to(relative(bias.mT), (bands, factors, factors, series)))
    terms = jnp.concatenate([terms, jnp.concatenate([bias.real, bias.imag])[None]]).reshape(
        -1, 2 * bands, series * factors
    )
    terms = orthonormal(
        jnp.concatenate([against_first(terms[:, :bands], tested), terms[:, bands:] * tested[None]], 1)
    )
    df = 2 * tested.sum(0, dtype=jnp.int32) - 1
    return Evidence(terms, jnp.where(df > 0, (terms[:-1].sum(0) ** 2).sum(0), jnp.nan), df)


def _noise_in_factors(
    space: Space,
    residual: Complex[Array, "n N"],
    paths: Complex[Array, "n k"],
    shares: Float[np.ndarray, "B n"],
) -> Complex[Array, "B N k"]:
    """The false loading that a series gets from its own noise in the factors, if noises are independent.

    It does not shrink with T. Correlated noise can cancel it, and the data cannot tell how far it does. So it
    is not subtracted: it joins the terms that the statistic is normalised by, and not their sum.
    """
    periods = len(space.panel)
    variances = jnp.concatenate([shares @ power(residual) / periods, space.residual.var(0, keepdims=True)])
    noise = jnp.maximum(own_parts(variances, space) / kept_share(space)[None], 0)
    weighted = noise[:, :, None] * space.weights[None]
    in_factors = space.weights.T @ weighted
    shared = weighted - space.loadings @ in_factors
    spectra = _band_means(shares, paths, paths) / periods
    return (shared[:-1] - shared[-1] @ (spectra - in_factors[:-1])) @ jnp.linalg.inv(spectra)
