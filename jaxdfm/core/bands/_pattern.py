"""Geweke and Singleton's confirmatory model: some loadings fixed, and Φ free or diagonal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from jaxdfm._runtime import kernel
from jaxdfm.core.bands._covariance import scaled_information
from jaxdfm.core.bands._fit import NOISE_FLOOR, FactorFit, power
from jaxdfm.core.bands._model import BandModel, discrepancy, flatten, unflatten

PATTERN_STEPS = 5000
_PATIENCE = 10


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


@kernel(quick_compile=True)
def unidentified(pattern: Pattern) -> Bool[Array, " d"]:
    """Which parameters can move without changing S, by the rank of the information at a generic point."""
    free, real, random = pattern.free(), pattern.loadings.dtype, np.random.default_rng(0)
    point = random.uniform(0.5, 1, len(free)) * random.choice([-1, 1], len(free))
    model = _model(jnp.asarray(point, real), pattern, jnp.ones(len(pattern.loadings), real), 0.1)
    values, vectors, _ = scaled_information(model, free)
    flat = values < jnp.finfo(values.dtype).eps ** 0.7
    return (vectors**2 * flat[None]).sum(1) > 1e-6


@kernel("starts")
def fit_pattern(
    spectrum: Complex[Array, "n N"],
    pattern: Pattern,
    unrestricted: FactorFit,
    *,
    starts: int = 1,
    noise_floor: float = NOISE_FLOOR,
    max_steps: int = PATTERN_STEPS,
) -> PatternFit:
    """Fit one band by L-BFGS, from the rotation of an unrestricted fit that comes nearest to the pattern.

    Further starts are that one with random errors. The series should have variances of one order of size.
    """
    fixed = ~jnp.isnan(pattern.loadings)
    rotation = jax.vmap(
        lambda rows, values: jnp.linalg.pinv(unrestricted.loadings * rows[:, None]) @ values, 1, 1
    )(fixed, jnp.nan_to_num(pattern.loadings))
    inverse = jnp.linalg.pinv(rotation, rtol=1e-3)
    nearest = BandModel(unrestricted.loadings @ rotation, inverse @ inverse.conj().T, unrestricted.noise)
    point = _point(nearest, power(spectrum), noise_floor)
    errors = (
        0.4
        * np.random.default_rng(0).standard_normal((starts, len(point)))
        * (np.arange(starts) > 0)[:, None]
    )
    fits = lax.map(
        lambda error: _minimise(spectrum, pattern, point + error, noise_floor, max_steps),
        errors.astype(point.dtype),
    )
    # A run that drifts off without converging must win by more than rounding.
    best = jnp.nan_to_num(fits.objective + 1e-6 * ~fits.converged, nan=jnp.inf).argmin()
    return jax.tree.map(lambda a: a[best], fits)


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


def _minimise(spectrum: Array, pattern: Pattern, point: Array, floor: Any, max_steps: Any) -> PatternFit:
    import optax

    variances = power(spectrum)
    tolerance = 1e-6 if point.dtype == jnp.float64 else 2e-3

    def objective(point: Array) -> Array:
        return discrepancy(_model(point, pattern, variances, floor), spectrum)

    solver = optax.lbfgs(memory_size=30)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        point, state, _, steps, idle = carry
        value, gradient = optax.value_and_grad_from_state(objective)(point, state=state)
        update, state = solver.update(gradient, state, point, value=value, grad=gradient, value_fn=objective)
        idle = jnp.where(optax.tree.get(state, "value") < value, 0, idle + 1)
        return point + update, state, abs(optax.tree.get(state, "grad")).max(), steps + 1, idle

    def running(carry: tuple[Any, ...]) -> Array:
        _, _, slope, steps, idle = carry
        return (slope > tolerance) & (steps < max_steps) & (idle < _PATIENCE)

    first = (point, solver.init(point), jnp.asarray(jnp.inf, point.dtype), 0, 0)
    point, _, slope, _, _ = lax.while_loop(running, advance, first)
    model = _model(point, pattern, variances, floor)
    return PatternFit(
        model, objective(point), slope < 10 * tolerance, model.noise < 1.001 * floor * variances
    )
