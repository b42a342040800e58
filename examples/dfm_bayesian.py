"""The posterior of a dynamic factor model for a panel with gaps, by NumPyro's NUTS.

The Kalman likelihood integrates out the factor and the missing values, so the sampler moves in 13 dimensions
and not in hundreds. This short chain shows the method: for results, run several longer ones.
"""

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

from jaxdfm.core import dfm

jax.config.update("jax_enable_x64", True)

PERIODS, DRAWS = 200, 500
truth = {
    "persistence": np.array(0.7),
    "loadings": np.array([1.0, 0.8, 0.6, -0.5, 0.9, 0.4]),
    "noise": np.array([0.6, 0.8, 1.0, 0.7, 0.9, 1.1]),
}


def parameters(persistence: jax.Array, loadings: jax.Array, noise: jax.Array) -> dfm.Parameters:
    return dfm.parameters(loadings=loadings, dynamics=persistence, noise_variance=noise**2)


x = np.array(dfm.simulate(jax.random.key(0), parameters(**truth), PERIODS).x)
x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
x[:50, 4] = x[-3:, :2] = np.nan  # a late start and a ragged end


def model() -> None:
    series = x.shape[1]
    persistence = numpyro.sample("persistence", distributions.Uniform(-1, 1))
    loadings = numpyro.sample("loadings", distributions.Normal(0, 2).expand([series]))
    noise = numpyro.sample("noise", distributions.HalfNormal(2).expand([series]))
    numpyro.factor("likelihood", dfm.kalman_loglik(parameters(persistence, loadings, noise), x))


sampler = MCMC(NUTS(model), num_warmup=300, num_samples=DRAWS, progress_bar=False)
sampler.run(jax.random.key(1))
draws = jax.device_get(sampler.get_samples())
# The likelihood cannot tell the factor from its negative. Let the first series load positively.
draws["loadings"] = draws["loadings"] * np.sign(draws["loadings"][:, :1])

chain = np.column_stack([draws[name] for name in truth])
table = pd.DataFrame(
    {
        "truth": np.hstack(list(truth.values())),
        "mean": chain.mean(axis=0),
        "low": np.quantile(chain, 0.025, axis=0),
        "high": np.quantile(chain, 0.975, axis=0),
        "effective_draws": effective_sample_size(chain[None]),
    },
    [f"{name} {i}" if value.ndim else name for name, value in truth.items() for i in range(value.size)],
)
covered = table["truth"].between(table["low"], table["high"])
divergences = int(sampler.get_extra_fields()["diverging"].sum())
print(table.round(2).to_string())
print(f"\n{np.isnan(x).mean():.0%} of the values are missing. {divergences} transitions diverged.")
print(f"The 95% intervals cover {covered.sum()} of the {len(table)} true values.")
# Right intervals would cover fewer than 10 of 13 in about three samples of a thousand.
assert covered.sum() >= 10
