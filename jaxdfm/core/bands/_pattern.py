"""Geweke and Singleton's confirmatory model: some loadings fixed, and Φ free or diagonal."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxdfm._runtime import in_slices, kernel, to_numpy
from jaxdfm.core._iterative import Descent, begin, descend
from jaxdfm.core.bands._covariance import scaled_information
from jaxdfm.core.bands._fit import NOISE_FLOOR
from jaxdfm.core.bands._model import BandModel, discrepancy, flatten, unflatten
from jaxdfm.core.bands._search import FactorFit, power

PATTERN_STEPS = 5000


class Pattern(NamedTuple):
    loadings: Float[Array, "N k"]  # NaN where a loading is free, and otherwise its value
    correlated: Bool[Array, "k k"]  # the free entries of Φ: all of them, or the diagonal

    def free(self) -> Bool[Array, " d"]:
        """Which entries of `flatten`'s vector are estimated."""
        loadings = jnp.isnan(self.loadings).ravel()
        return jnp.concatenate(
            [loadings, loadings, self.correlated.ravel(), jnp.ones(len(self.loadings), bool)]
        )

    def impose(self, loadings: Complex[Array, "N k"]) -> Complex[Array, "N k"]:
        return jnp.where(jnp.isnan(self.loadings), loadings, jnp.nan_to_num(self.loadings))


class PatternFit(NamedTuple):
    model: BandModel
    objective: Float[Array, ""]  # log det S + tr S⁻¹Ŝ
    converged: Bool[Array, ""]
    at_bound: Bool[Array, " N"]


@kernel(brief=True)
def unidentified(pattern: Pattern) -> Bool[Array, " d"]:
    """Which parameters can move without changing S, by the rank of the information at a generic point."""
    free, real, random = pattern.free(), pattern.loadings.dtype, np.random.default_rng(0)
    point = random.uniform(0.5, 1, len(free)) * random.choice([-1, 1], len(free))
    model = _model(jnp.asarray(point, real), pattern, jnp.ones(len(pattern.loadings), real), 0.1)
    values, vectors, _ = scaled_information(model, free)
    flat = values < jnp.finfo(values.dtype).eps ** 0.7
    return (vectors**2 * flat[None]).sum(1) > 1e-6


def fit_pattern(
    spectrum: Complex[Array, "n N"],
    pattern: Pattern,
    unrestricted: FactorFit,
    *,
    starts: int = 1,
    noise_floor: float = NOISE_FLOOR,
    max_iterations: int = PATTERN_STEPS,
) -> PatternFit:
    """Fit one concrete band by L-BFGS, from the rotation of an unrestricted fit nearest to the pattern.

    Further starts are that one with random errors. The series should have variances of one order of size.
    """
    point = np.asarray(_nearest(spectrum, pattern, unrestricted, noise_floor))
    errors = 0.4 * np.random.default_rng(0).standard_normal((starts, len(point))).astype(point.dtype)
    errors[0] = 0
    fits = to_numpy(
        [_minimise(spectrum, pattern, point + error, noise_floor, max_iterations) for error in errors]
    )
    # A run that drifts off without converging must win by more than rounding.
    return min(fits, key=lambda fit: np.nan_to_num(fit.objective + 1e-6 * ~fit.converged, nan=np.inf))


@kernel(quick_compile=True)
def _nearest(spectrum: Array, pattern: Pattern, unrestricted: FactorFit, floor: Any) -> Array:
    fixed = ~jnp.isnan(pattern.loadings)
    rotation = jax.vmap(
        lambda rows, values: jnp.linalg.pinv(unrestricted.loadings * rows[:, None]) @ values, 1, 1
    )(fixed, jnp.nan_to_num(pattern.loadings))
    inverse = jnp.linalg.pinv(rotation, rtol=1e-3)
    nearest = BandModel(unrestricted.loadings @ rotation, inverse @ inverse.conj().T, unrestricted.noise)
    return _point(nearest, power(spectrum), floor)


def refit_pattern(
    spectrum: Complex[Array, "n N"], pattern: Pattern, start: BandModel, noise_floor: Any
) -> PatternFit:
    """`fit_pattern` from one given start."""
    return _minimise(
        spectrum, pattern, _point(start, power(spectrum), noise_floor), noise_floor, PATTERN_STEPS
    )


def _model(point: Array, pattern: Pattern, variances: Array, floor: Any) -> BandModel:
    """Φ = CCᴴ and ψ = Ŝ_ii (floor + u²) hold the bounds for any C and u, and reach them smoothly."""
    loadings, root, excess = unflatten(point, *pattern.loadings.shape)
    root = jnp.tril(root) * pattern.correlated * jnp.sqrt(variances.mean())
    return BandModel(pattern.impose(loadings), root @ root.conj().T, variances * (floor + excess**2))


def _point(model: BandModel, variances: Array, floor: Any) -> Array:
    """A point for `_model`, kept off the bounds, where the gradient would vanish."""
    loadings, factor_spectrum, noise = model
    ridge = 0.01 * jnp.eye(len(factor_spectrum), dtype=noise.dtype)
    root = jnp.linalg.cholesky(factor_spectrum / variances.mean() + ridge)
    excess = jnp.sqrt(jnp.maximum(noise / variances - floor, 0.02))
    return flatten(BandModel(loadings, root + jnp.tril(root, -1).conj().T, excess))


def _minimise(spectrum: Array, pattern: Pattern, point: Any, floor: Any, max_iterations: int) -> PatternFit:
    def advance(last: tuple[Descent, Any, Any], steps: Any) -> tuple[Descent, Any, Any]:
        return _descend(spectrum, pattern, floor, last[0], max_iterations, steps)

    first: Any = (_begin(spectrum, pattern, floor, point), None, None)
    return in_slices(advance, first, lambda last: last[2])[1]


def _objective(spectrum: Array, pattern: Pattern, floor: Any, point: Array) -> Array:
    return discrepancy(_model(point, pattern, power(spectrum), floor), spectrum)


@kernel(quick_compile=True)
def _begin(spectrum: Array, pattern: Pattern, floor: Any, point: Array) -> Descent:
    return begin(partial(_objective, spectrum, pattern, floor), point)


@kernel(quick_compile=True)
def _descend(
    spectrum: Array, pattern: Pattern, floor: Any, state: Descent, max_iterations: Any, steps: Any
) -> tuple[Descent, PatternFit, Array]:
    """The state after some more steps, the fit that it stands for, and whether that is the last."""
    tolerance = 1e-6 if state.point.dtype == jnp.float64 else 2e-3

    def done(state: Descent) -> Array:
        return (state.slope() <= tolerance) | (state.iterations >= max_iterations)

    state, ended = descend(partial(_objective, spectrum, pattern, floor), state, done, steps)
    model = _model(state.point, pattern, power(spectrum), floor)
    at_bound = model.noise < 1.001 * floor * power(spectrum)
    return state, PatternFit(model, state.value, state.slope() < 10 * tolerance, at_bound), ended
