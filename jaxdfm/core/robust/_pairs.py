"""Whether pairs of series share more than the factors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core.bands import Edges, FactorFit, band_sizes
from jaxdfm.core.robust._factors import Space, kept_share, own_parts, principal_space
from jaxdfm.core.robust._filters import membership, power, ratio, restore, transform, whitening
from jaxdfm.core.robust._flips import orthonormal

BLOCKS = 32
_PARTNERS = 3
_ROWS = 256  # of the correlation matrix, at a time


@kernel(brief=True)
def calmed(space: Space) -> Float[Array, "T N"]:
    """The panel, divided by its volatility where that is above the median, so that no episode drives a fit.

    Volatility is the root mean square of the standardised residuals over all series and seven periods.
    """
    size = ratio(space.residual**2, space.residual.var(0, keepdims=True)).mean(1)
    periods = np.clip(np.arange(len(size))[:, None] + np.arange(-3, 4)[None], 0, len(size) - 1)
    size = size[periods].mean(1)
    weights = jnp.minimum(1, jnp.median(size) / size)[:, None]
    return (space.panel - (weights * space.panel).sum(0, keepdims=True) / weights.sum()) * jnp.sqrt(weights)


@kernel("edges", brief=True)
def misfit_terms(
    x: Float[Array, "T N"], fitted: FactorFit, edges: Edges
) -> tuple[Float[Array, "G B 2 pairs"], Float[Array, "B 2 pairs"]]:
    """For each band and pair i < j, the normalised terms of the residual cross-spectrum, and their sums.

    The inverse transform of a band's n_b whitened Fourier coefficients is a series of n_b uncorrelated values
    that follows the panel's volatility through time. Each gives a product of residuals, less the part that a
    change in the noise variances would explain.
    """
    periods, (series, factors) = len(x), fitted.loadings.shape[1:]
    inside = membership(edges, periods, x.dtype)
    sizes, scales = band_sizes(edges), lax.rsqrt(fitted.noise)
    basis = jnp.linalg.qr(fitted.loadings * scales[:, :, None])[0]
    rests = jnp.eye(series, dtype=x.dtype)[None] - basis @ basis.conj().mT
    residual = jnp.einsum("bwj,bij->wi", inside[:, :, None] * transform(x)[None], rests * scales[:, None])
    gain = whitening(residual, periods)[1]
    gain *= inside.T @ jnp.sqrt(ratio(inside @ power(residual), inside @ power(residual * gain)))
    blocks, samples = min(BLOCKS, sizes.min()), []
    for first, stop in edges:
        starts = np.arange(blocks + 1) * (stop - first) // blocks
        places = starts[:-1, None] + np.arange(-(-sizes.max() // blocks))[None]
        used = places < starts[1:, None]
        samples.append(jnp.fft.ifft((residual * gain)[first:stop], axis=0)[places * used] * used[:, :, None])
    rows, columns = np.triu_indices(series, 1)

    def band(arguments: tuple[Complex[Array, "G l N"], Complex[Array, "N N"]]) -> Array:
        values, rest = arguments
        squares, tolerance = power(values).sum(1), jnp.finfo(x.dtype).eps ** 0.5
        variances = squares @ jnp.linalg.pinv(power(rest), rtol=tolerance, hermitian=True)
        products = (values.mT @ values.conj() - (rest[None] * variances[:, None]) @ rest)[:, rows, columns]
        # A pair that the model fits by construction leaves rounding errors, which must not be normalised.
        genuine = power(products).sum(0) > tolerance * (squares.mean(1) ** 2).sum()
        return orthonormal(jnp.stack([products.real, products.imag], 1) * genuine[None, None])

    terms = lax.map(band, (jnp.stack(samples), rests)).swapaxes(0, 1)
    # The residuals of a fit are too small by k of their n_b degrees of freedom.
    return terms, terms.sum(0) * np.sqrt(1 - factors / sizes).astype(x.dtype)[:, None, None]


class Partners(NamedTuple):
    """For each series, the few whose noise is most correlated with its own."""

    partner: Int[Array, "N c"]
    correlation: Float[Array, "N c"]
    statistic: Float[Array, "N c"]  # self-normalised, so that its tails are no heavier than a normal's


def noise_partners(x: Float[Array, "T N"], factors: int) -> Partners:
    """Correlations of the whitened residuals of principal components, less what estimating those causes."""
    return _partners(principal_space(x, factors))


@kernel(brief=True)
def _partners(space: Space) -> Partners:
    periods, series = space.panel.shape
    coefficients, gain = whitening(transform(space.residual), periods)
    white = restore(coefficients * gain, periods)
    white = ratio(white, white.std(0, keepdims=True)).T
    spread = space.residual.std(0)
    noise = jnp.maximum(own_parts(spread**2, space) / kept_share(space), 0)
    # Off its diagonal, the residuals' covariance under independent noise is loadings gapᵀ + gap loadingsᵀ.
    weighted = noise[:, None] * space.weights
    gap, loadings = (
        ratio(part, spread[:, None])
        for part in (space.loadings @ (space.weights.T @ weighted) / 2 - weighted, space.loadings)
    )

    def row(place: Array) -> Partners:
        seen, expected = white @ white[place] / periods, gap @ loadings[place] + loadings @ gap[place]
        # Correlated noise can undo that covariance, so it only ever counts against a link.
        expected = jnp.clip(seen, jnp.minimum(expected, 0), jnp.maximum(expected, 0))
        correlation = (seen - expected).at[place].set(0)
        partner = lax.top_k(abs(correlation), min(_PARTNERS, series - 1))[1]
        own, other = white[place][None], white[partner]
        terms = own * other - expected[partner][:, None] * (own**2 + other**2) / 2
        statistic = ratio(terms.sum(1), jnp.linalg.norm(terms, axis=1))
        return Partners(partner, correlation[partner], statistic)

    places = jnp.arange(series)
    return jax.vmap(row)(places) if series <= _ROWS else lax.map(row, places, batch_size=_ROWS)
