"""The asymptotic covariance of one band's estimates: the inverse of the Fisher information.

A covariance is held as a linear map, ``perturb``, from independent standard normals to estimation errors.
That one map gives draws, and through its transpose the covariance of any contrast. The marginal blocks
that the hypothesis families need have direct formulas. A bound on the noise is not taken into account.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from jaxdfm.core.bands._model import BandModel, discrepancy, flatten, hermitian, unflatten
from jaxdfm.core.bands._scoring import information_features
from jaxdfm.core.bands._spectra import complex_normal

_DIRECT = 64  # up to this many series, a Cholesky factor of the noise information is the cheaper root


class AnchoredCovariance(NamedTuple):
    """For the anchored model, in O(N k²) memory.

    The error of log ψ̂ has information n |I − VVᴴ|². Given it, the common part's error is the sampling
    error of Ŝ − Ψ̂ projected on the rank-k matrices, and that sampling error is independent of ψ̂.
    """

    model: BandModel
    anchors: Int[Array, " k"]
    size: Float[Array, ""]
    # Cov(log ψ̂) = CCᵀ with C = diag(diagonal) + left rightᵀ.
    diagonal: Float[Array, " N"]
    left: Float[Array, "N r"]
    right: Float[Array, "N r"]
    weights: Complex[Array, "N k"]  # K = Ψ⁻¹Λ(ΛᴴΨ⁻¹Λ)⁻¹, so that Kᴴz are Bartlett's factor scores
    scores: Complex[Array, "k k"]  # their spectrum Θ
    precision: Complex[Array, "k k"]  # Φ⁻¹

    def perturb(self, white: Float[Array, " d"]) -> BandModel:
        """The estimation error that belongs to a vector of standard normals, laid out as `flatten` does."""
        loadings, _, noise = self.model
        series, factors = loadings.shape
        across, within, own = jnp.split(white, [2 * series * factors, len(white) - series])
        noise_error = noise * (self.diagonal * own + self.left @ (own @ self.right))
        root = jnp.linalg.cholesky(self.scores)
        shrink = lax.rsqrt(self.size)
        halved = jnp.where(jnp.eye(factors, dtype=bool), 1, 0.5**0.5).astype(noise.dtype)
        moved = noise_error[:, None] * self.weights
        inside = shrink * root @ hermitian(within.reshape(factors, factors) * halved) @ root.conj().T
        outside = complex_normal(across.reshape(2, series, factors)) @ root.conj().T
        outside = shrink * jnp.sqrt(noise)[:, None] * outside - moved
        at_anchors = outside[self.anchors] - self.weights.conj().T @ outside
        return BandModel(
            (outside - loadings @ outside[self.anchors]) @ self.precision,
            inside - self.weights.conj().T @ moved + at_anchors + at_anchors.conj().T,
            noise_error,
        )

    def log_noise_variance(self) -> Float[Array, " N"]:
        low_rank = ((self.left @ (self.right.T @ self.right)) * self.left).sum(1)
        return self.diagonal * (self.diagonal + 2 * (self.left * self.right).sum(1)) + low_rank

    def shape(self) -> Complex[Array, "k k"]:
        """G = Φ⁻¹ΘΦ⁻¹ / n, to which the covariance of every row of Λ̂ is proportional, given ψ̂."""
        return self.precision @ self.scores @ self.precision / self.size

    def loading_polynomial(
        self, centre: Complex[Array, "N k"], direction: ArrayLike
    ) -> Float[Array, "3 N k 2 2"]:
        """The coefficients of 1, δ and δ² in `loading_covariance` at centre + δ · direction."""
        step = 1 + abs(centre)
        points = centre[None] + jnp.stack([-step, 0 * step, step]) * direction
        below, middle, above = jax.vmap(self.loading_covariance)(points)
        step = step[:, :, None, None]
        return jnp.stack([middle, (above - below) / (2 * step), (above + below - 2 * middle) / (2 * step**2)])

    def loading_covariance(self, at: Complex[Array, "N k"] | None = None) -> Float[Array, "N k 2 2"]:
        """Of each loading's real and imaginary part.

        With ``at``, each is evaluated where that loading has the value given and the rest of its row has
        moved along by regression, as a score test needs.
        """
        loadings, _, noise = self.model
        series = len(loadings)
        shape = self.shape()
        spread = jnp.diagonal(shape).real
        gap = 0 * loadings if at is None else loadings - at
        rows = loadings[:, None] - gap[:, :, None] * (shape / spread[:, None])[None]
        residual = noise[:, None] + (rows.real**2 + rows.imag**2) @ noise[self.anchors]
        circular = residual * spread[None] / 2

        # Errors in the series' own noise and in the anchors' carry over to its loadings.
        response = (noise[:, None] * self.weights) @ self.precision
        own, shared = _parts(-response), _parts(rows * response[self.anchors].T[None])
        picked = jnp.arange(series)[:, None] == self.anchors[None]
        columns = picked * self.diagonal[:, None] + self.right @ self.left[self.anchors].T
        with_anchors = self.diagonal[:, None] * columns + self.left @ (self.right.T @ columns)
        cross = (shared * with_anchors[:, None, :, None]).sum(2)
        among = jnp.einsum("ijap,ab->ijbp", shared, with_anchors[self.anchors])
        covariance = (
            _outer(own, own * self.log_noise_variance()[:, None, None] + cross)
            + _outer(cross, own)
            + _outer(among, shared).sum(2)
            + circular[:, :, None, None] * jnp.eye(2, dtype=noise.dtype)[None, None]
        )
        return covariance.at[self.anchors].set(0)


class DenseCovariance(NamedTuple):
    """For a confirmatory pattern: a root of the inverse information, over the vector of `flatten`."""

    model: BandModel
    size: Float[Array, ""]
    root: Float[Array, "d d"]

    def perturb(self, white: Float[Array, " d"]) -> BandModel:
        return unflatten(self.root @ white, *self.model.loadings.shape)

    def log_noise_variance(self) -> Float[Array, " N"]:
        noise = self.model.noise
        return (self.root[-len(noise) :] ** 2).sum(1) / noise**2

    def loading_covariance(self) -> Float[Array, "N k 2 2"]:
        series, factors = self.model.loadings.shape
        rows = self.root[: 2 * series * factors].reshape(2, series, factors, -1)
        return jnp.einsum("pijd,qijd->ijpq", rows, rows)


Covariance = AnchoredCovariance | DenseCovariance


def anchored_covariance(model: BandModel, anchors: Int[Array, " k"], size: Array) -> AnchoredCovariance:
    """The covariance of an anchored fit to a band of ``size`` frequencies."""
    loadings, factor_spectrum, noise = model
    size = jnp.asarray(size, noise.dtype)
    deviation = jnp.sqrt(noise)[:, None]
    basis, triangle = jnp.linalg.qr(loadings / deviation)
    inverse, precision = jnp.linalg.inv(jnp.stack([triangle, factor_spectrum]))
    diagonal, left, right = _noise_root(basis)
    weights, scores = basis @ inverse.conj().T / deviation, factor_spectrum + inverse @ inverse.conj().T
    shrink = lax.rsqrt(size)
    return AnchoredCovariance(
        model, anchors, size, shrink * diagonal, shrink * left, right, weights, scores, precision
    )


def allow_for_weak_factors(covariance: AnchoredCovariance) -> AnchoredCovariance:
    """Widen the loadings' covariance in the directions of factors that barely stand out from the noise.

    With γ = (N − k) / n, a factor of strength x gives a sample eigenvalue of (1 + x)(1 + γ/x), or drowns
    if x ≤ √γ, and its eigenvector errs by 1 + γ / (x (x + γ)) times what the information at the estimate
    says (Paul 2007, on spiked covariances). Strength is measured against each series' noise plus the error
    of predicting it, so that a series at its bound does not pass for a strong factor.
    """
    loadings, factor_spectrum, noise = covariance.model
    series, factors = loadings.shape
    root = jnp.linalg.cholesky(factor_spectrum)
    unexplained = noise * jnp.sqrt(covariance.size * covariance.log_noise_variance())
    whitened = loadings @ root * lax.rsqrt(unexplained)[:, None]
    seen, axes = jnp.linalg.eigh(whitened.conj().T @ whitened)
    ratio = (series - factors) / covariance.size
    strength = (seen - ratio + jnp.sqrt(jnp.maximum((seen - ratio) ** 2 - 4 * ratio, 0))) / 2
    strength = jnp.maximum(strength, jnp.sqrt(ratio))
    axes = root @ axes
    widen = (
        (axes * (1 + ratio / (strength * (strength + ratio)))[None]) @ axes.conj().T @ covariance.precision
    )
    return covariance._replace(scores=widen @ covariance.scores @ widen.conj().T)


def _noise_root(basis: Complex[Array, "N k"]) -> tuple[Array, Array, Array]:
    """A root of the inverse of |I − VVᴴ|² = diag(1 − 2h) + QQᵀ, as diagonal plus low rank."""
    series, factors = basis.shape
    leverage = (basis.real**2 + basis.imag**2).sum(1)
    features = information_features(basis.real, basis.imag)
    tiny = 32 * jnp.finfo(leverage.dtype).eps
    if series <= max(_DIRECT, factors * (factors + 4)):
        identity = jnp.eye(series, dtype=leverage.dtype)
        lower = jnp.linalg.cholesky(jnp.diag(1 - 2 * leverage + tiny) + features @ features.T)
        return 0 * leverage, jax.scipy.linalg.solve_triangular(lower, identity, lower=True).T, identity
    # The diagonal can vanish where the leverage h is high. Leverages sum to k, so moving the 4k highest
    # into the low-rank part leaves a diagonal of at least 1/2.
    highest, places = lax.top_k(leverage, 4 * factors)
    scale = lax.rsqrt((1 - 2 * leverage).at[places].set(1))
    units = (jnp.arange(series)[:, None] == places[None]).astype(scale.dtype)
    span, triangle = jnp.linalg.qr(scale[:, None] * jnp.concatenate([features, units], axis=1))
    middle = jnp.concatenate([jnp.ones(factors**2, scale.dtype), -2 * highest])
    values, vectors = jnp.linalg.eigh((triangle * middle[None]) @ triangle.T)
    right = span @ vectors
    return scale, scale[:, None] * right * (lax.rsqrt(jnp.maximum(1 + values, tiny)) - 1)[None], right


def information(model: BandModel) -> Float[Array, "d d"]:
    """The Fisher information of one frequency: the Hessian of the discrepancy at its own spectrum."""
    loadings, factor_spectrum, noise = model
    implied = loadings @ factor_spectrum @ loadings.conj().T + jnp.diag(noise)
    return jax.hessian(lambda vector: discrepancy(unflatten(vector, *loadings.shape), implied))(
        flatten(model)
    )


def scaled_information(model: BandModel, free: Bool[Array, " d"]) -> tuple[Array, Array, Array]:
    """The free parameters' information on a unit diagonal: eigenvalues, eigenvectors and the scale."""
    matrix = information(model)
    scale = jnp.where(free, lax.rsqrt(jnp.maximum(jnp.diagonal(matrix), jnp.finfo(matrix.dtype).eps)), 0)
    values, vectors = jnp.linalg.eigh(matrix * jnp.outer(scale, scale) + jnp.diag(~free))
    return values, vectors, scale


