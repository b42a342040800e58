"""Size and power of a t test on autocorrelated data, as a sweep that resumes when it is run again."""

import jax
import jax.numpy as jnp

import jaxdfm


def trial(key: jax.Array, periods: int, rho: float, shift: float) -> dict[str, jax.Array]:
    shocks = jax.random.normal(key, (periods,))
    _, noise = jax.lax.scan(lambda last, shock: (rho * last + shock,) * 2, 0.0, shocks)
    x = shift + noise
    return {"rejected": jnp.abs(x.mean()) > 1.96 * x.std(ddof=1) / periods**0.5}


grid = {"periods": [50, 200], "rho": [0, 0.3], "shift": [0, 0.1, 0.2, 0.3, 0.4]}
result = jaxdfm.sweep(trial, grid, repetitions=2000, out="power_study")
print(result.summary())
result.plot(x="shift", level=0.05).figure.savefig("power_study.png")
