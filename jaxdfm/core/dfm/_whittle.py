"""The Whittle likelihood of the factor model, without any N × N array."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxdfm._errors import InputError
from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core._small import logdet_and_form
from jaxdfm.core.dfm._parameters import (
    Parameters,
    as_array,
    checked,
    filtered_loadings,
    memory,
    noise_filters,
    promoted,
    shock_rows,
)


def whittle_loglik(params: Parameters, x: Float[ArrayLike, "T N"]) -> Float[Array, ""]:
    """Whittle's approximation to the log-likelihood of a complete panel.

    With d_j = T^(−1/2) Σ_t x_t exp(−iω_j t) and S the `spectral_density`, it is −Σ_j [N log 2π + log det
    2πS(ω_j) + d_jᴴ (2πS(ω_j))⁻¹ d_j] over ω_j = 2πj/T, j = 1 … ⌊(T − 1)/2⌋.

    Parameters
    ----------
    params
        The model. See `parameters`.
    x
        (T, N), without gaps. Its means do not matter.

    Returns
    -------
    Array
        A scalar on the scale of `kalman_loglik`, less the one or two observations at frequencies 0 and π.

    Notes
    -----
    The Woodbury identity reduces each term to r × r matrices, so the time is linear in N.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> x = np.array([[1.0, 0.5], [2.0, 0.0], [0.0, -1.0]])
    >>> print(f"{dfm.whittle_loglik(params, x):.2f}")
    -5.24
    """
    x = as_array(x)
    refuse_gaps(x)
    return _loglik(checked(params, x), x)


@kernel(quick_compile=True)
def spectral_density(params: Parameters, frequency: Float[ArrayLike, ""]) -> Complex[Array, "N N"]:
    """The model's spectral density, S(ω) = (2π)⁻¹ Σ_h Cov(x_{t+h}, x_t) exp(−iωh).

    Parameters
    ----------
    params
        The model. See `parameters`.
    frequency
        One ω, in radians. For several, use ``jax.vmap``.

    Returns
    -------
    Array
        (N, N), complex and Hermitian.

    Notes
    -----
    2πS is H Hᴴ plus the noise's spectra on the diagonal, with H = Λ(z) (I − A(z))⁻¹ at z = exp(−iω).

    Examples
    --------
    The long-run variance of the first series is 1 / (1 − 0.6)² + 1.

    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> params = dfm.parameters([1.0, 0.5], 0.6, 1.0)
    >>> print(f"{2 * np.pi * np.asarray(dfm.spectral_density(params, 0.0))[0, 0].real:.2f}")
    7.25
    """
    params, frequency = promoted(checked(params), frequency)

    def transfer(coefficients: Array, first: int) -> Array:
        lags = jnp.arange(first, first + len(coefficients), dtype=frequency.dtype)
        return jnp.tensordot(jnp.exp(-1j * frequency * lags), coefficients, 1)

    polynomial = jnp.eye(params.dynamics.shape[1], dtype=frequency.dtype) - transfer(params.dynamics, 1)
    response = jnp.linalg.solve(polynomial.T, transfer(params.loadings, 0).T).T
    gain = 1 - transfer(params.noise_dynamics.T, 1)
    noise = params.noise_variance / (gain * gain.conj()).real
    return (response @ response.conj().T + jnp.diag(noise)) / (2 * jnp.pi)


def refuse_gaps(x: Float[ArrayLike, "T N"]) -> None:
    """Refuse a concrete panel with missing values. A traced one gives NaN."""
    if not is_traced(x) and np.isnan(np.asarray(x)).any():
        raise InputError(
            "The Whittle likelihood needs a complete panel, and x has missing values. Use the exact "
            "likelihood (kalman_loglik, or likelihood='exact'), which takes any gaps."
        )


def fourier_frequencies(periods: int) -> np.ndarray:
    """2πj/T for j = 1 … ⌊(T − 1)/2⌋."""
    return 2 * np.pi * np.arange(1, (periods + 1) // 2) / periods


def without_real_frequencies(x: Float[Array, "T N"]) -> Float[Array, "T N"]:
    """The panel less its components at the frequencies 0 and π, so that sums over time skip them too."""
    x = x - x.mean(axis=0, keepdims=True)
    if len(x) % 2:
        return x
    signs = (1 - 2 * (jnp.arange(len(x)) % 2)).astype(x.dtype)[:, None]
    return x - signs * (signs * x).mean(axis=0, keepdims=True)


def circular_loglik(params: Parameters, x: Float[Array, "T N"]) -> Float[Array, ""]:
    """`whittle_loglik` of a panel that has been through `without_real_frequencies`."""
    periods, factors, blocks = len(x), params.loadings.shape[2], memory(params) + 1
    frequencies = fourier_frequencies(periods)
    count = len(frequencies)
    if count == 0:
        return jnp.zeros((), x.dtype)
    phases = np.exp(-1j * np.outer(frequencies, np.arange(blocks))).astype(
        np.result_type(x.dtype, np.complex64)
    )

    # Filtering and collapsing come first, in real arithmetic, so only a few series need a Fourier transform.
    filters = noise_filters(params)[0][-1]
    taps = filters.shape[1]
    rows = filtered_loadings(params.loadings, filters[None])[0]
    weighted = rows / params.noise_variance[:, None]
    scales = count * jnp.log(2 * jnp.pi * params.noise_variance).sum()
    if taps > 1:
        x = x + sum(filters[None, :, lag] * jnp.roll(x, lag, axis=0) for lag in range(1, taps))
        gain = (phases[:, :taps].real @ filters.T) ** 2 + (phases[:, :taps].imag @ filters.T) ** 2
        scales = scales - jnp.log(gain).sum()
    collapsed = (x @ weighted).reshape(periods, -1, factors)
    aligned = sum(jnp.roll(collapsed[:, lag], -lag, axis=0) for lag in range(collapsed.shape[1]))
    fourier = jnp.fft.rfft(aligned, axis=0)[1 : count + 1] / periods**0.5

    # The factors' precision at each frequency, given the data and not given them.
    shocks = shock_rows(params.dynamics, blocks)
    prior = shocks.T @ shocks
    windows = jnp.stack([prior + jnp.pad(rows.T @ weighted, (0, len(prior) - rows.shape[1])), prior])
    pairs = phases.conj()[:, :, None] * phases[:, None, :]
    precisions = jnp.einsum("flm,wlrms->wfrs", pairs, windows.reshape(2, blocks, factors, blocks, factors))
    logdet, explained = logdet_and_form(precisions, jnp.stack([fourier, fourier]))
    squares = 0.5 * ((x**2).sum(axis=0) / params.noise_variance).sum()
    return (explained[0] - logdet[0] + logdet[1]).sum() - scales - squares


@kernel(quick_compile=True)
def _loglik(params: Parameters, x: Array) -> Array:
    params, x = promoted(params, x)
    return circular_loglik(params, without_real_frequencies(x))
