"""The identified band model S = ΛΦΛᴴ + diag(ψ), its anchors and its likelihood."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core.bands._fit import NOISE_FLOOR, fit
from jaxdfm.core.bands._search import FactorFit, power
from jaxdfm.core.bands._spectra import smaller_form


class BandModel(NamedTuple):
    """The parameters of one band or, with a leading axis, of several."""

    loadings: Complex[Array, "*B N k"]
    factor_spectrum: Complex[Array, "*B k k"]
    noise: Float[Array, "*B N"]


@kernel()
def anchor(fitted: FactorFit, anchors: Int[Array, " k"]) -> BandModel:
    """Rotate unrestricted fits so that the anchors' loadings form the identity."""
    block = fitted.loadings[..., anchors, :]
    loadings = jnp.linalg.solve(block.mT, fitted.loadings.mT).mT
    identity = jnp.broadcast_to(jnp.eye(len(anchors), dtype=block.dtype), block.shape)
    return BandModel(loadings.at[..., anchors, :].set(identity), block @ block.conj().mT, fitted.noise)


def choose_anchors(
    x: Float[Array, "T N"], factors: int, *, starts: int = 1, noise_floor: float = NOISE_FLOOR
) -> Int[Array, " k"]:
    """The pivots of a static fit's standardised loadings.

    The fit is contemporaneous, so a series that follows the factors late loads weakly and is passed over.
    """
    values: Any = lax.stop_gradient(x) if is_traced(x) else np.asarray(x)
    centred = values - values.mean(0, keepdims=True)
    # Any good local optimum gives good anchors.
    starts = min(starts, 16)
    return pivots(
        fit(smaller_form(centred), factors, starts=starts, noise_floor=noise_floor).loadings, centred.std(0)
    )


@kernel(brief=True)
def pivots(loadings: Complex[Array, "N k"], scale: Float[Array, " N"]) -> Int[Array, " k"]:
    """The rows that pivoted QR picks once scaled: each is the longest outside the earlier ones' span."""

    def pick(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        rest, taken = carry
        lengths = (abs(rest) ** 2).sum(1)
        row = jnp.where(taken, -1, lengths).argmax()
        direction = rest[row] / jnp.sqrt(jnp.maximum(lengths[row], jnp.finfo(lengths.dtype).tiny))
        return (rest - jnp.outer(rest @ direction.conj(), direction), taken.at[row].set(True)), row

    first = (loadings / scale[:, None], jnp.zeros(len(loadings), bool))
    return lax.scan(pick, first, length=loadings.shape[1])[1]


@kernel()
def discrepancy(model: BandModel, spectrum: Complex[Array, "n N"]) -> Float[Array, ""]:
    """log det S + tr S⁻¹Ŝ for one band, in Woodbury form. Ŝ may come as a root. Smooth in the model."""
    loadings, factor_spectrum, noise = model
    weights = loadings / noise[:, None]
    image = spectrum @ weights
    seen = (image if len(spectrum) < len(noise) else weights).conj().T @ image
    core = jnp.eye(len(factor_spectrum), dtype=noise.dtype) + factor_spectrum @ (loadings.conj().T @ weights)
    explained = jnp.trace(jnp.linalg.solve(core, factor_spectrum @ seen)).real
    return (jnp.log(noise) + power(spectrum) / noise).sum() + jnp.linalg.slogdet(core)[1] - explained


def common_root(model: BandModel) -> Complex[Array, "*B N k"]:
    """L with LLᴴ = ΛΦΛᴴ."""
    values, vectors = jnp.linalg.eigh(model.factor_spectrum)
    return model.loadings @ (vectors * jnp.sqrt(jnp.maximum(values, 0))[..., None, :])


def hermitian(packed: Float[Array, "k k"]) -> Complex[Array, "k k"]:
    """The Hermitian matrix whose real part is the lower triangle and whose imaginary part is the upper."""
    upper = jnp.triu(packed, 1)
    return lax.complex(jnp.tril(packed) + jnp.tril(packed, -1).T, upper - upper.T)


def flatten(model: BandModel) -> Float[Array, " d"]:
    """One band as d = 2Nk + k² + N reals: Re Λ, Im Λ, Φ as `hermitian` packs it, and ψ."""
    loadings, spectrum, noise = model
    packed = jnp.tril(spectrum.real) + jnp.triu(spectrum.imag, 1)
    return jnp.concatenate([loadings.real.ravel(), loadings.imag.ravel(), packed.ravel(), noise])


def unflatten(vector: Float[Array, " d"], series: int, factors: int) -> BandModel:
    """The inverse of `flatten`."""
    size = series * factors
    loadings = lax.complex(vector[:size], vector[size : 2 * size]).reshape(series, factors)
    return BandModel(
        loadings, hermitian(vector[2 * size : -series].reshape(factors, factors)), vector[-series:]
    )
