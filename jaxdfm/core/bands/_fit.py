"""Maximum-likelihood factor analysis of batches of Hermitian matrices, from one start or several."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Complex

from jaxdfm._arguments import iteration_limit
from jaxdfm._errors import InputError
from jaxdfm._runtime import is_traced
from jaxdfm.core.bands._derivative import fit_tangent
from jaxdfm.core.bands._schedule import batching_fit, fit_all
from jaxdfm.core.bands._search import FactorFit

NOISE_FLOOR = 0.005
MAX_ITERATIONS = 1000


def fit(
    spectra: Complex[ArrayLike, "*batch n N"],
    factors: int,
    *,
    starts: int = 1,
    noise_floor: ArrayLike = NOISE_FLOOR,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    max_steps: int = MAX_ITERATIONS,
) -> FactorFit:
    """Factor analysis of Hermitian matrices, by maximum likelihood.

    It minimises log det S + tr S⁻¹Ŝ over S = LLᴴ + diag(ψ), with ψ_i ≥ ``noise_floor`` · Ŝ_ii.

    Concrete input is spread over all cores or devices. The loadings, noise and objective are differentiable
    in ``spectra`` and ``noise_floor``, forward and reverse, by the implicit function theorem. That holds at a
    converged, identified fit. A series on its bound stays there.

    Parameters
    ----------
    spectra
        Hermitian matrices Ŝ, (…, N, N). With fewer rows than columns they are roots Z of Ŝ = ZᴴZ, and no N ×
        N array is formed.
    factors
        The number of columns of L; static.
    starts
        How many starts to take the best of; static. The first is Jöreskog's.
    noise_floor
        The least share of a series' spectrum that its noise may have.
    tolerance
        Stop once the gradient promises a smaller fall. By default 1e-8, or 1e-5 in float32.
    max_iterations
        The most iterations from each start. By default 1,000.

    Returns
    -------
    FactorFit
        The ``loadings`` L and the ``noise`` ψ of each matrix, and whether the fit ``converged``.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> spectrum = np.outer([1, 2, 3], [1, 2, 3]) + np.eye(3)
    >>> print(np.asarray(bands.fit(spectrum, 1).noise).round(1))
    [1. 1. 1.]
    """
    spectra = spectra if isinstance(spectra, np.ndarray) else jnp.asarray(spectra)
    rows, series = spectra.shape[-2:] if spectra.ndim > 1 else (0, 0)
    if not 1 <= factors < series or rows > series or starts < 1:
        raise InputError(
            f"Need spectra of shape (…, N, N), 1 ≤ factors < N and starts ≥ 1; got shape {spectra.shape}, "
            f"factors={factors} and starts={starts}."
        )
    limit = iteration_limit(max_iterations, max_steps, MAX_ITERATIONS)
    if tolerance is None:
        tolerance = 1e-8 if jnp.finfo(jnp.result_type(spectra, float)).bits == 64 else 1e-5
    if is_traced(spectra, noise_floor):
        spectra = jnp.asarray(spectra, jnp.result_type(spectra, jnp.complex64))
        noise_floor = jnp.asarray(noise_floor, spectra.real.dtype)
        return _differentiable(factors, starts, spectra, noise_floor, tolerance, limit)
    return _fit(factors, starts, spectra, noise_floor, tolerance, limit)


def _fit(factors: int, starts: int, *arguments: Any) -> FactorFit:
    if is_traced(arguments):
        return batching_fit(factors, starts)(*arguments)
    return jax.device_put(fit_all(*arguments, factors=factors, starts=starts))


_differentiable = jax.custom_jvp(_fit, nondiff_argnums=(0, 1))


@_differentiable.defjvp
def _differentiate(factors: int, starts: int, primals: Any, tangents: Any) -> tuple[FactorFit, FactorFit]:
    fitted = _differentiable(factors, starts, *primals)
    loadings, noise, objective = fit_tangent(fitted, primals[:2], tangents[:2])
    counts: Any = (np.zeros(field.shape, jax.dtypes.float0) for field in fitted[3:])
    return fitted, FactorFit(loadings, noise, objective, *counts)
