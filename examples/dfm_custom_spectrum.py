"""Fit a model that jaxdfm does not have, given only its spectral density.

Four series share a stochastic business cycle (Harvey's damped rotation), and each sees it with a gain and a
delay of its own. A delay need not be a whole number of periods, which is easy in the frequency domain only.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

import jaxdfm

PERIODS, CYCLE_LENGTH, DAMPING = 600, 20, 0.9
GAINS, DELAYS = np.array([1.0, 0.8, 0.6, 1.2]), np.array([0, 1, 2, -1])


def spectrum(params: dict, frequency: jax.Array) -> jax.Array:
    """The 4 × 4 spectral density. Any real values of the parameters give a valid one."""
    damping, centre = jax.nn.sigmoid(params["logit_damping"]), 2 * jnp.pi / params["cycle_length"]
    sides = jnp.array([frequency - centre, frequency + centre])
    cycle = jnp.mean(1 / (1 + damping**2 - 2 * damping * jnp.cos(sides)))
    # Only differences between delays matter, so the first series has none.
    response = params["gains"] * jnp.exp(-1j * frequency * jnp.append(0, params["delays"]))
    return (cycle * jnp.outer(response, response.conj()) + jnp.diag(jnp.exp(params["log_noise"]))) / (
        2 * jnp.pi
    )


rng = np.random.default_rng(0)
shocks = rng.normal(size=PERIODS + 200) + 1j * rng.normal(size=PERIODS + 200)
cycle = lfilter([1], [1, -DAMPING * np.exp(2j * np.pi / CYCLE_LENGTH)], shocks).real
x = GAINS * cycle[100 + np.arange(PERIODS)[:, None] - DELAYS] + rng.normal(size=(PERIODS, 4))

start = {
    "cycle_length": 16.0,
    "logit_damping": 1.0,
    "gains": np.ones(4),
    "delays": np.zeros(3),
    "log_noise": np.zeros(4),
}
fit = jaxdfm.fit_spectrum(spectrum, start, x)
print(fit.summary())
print(f"\nTrue cycle length {CYCLE_LENGTH}, gains {GAINS}, delays {DELAYS[1:]}")
