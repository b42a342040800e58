"""The Whittle fit of any parametric spectral density, with standard errors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int, PyTree

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm._runtime import in_slices, is_traced, kernel
from jaxdfm.core._iterative import Descent, begin, conjugate_gradients, descend
from jaxdfm.core._small import logdet_and_form, solve_positive
from jaxdfm.core.dfm._ascent import RUNNING, Status, first_reached
from jaxdfm.core.dfm._covariance import KINDS, invert_information
from jaxdfm.core.dfm._implicit import matrix_of
from jaxdfm.core.dfm._parameters import as_array
from jaxdfm.core.dfm._whittle import fourier_frequencies, refuse_gaps

Spectrum = Callable[..., Any]
Penalty = Callable[..., Any] | None
_TOLERANCE = {64: 1e-10, 32: 1e-4}
_DENSE = 200  # the most parameters whose Hessian is factorised to differentiate the optimum


class SpectrumFit(NamedTuple):
    """The Whittle fit of a spectral density.

    Attributes
    ----------
    params
        The estimate, in the structure of the start.
    loglik
        Its Whittle log-likelihood, without any penalty.
    converged
        Whether the status is ``Status.CONVERGED``.
    status
        A `Status`.
    iterations
        The steps taken.
    """

    params: PyTree
    loglik: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def spectrum_loglik(
    spectrum: Spectrum, params: PyTree, x: Float[ArrayLike, "T N"], *, args: tuple[Any, ...] = ()
) -> Float[Array, ""]:
    """The Whittle log-likelihood of a spectral density of your own.

    Parameters
    ----------
    spectrum
        ``spectrum(params, frequency, *args)`` gives the N × N Hermitian matrix (2π)⁻¹ Σ_h Cov(x_{t+h}, x_t)
        exp(−iωh) at one frequency in radians; a number if N is 1. Or it gives a pair (root, diagonal), N × k
        and N positive numbers, for root rootᴴ + diag(diagonal). Time and memory are then linear in N.
    params
        Any pytree of real arrays.
    x
        A complete panel (T, N), or one series (T,).
    args
        Hyperparameters: any pytrees of arrays.

    Returns
    -------
    Array
        A scalar.

    Notes
    -----
    The formula is that of `whittle_loglik`.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdfm.core import dfm
    >>> def white_noise(variance, frequency):
    ...     return variance / (2 * jnp.pi)
    >>> x = jnp.array([1.0, -2.0, 0.0, 3.0, -2.0])
    >>> print(f"{dfm.spectrum_loglik(white_noise, 4.5, x):.2f}")
    -8.68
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
    """Maximise `spectrum_loglik`, less any penalty.

    Parameters
    ----------
    spectrum
        ``spectrum(params, frequency, *args)``, as in `spectrum_loglik`.
    start
        The parameters to start from: any pytree of real arrays.
    x
        A complete panel (T, N), or one series (T,).
    args
        Hyperparameters: any pytrees of arrays.
    penalty
        ``penalty(params, *args)`` is subtracted from what is maximised.
    max_iterations
        The most steps to take.
    tolerance
        Stop when a step promises less log-likelihood than this: 1e-10, or 1e-4 in float32.

    Returns
    -------
    SpectrumFit
        ``params``, ``loglik``, ``converged``, ``status`` and ``iterations``.

    Notes
    -----
    The optimiser is optax's L-BFGS. The result can be differentiated with respect to ``x`` and ``args``. That
    uses the implicit function theorem, so the parameters must be identified; for many of them it forms no
    Hessian matrix.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdfm.core import dfm
    >>> def white_noise(variance, frequency):
    ...     return variance / (2 * jnp.pi)
    >>> x = jnp.array([1.0, -2.0, 0.0, 3.0, -2.0])
    >>> print(f"{dfm.fit_spectrum(white_noise, 1.0, x).params:.1f}")  # the sample variance
    4.5
    """
    start, x = _prepared(start, x)
    tolerance = _TOLERANCE[jnp.finfo(x.dtype).bits] if tolerance is None else tolerance
    given = (spectrum, penalty, start, x, args)
    # The user's functions may hold traced values too, which shows once they are evaluated.
    if is_traced(given) or is_traced(first := _begin(*given)):
        return _differentiable_fit(*given, max_iterations, tolerance)
    return _minimise(given, first, max_iterations, tolerance)


