"""Which periods drive a finding? Differentiate it with respect to a weight on each period.

The finding is that US unemployment follows the business cycle later than consumption does. One gradient gives
every quarter's influence on that delay, through the band fit and without a refit.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from jaxdfm.core import bands

jax.config.update("jax_enable_x64", True)

levels = macrodata.load_pandas().data
levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
growth = np.log(levels[["realcons", "realinv", "realdpi"]]).diff()
panel = growth.assign(unemployment=-levels["unemp"].diff(), rate=levels["tbilrate"].diff()).dropna()
x = (panel - panel.mean()).to_numpy()

# One band, of cycles from 6 to 32 quarters. Its edges count cycles in the sample.
first, stop = -(-len(x) // 32), len(x) // 6 + 1
frequency = np.pi * (first + stop - 1) / len(x)


@jax.jit
@jax.value_and_grad
def delay(weights: jax.Array) -> jax.Array:
    """In quarters, from the phase of unemployment's loading, with consumption as the anchor."""
    fitted = bands.fit_panel(weights[:, None] * x, 1, ((first, stop),), anchors=jnp.array([0]), starts=1)
    return -jnp.angle(fitted.model.loadings[0, 3, 0]) / frequency


estimate, gradient = delay(np.ones(len(x)))
influence = pd.Series(np.asarray(gradient), panel.index)
largest = influence[influence.abs().nlargest(5).index]
print(f"The fall in unemployment follows consumption by {estimate:.3f} quarters.")
print("The change in that delay per unit of a quarter's weight:")
print(largest.round(3).to_string())

period = largest.index[0]
refitted = delay(np.where(panel.index == period, 0.9, 1.0))[0] - estimate
print(f"\nShrinking {period} by a tenth changes it by")
print(f"{-0.1 * largest.iloc[0]:+.4f} according to the gradient, and by {refitted:+.4f} on refitting.")
