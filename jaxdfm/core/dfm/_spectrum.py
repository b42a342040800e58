"""The Whittle fit of any parametric spectral density, with standard errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel
from jaxdfm.core._small import logdet_and_form, solve_positive
from jaxdfm.core.dfm._ascent import RUNNING, Status, first_reached
from jaxdfm.core.dfm._covariance import KINDS, invert_information
from jaxdfm.core.dfm._implicit import matrix_of
from jaxdfm.core.dfm._parameters import as_array
from jaxdfm.core.dfm._whittle import fourier_frequencies, refuse_gaps

Spectrum = Callable[..., Any]
Penalty = Callable[..., Any] | None
_TOLERANCE = {64: 1e-10, 32: 1e-4}


class SpectrumFit(NamedTuple):
    """The estimate, its Whittle log-likelihood without the penalty, and how the fit ended (a `Status`)."""

    params: PyTree
    loglik: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def spectrum_loglik(
    spectrum: Spectrum, params: PyTree, x: Float[ArrayLike, "T N"], *, args: tuple[Any, ...] = ()
) -> Float[Array, ""]:
    """The formula of `whittle_loglik`, for a spectral density of your own.

    Args:
        spectrum: ``spectrum(params, frequency, *args)`` gives the N × N Hermitian matrix
            (2π)⁻¹ Σ_h Cov(x_{t+h}, x_t) exp(−iωh) at one frequency in radians; a number if N is 1.
        params: Any pytree of real arrays.
        x: A complete panel, or one series.
        args: Hyperparameters: any pytrees of arrays.
    """
    return _loglik(spectrum, *_prepared(params, x), args)


def fit_spectrum(
    spectrum: Spectrum,
    start: PyTree,
    x: Float[ArrayLike, "T N"],
    *,
    args: tuple[Any, ...] = (),
    penalty: Penalty = None,
    max_iterations: int = 1000,
    tolerance: float | None = None,
) -> SpectrumFit:
    """Maximise `spectrum_loglik` less ``penalty(params, *args)`` from ``start``, by optax's L-BFGS.

    The result can be differentiated with respect to ``x`` and ``args``. That uses the implicit function
    theorem, so the parameters must be identified. The fit stops when a step promises less log-likelihood
    than ``tolerance``: 1e-10, or 1e-4 in float32.
    """
    start, x = _prepared(start, x)
    tolerance = _TOLERANCE[jnp.finfo(x.dtype).bits] if tolerance is None else tolerance
    return _fit(spectrum, penalty, start, x, args, max_iterations, tolerance)


def spectrum_covariance(
    spectrum: Spectrum,
    params: PyTree,
    x: Float[ArrayLike, "T N"],
    *,
    args: tuple[Any, ...] = (),
    penalty: Penalty = None,
    kind: str = "information",
) -> Float[Array, "P P"]:
    """The asymptotic covariance of `fit_spectrum`, in the order of ``jax.flatten_util.ravel_pytree(params)``.

    ``"information"`` inverts minus the Hessian of the penalised likelihood. ``"sandwich"`` puts the long-run
    variance of the score's terms by period between two such inverses (Bartlett window of T^(1/3) periods).
    All entries are NaN if the Hessian is not negative definite.
    """
    return _covariance(spectrum, penalty, choice("kind", kind, KINDS), *_prepared(params, x), args)


def _prepared(params: PyTree, x: Any) -> tuple[PyTree, Any]:
    x = as_array(x)
    if x.ndim not in (1, 2) or len(x) < 3:
        raise InputError(f"x must be periods × series with at least 3 periods, but its shape is {x.shape}.")
    refuse_gaps(x)
    leaves = jax.tree.leaves(params)
    if not leaves or any(jnp.iscomplexobj(leaf) for leaf in leaves):
        raise InputError("The parameters must be real numbers, and at least one. Split complex ones in two.")
    dtype = jnp.result_type(x, float)
    return jax.tree.map(lambda leaf: as_array(leaf).astype(dtype), (params, x.reshape(len(x), -1)))


def _densities(spectrum: Spectrum, params: PyTree, x: Array, args: tuple[Any, ...]) -> Array:
    """2π S at each Fourier frequency."""
    frequencies = fourier_frequencies(len(x)).astype(x.dtype)
    values = jax.vmap(lambda frequency: jnp.asarray(spectrum(params, frequency, *args)))(frequencies)
    series = x.shape[1]
    if values.shape[1:] != (series, series) and values.size * series != len(frequencies):
        raise InputError(
            f"spectrum must return a {series} × {series} matrix for one frequency, as x has {series} "
            f"series, but it returned the shape {values.shape[1:]}."
        )
    values = values.reshape(-1, series, series).astype(np.result_type(x.dtype, np.complex64))
    return jnp.pi * (values + values.conj().mT)


def _fourier(x: Array) -> Array:
    return jnp.fft.rfft(x, axis=0)[1 : (len(x) + 1) // 2] / len(x) ** 0.5


@kernel("spectrum", quick_compile=True)
def _loglik(spectrum: Spectrum, params: PyTree, x: Array, args: tuple[Any, ...]) -> Array:
    logdet, form = logdet_and_form(_densities(spectrum, params, x, args), _fourier(x))
    return -(x.shape[1] * jnp.log(2 * jnp.pi) + logdet + form).sum()


def _loss(spectrum: Spectrum, penalty: Penalty, params: PyTree, x: Array, args: tuple[Any, ...]) -> Array:
    cost = 0 if penalty is None else penalty(params, *args)
    return (cost - _loglik(spectrum, params, x, args)).astype(x.dtype)


@kernel("spectrum", "penalty", quick_compile=True)
def _fit(
    spectrum: Spectrum,
    penalty: Penalty,
    start: PyTree,
    x: Array,
    args: tuple[Any, ...],
    limit: Any,
    tolerance: Any,
) -> SpectrumFit:
    point, unravel = ravel_pytree(start)

    def loss(point: Array) -> Array:
        return _loss(spectrum, penalty, unravel(point), x, args)

    point, report = jax.lax.custom_root(
        jax.grad(loss),
        point,
        lambda _, point: _minimise(loss, point, limit, tolerance),
        lambda product, right: jnp.linalg.solve(matrix_of(product, right), right),
        has_aux=True,
    )
    status, iterations = report.astype(jnp.int32)
    params = unravel(point)
    return SpectrumFit(
        params, _loglik(spectrum, params, x, args), status == Status.CONVERGED, status, iterations
    )


def _minimise(
    loss: Callable[[Array], Array], point: Array, limit: Any, tolerance: Any
) -> tuple[Array, Array]:
    """The minimiser, and the status and the number of steps as floats, which `custom_root` needs."""
    import optax  # slow to import, and needed nowhere else

    curvature = optax.scale_by_lbfgs(memory_size=20)
    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=30, initial_guess_strategy="one")

    def finite_loss(point: Array) -> Array:
        value = loss(point)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, history, searched, iterations, _ = state
        value, gradient = optax.value_and_grad_from_state(finite_loss)(point, state=searched)
        direction, history = curvature.update(gradient, history, point)
        step, searched = search.update(
            -direction, searched, point, value=value, grad=gradient, value_fn=finite_loss
        )
        status = first_reached(
            not_finite=~jnp.isfinite(value + gradient.sum()),
            converged=abs(gradient @ direction) < 2 * tolerance,
            out_of_steps=iterations >= limit,
            stalled=~jnp.isfinite(searched.value) | (point + step == point).all(),
        )
        going = status == RUNNING
        return jnp.where(going, point + step, point), history, searched, iterations + going, status

    start = (point, curvature.init(point), search.init(point), jnp.int32(0), jnp.int32(RUNNING))
    point, _, _, iterations, status = jax.lax.while_loop(lambda state: state[-1] == RUNNING, advance, start)
    return point, jnp.stack([status, iterations]).astype(point.dtype)


@kernel("spectrum", "penalty", "kind", quick_compile=True)
def _covariance(
    spectrum: Spectrum, penalty: Penalty, kind: str, params: PyTree, x: Array, args: tuple[Any, ...]
) -> Array:
    point, unravel = ravel_pytree(params)
    gradient = jax.grad(lambda moved: _loss(spectrum, penalty, unravel(moved), x, args))
    information = matrix_of(jax.linearize(gradient, point)[1], point)
    inverse = invert_information(information, jnp.eye(len(point), dtype=point.dtype))
    if kind == "information":
        return inverse
    densities, change = jax.linearize(lambda moved: _densities(spectrum, unravel(moved), x, args), point)
    weighted = solve_positive(densities, _fourier(x)[..., None])[1]
    periods, window = len(x), round(len(x) ** (1 / 3))

    def in_time(coefficients: Array) -> Array:
        return jnp.fft.irfft(jnp.pad(coefficients[..., 0], ((1, 0), (0, 0))), periods, axis=0) * periods**0.5

    def influence(direction: Array) -> Array:
        # The score's random part is Σ_j y_jᴴ dS_j y_j with y = S⁻¹d, which is also a sum over periods.
        terms = 0.5 * (in_time(weighted) * in_time(change(direction) @ weighted)).sum(axis=1)
        # The squares of moving sums add up to the Bartlett estimate.
        return jnp.convolve(terms - terms.mean(), jnp.full(window, window**-0.5, x.dtype))

    influences = jax.lax.map(influence, inverse)
    return influences @ influences.T