def dense_covariance(model: BandModel, free: Bool[Array, " d"], size: Array) -> DenseCovariance:
    """The covariance of a fit in which only the parameters marked ``free`` were estimated."""
    values, vectors, scale = scaled_information(model, free)
    size = jnp.asarray(size, values.dtype)
    spread = lax.rsqrt(size * jnp.maximum(values, jnp.finfo(values.dtype).eps))
    return DenseCovariance(model, size, scale[:, None] * vectors * spread[None])


def contrast_covariance(covariance: Covariance, contrasts: Float[Array, "r d"]) -> Float[Array, "r r"]:
    """C V Cᵀ, for contrasts over the vector of `flatten`."""
    _, pull_back = jax.vjp(lambda white: flatten(covariance.perturb(white)), jnp.zeros_like(contrasts[0]))
    (root,) = jax.vmap(pull_back)(contrasts)
    return root @ root.T


def variances(covariance: Covariance) -> Float[Array, " d"]:
    """The variance of every parameter, laid out as `flatten` does."""
    loadings, factor_spectrum, noise = covariance.model
    first, count = 2 * loadings.size, factor_spectrum.size
    blocks = covariance.loading_covariance()
    picks = jnp.eye(count, first + count + len(noise), first, dtype=noise.dtype)
    of_factors = jnp.diagonal(contrast_covariance(covariance, picks))
    of_noise = covariance.log_noise_variance() * noise**2
    return jnp.concatenate([blocks[..., 0, 0].ravel(), blocks[..., 1, 1].ravel(), of_factors, of_noise])


def _parts(values: Array) -> Array:
    return jnp.stack([values.real, values.imag], axis=-1)


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]