def spectrum_covariance(
    spectrum: Spectrum,
    params: PyTree,
    x: Float[ArrayLike, "T N"],
    *,
    args: tuple[Any, ...] = (),
    penalty: Penalty = None,
    kind: str = "information",
) -> Float[Array, "P P"]:
    """The asymptotic covariance matrix of the estimates of `fit_spectrum`.

    Parameters
    ----------
    spectrum
        ``spectrum(params, frequency, *args)``, as in `spectrum_loglik`.
    params
        The estimate.
    x
        The panel (T, N) or series (T,) that it was fitted to.
    args
        Hyperparameters, as in the fit.
    penalty
        As in the fit.
    kind
        ``"information"`` inverts minus the Hessian of the penalised likelihood. ``"sandwich"`` also allows
        shocks that are not Gaussian.

    Returns
    -------
    Array
        (P, P), in the order of ``jax.flatten_util.ravel_pytree(params)``. All entries are NaN if the Hessian
        is not negative definite.

    Notes
    -----
    The sandwich puts the long-run variance of the score's terms by period between two inverses of the
    information, with a Bartlett window of T^(1/3) periods.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdfm.core import dfm
    >>> def white_noise(variance, frequency):
    ...     return variance / (2 * jnp.pi)
    >>> x = jnp.array([1.0, -2.0, 0.0, 3.0, -2.0])
    >>> round(dfm.spectrum_covariance(white_noise, 4.5, x).item(), 1)  # 2σ⁴ / (T − 1)
    10.1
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


class _Dense(NamedTuple):
    """2π S at each Fourier frequency."""

    matrix: Complex[Array, "F N N"]

    def terms(self, vector: Array) -> tuple[Array, Array]:
        return logdet_and_form(self.matrix, vector)

    def times(self, vector: Array) -> Array:
        return (self.matrix @ vector[..., None])[..., 0]

    def solve(self, vector: Array) -> Array:
        return solve_positive(self.matrix, vector[..., None])[1][..., 0]


class _LowRank(NamedTuple):
    """The same as root rootᴴ + diag(diagonal), which the Woodbury identity reduces to k × k matrices."""

    root: Complex[Array, "F N k"]
    diagonal: Float[Array, "F N"]

    def _reduced(self, vector: Array) -> tuple[Array, Array]:
        weighted = self.root.conj() * (1 / self.diagonal)[..., None]
        identity = jnp.eye(self.root.shape[2], dtype=self.root.dtype)[None]
        return identity + weighted.mT @ self.root, (weighted * vector[..., None]).sum(1)

    def terms(self, vector: Array) -> tuple[Array, Array]:
        logdet, explained = logdet_and_form(*self._reduced(vector))
        squares = (vector.real**2 + vector.imag**2) / self.diagonal
        return logdet + jnp.log(self.diagonal).sum(1), squares.sum(1) - explained

    def times(self, vector: Array) -> Array:
        return self.diagonal * vector + (self.root @ (self.root.conj().mT @ vector[..., None]))[..., 0]

    def solve(self, vector: Array) -> Array:
        matrix, right = self._reduced(vector)
        return (vector - (self.root @ solve_positive(matrix, right[..., None])[1])[..., 0]) / self.diagonal


def spectrum_columns(spectrum: Spectrum, params: PyTree, x: Any, args: tuple[Any, ...]) -> int:
    """The columns held for each frequency: N for a matrix, and k for a root."""
    return jax.eval_shape(partial(_densities, spectrum), *_prepared(params, x), args)[0].shape[2]


def _densities(spectrum: Spectrum, params: PyTree, x: Array, args: tuple[Any, ...]) -> _Dense | _LowRank:
    series, complex_ = x.shape[1], np.result_type(x.dtype, np.complex64)

    def at(frequency: Any) -> _Dense | _LowRank:
        value = spectrum(params, frequency, *args)
        parts = [jnp.asarray(part) for part in value] if isinstance(value, tuple | list) else []
        shapes = [part.shape for part in parts]
        # Two rows of a 2 × 2 matrix are no pair, since a root has two axes.
        if len(parts) == 2 and shapes != [(2,), (2,)]:
            if shapes[0][:-1] == (series,) and shapes[0][1] > 0 and shapes[1] in ((), (series,)):
                diagonal = jnp.broadcast_to(2 * jnp.pi * parts[1].real, (series,))
                return _LowRank((2 * jnp.pi) ** 0.5 * parts[0].astype(complex_), diagonal.astype(x.dtype))
            found = f"a pair of the shapes {shapes[0]} and {shapes[1]}"
        else:
            matrix = jnp.asarray(value)
            if matrix.shape == (series, series) or matrix.size == series == 1:
                matrix = matrix.reshape(series, series).astype(complex_)
                return _Dense(jnp.pi * (matrix + matrix.conj().T))
            found = f"the shape {matrix.shape}"
        raise InputError(
            f"spectrum must return a {series} × {series} matrix for one frequency, as x has {series} series, "
            f"or a pair (root, diagonal) of shapes ({series}, k) and ({series},), but it returned {found}."
        )

    return jax.vmap(at)(fourier_frequencies(len(x)).astype(x.dtype))


def _fourier(x: Array) -> Array:
    return jnp.fft.rfft(x, axis=0)[1 : (len(x) + 1) // 2] / len(x) ** 0.5


@kernel("spectrum", quick_compile=True)
def _loglik(spectrum: Spectrum, params: PyTree, x: Array, args: tuple[Any, ...]) -> Array:
    logdet, form = _densities(spectrum, params, x, args).terms(_fourier(x))
    return -(x.shape[1] * jnp.log(2 * jnp.pi) + logdet + form).sum()


def _loss(spectrum: Spectrum, penalty: Penalty, like: PyTree, x: Array, args: Any, point: Array) -> Array:
    params = ravel_pytree(like)[1](point)
    cost = 0 if penalty is None else penalty(params, *args)
    return (cost - _loglik(spectrum, params, x, args)).astype(x.dtype)


@kernel("spectrum", "penalty", quick_compile=True)
def _begin(spectrum: Spectrum, penalty: Penalty, start: PyTree, x: Array, args: Any) -> Descent:
    return begin(partial(_loss, spectrum, penalty, start, x, args), ravel_pytree(start)[0])


@kernel("spectrum", "penalty", quick_compile=True)
def _descend(
    spectrum: Spectrum, penalty: Penalty, start: PyTree, x: Array, args: Any, state: Descent, limits: Any
) -> tuple[Descent, SpectrumFit]:
    """The state after some more steps, and the fit that it stands for."""
    most, tolerance, steps = limits

    def status(state: Descent) -> Array:
        return first_reached(
            not_finite=~state.finite(),
            converged=state.promised() < tolerance,
            out_of_steps=state.iterations >= most,
            stalled=state.stalled(),
        )

    loss = partial(_loss, spectrum, penalty, start, x, args)
    state = descend(loss, state, lambda state: status(state) != RUNNING, steps)[0]
    params = ravel_pytree(start)[1](state.point)
    loglik = -state.value if penalty is None else _loglik(spectrum, params, x, args)
    return state, SpectrumFit(
        params, loglik, status(state) == Status.CONVERGED, status(state), state.iterations
    )


def _minimise(given: tuple[Any, ...], first: Descent, most: Any, tolerance: Any) -> SpectrumFit:
    def advance(last: Any, steps: Any) -> Any:
        spectrum, penalty, start, x, args = given
        return _descend(spectrum, penalty, start, x, args, last[0], (most, tolerance, steps))

    begun: Any = (first, None)
    return in_slices(advance, begun, lambda last: np.asarray(last[1].status) != RUNNING)[1]


@kernel("spectrum", "penalty")
def _differentiable_fit(
    spectrum: Spectrum, penalty: Penalty, start: PyTree, x: Array, args: Any, most: Any, tolerance: Any
) -> SpectrumFit:
    point, unravel = ravel_pytree(start)

    def solve(_: Any, point: Array) -> tuple[Array, Array]:
        given = (spectrum, penalty, unravel(point), x, args)
        found = _minimise(given, _begin(*given), most, tolerance)
        # `custom_root` passes on floats only.
        return ravel_pytree(found.params)[0], jnp.stack([found.status, found.iterations]).astype(point.dtype)

    def solve_linear(product: Callable[[Array], Array], right: Array) -> Array:
        if len(right) > _DENSE:
            return conjugate_gradients(product, right)
        return jnp.linalg.solve(matrix_of(product, right), right)

    gradient = jax.grad(partial(_loss, spectrum, penalty, start, x, args))
    point, report = jax.lax.custom_root(gradient, point, solve, solve_linear, has_aux=True)
    params, (status, iterations) = unravel(point), report.astype(jnp.int32)
    return SpectrumFit(
        params, _loglik(spectrum, params, x, args), status == Status.CONVERGED, status, iterations
    )


@kernel("spectrum", "penalty", "kind", quick_compile=True)
def _covariance(
    spectrum: Spectrum, penalty: Penalty, kind: str, params: PyTree, x: Array, args: tuple[Any, ...]
) -> Array:
    point, unravel = ravel_pytree(params)
    gradient = jax.grad(partial(_loss, spectrum, penalty, params, x, args))
    information = matrix_of(jax.linearize(gradient, point)[1], point)
    inverse = invert_information(information, jnp.eye(len(point), dtype=point.dtype))
    if kind == "information":
        return inverse
    weighted = _densities(spectrum, params, x, args).solve(_fourier(x))
    change = jax.linearize(
        lambda moved: _densities(spectrum, unravel(moved), x, args).times(weighted), point
    )[1]
    periods, window = len(x), round(len(x) ** (1 / 3))

    def in_time(coefficients: Array) -> Array:
        return jnp.fft.irfft(jnp.pad(coefficients, ((1, 0), (0, 0))), periods, axis=0) * periods**0.5

    def influence(direction: Array) -> Array:
        # The score's random part is Σ_j y_jᴴ dS_j y_j with y = S⁻¹d, which is also a sum over periods.
        terms = 0.5 * (in_time(weighted) * in_time(change(direction))).sum(axis=1)
        # The squares of moving sums add up to the Bartlett estimate.
        return jnp.convolve(terms - terms.mean(), jnp.full(window, window**-0.5, x.dtype))

    influences = jax.lax.map(influence, inverse)
    return influences @ influences.T
