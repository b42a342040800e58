"""Derivatives: the Kalman likelihood's against dynamax, and those of wide panels."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from benchmarks._harness import Speed, timed
from jaxdfm.core import bands, dfm


def _dynamax_loglik(params: dfm.Parameters, x: jax.Array) -> jax.Array:
    """The same likelihood, from the stationary state. The noise's covariance is given as its diagonal."""
    from dynamax.linear_gaussian_ssm import lgssm_filter
    from dynamax.linear_gaussian_ssm.inference import make_lgssm_params

    transition, factors = params.dynamics[0], params.dynamics.shape[1]
    shocks = jnp.eye(factors)
    stationary = jnp.linalg.solve(jnp.eye(factors**2) - jnp.kron(transition, transition), shocks.ravel())
    initial = (jnp.zeros(factors), stationary.reshape(factors, factors))
    model = make_lgssm_params(*initial, transition, shocks, params.loadings[0], params.noise_variance)
    return lgssm_filter(model, x).marginal_loglik


def _beside_dynamax(series: int, target: float) -> Speed:
    random = np.random.default_rng(0)
    with jax.enable_x64(True):
        dynamics = np.array([[0.7, 0.1], [0.0, 0.4]])
        params = dfm.parameters(random.normal(size=(series, 2)), dynamics, random.uniform(0.5, 2, series))
        x = dfm.simulate(jax.random.key(0), params, 300).x
        ours, peer = (
            timed(partial(jax.jit(jax.value_and_grad(loglik)), params, x), repeats)
            for loglik, repeats in ((dfm.kalman_loglik, 50), (_dynamax_loglik, 10))
        )
        got, want = (np.asarray(ravel_pytree(one.value)[0]) for one in (ours, peer))
    # dynamax adds 1e-9 to the diagonals that it factorises.
    gap = abs(got - want).max() / abs(want[1:]).max()
    assert gap < 1e-5
    job = f"Kalman likelihood and gradient, N={series}, T=300, r=2"
    return Speed(job, "dynamax", ours.first, ours.warm, peer.warm, f"equal to {gap:.0e}", target)


def speed_narrow_gradient() -> Speed:
    return _beside_dynamax(20, 5)


def speed_wide_gradient() -> Speed:
    return _beside_dynamax(200, 50)


def _delayed_factors(params: Any, frequency: jax.Array) -> tuple[jax.Array, jax.Array]:
    gain = 1 / (1 - jnp.tanh(params["slope"]) * jnp.exp(-1j * frequency))
    root = params["loadings"] * jnp.exp(-1j * frequency * params["delays"])[:, None] * gain[None]
    return root, jnp.exp(params["log_noise"])


def _wide_panel(periods: int, series: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    loadings = random.normal(size=(series, 2))
    return loadings, random.normal(size=(periods, 2)) @ loadings.T + random.normal(size=(periods, series))


def scale_spectrum_gradient() -> None:
    """Gradient of a custom spectrum's likelihood, N=20,000, T=300, k=2"""
    loadings, x = _wide_panel(300, 20_000)
    zeros = np.zeros(len(loadings))
    params = {"loadings": loadings, "slope": np.zeros(2), "delays": zeros, "log_noise": zeros}
    with jax.enable_x64(True):
        gradient = jax.grad(partial(dfm.spectrum_loglik, _delayed_factors))(params, x)
    assert all(np.isfinite(leaf).all() for leaf in jax.device_get(gradient).values())


def scale_band_gradient() -> None:
    """Gradient of a band fit with respect to the panel, N=20,000, T=300, k=2"""

    def noise(x: jax.Array) -> jax.Array:
        return jnp.log(
            bands.fit(bands.band_spectra(x, bands.equal_bands(300, 3), compact=True), 2).noise
        ).sum()

    with jax.enable_x64(True):
        assert np.isfinite(np.asarray(jax.grad(noise)(_wide_panel(300, 20_000)[1]))).all()
