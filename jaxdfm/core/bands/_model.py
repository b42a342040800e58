"""The identified band model S = ΛΦΛᴴ + diag(ψ), its anchors and its likelihood."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core.bands._fit import NOISE_FLOOR, fit
from jaxdfm.core.bands._search import FactorFit, power
from jaxdfm.core.bands._spectra import smaller_form


class BandModel(NamedTuple):
    """The parameters of S = ΛΦΛᴴ + diag(ψ) in one band or, with a leading axis, in several.

    Attributes
    ----------
    loadings
        Λ, complex, (…, N, k).
    factor_spectrum
        Φ, Hermitian, (…, k, k).
    noise
        ψ, (…, N).
    """

    loadings: Complex[Array, "*B N k"]
    factor_spectrum: Complex[Array, "*B k k"]
    noise: Float[Array, "*B N"]


@kernel()
def anchor(fitted: FactorFit, anchors: Int[Array, " k"]) -> BandModel:
    """Rotate unrestricted fits so that the anchors' loadings form the identity.

    Parameters
    ----------
    fitted
        What `fit` returned, for one matrix or a batch.
    anchors
        The positions of the k series that define the factors, (k,).

    Returns
    -------
    BandModel
        The same spectra, with each factor the common part of one anchor.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> spectrum = np.outer([1, 2, 3], [1, 2, 3]) + np.eye(3)
    >>> model = bands.anchor(bands.fit(spectrum, 1), np.array([0]))
    >>> print(np.asarray(model.loadings).real.ravel().round(1))
    [1. 2. 3.]
    """
    block = fitted.loadings[..., anchors, :]
    loadings = jnp.linalg.solve(block.mT, fitted.loadings.mT).mT
    identity = jnp.broadcast_to(jnp.eye(len(anchors), dtype=block.dtype), block.shape)
    return BandModel(loadings.at[..., anchors, :].set(identity), block @ block.conj().mT, fitted.noise)


def choose_anchors(
    x: Float[Array, "T N"], factors: int, *, starts: int = 1, noise_floor: float = NOISE_FLOOR
) -> Int[Array, " k"]:
    """Pick k series that load strongly, and without delay, on different factors.

    They are the rows that pivoted QR picks from the standardised loadings of a static factor analysis. That
    fit is contemporaneous, so a series that follows the factors late loads weakly and is passed over.

    Parameters
    ----------
    x
        The panel, (T, N).
    factors
        The number of factors k; static.
    starts
        Starts of the static fit, of which at most 16 are used; static.
    noise_floor
        The least share of a series' spectrum that its noise may have.

    Returns
    -------
    Array
        The anchors' positions, (k,).

    Notes
    -----
    The rule is jaxdfm's own.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 1)) * [1, 3, 1] + random.normal(size=(200, 3))
    >>> bands.choose_anchors(x, 1).tolist()
    [1]
    """
    require_matrix("x", x)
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
    """How badly a model fits one band's spectrum: log det S + tr S⁻¹Ŝ.

    It is computed in Woodbury form, and is smooth in the model. The band's log-likelihood is −n_b (N log π +
    discrepancy).

    Parameters
    ----------
    model
        The parameters of one band.
    spectrum
        Ŝ, (N, N), or a root of it with fewer rows, as for `fit`.

    Returns
    -------
    Array
        A scalar, which is at least log det Ŝ + N.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> spectrum = np.outer([1, 2, 3], [1, 2, 3]) + np.eye(3)
    >>> model = bands.BandModel(np.array([[1.0], [2.0], [3.0]]), np.eye(1), np.ones(3))
    >>> print(f"{bands.discrepancy(model, spectrum):.3f}")  # log 15 + 3
    5.708
    """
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
