"""Which single observations does an estimate depend on? Differentiate it with respect to the data.

The estimate is the persistence of a factor in US growth rates. One gradient gives its derivative with
respect to every observation, through the maximisation and without a refit.
"""

import jax
import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from jaxdfm.core import dfm

jax.config.update("jax_enable_x64", True)

levels = macrodata.load_pandas().data[["realcons", "realinv", "realdpi", "unemp"]]
levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
growth = np.log(levels).diff().dropna()
x = (growth - growth.mean()) / growth.std()
model = dfm.restrictions(series=x.shape[1], factors=1)


@jax.jit
@jax.value_and_grad
def persistence(values: jax.Array) -> jax.Array:
    return dfm.fit(values, model).params.dynamics[0, 0, 0]


estimate, gradient = persistence(x.to_numpy())
sensitivity = pd.DataFrame(np.asarray(gradient), x.index, x.columns).stack()
largest = sensitivity[sensitivity.abs().nlargest(5).index]
print(f"Persistence of the factor: {estimate:.4f}")
print("Its change per standard deviation of one observation:")
print(largest.round(4).to_string())

period, series = largest.index[0]
revised = x.copy()
revised.loc[period, series] += 0.1
refitted = persistence(revised.to_numpy())[0] - estimate
print(f"\nRevising {series} in {period} by 0.1 standard deviations changes it by")
print(f"{0.1 * largest.iloc[0]:+.5f} according to the gradient, and by {refitted:+.5f} on refitting.")
