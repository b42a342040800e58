"""Which US growth rates move together, allowing for serial dependence and for testing every pair?"""

from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from statsmodels.datasets import macrodata

import jaxdfm

levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv", "realgovt", "m1"]]
growth = np.log(levels).diff().dropna()


def correlations(x: jax.Array) -> jax.Array:
    return jnp.corrcoef(x.T)[np.triu_indices(x.shape[1], 1)]


pairs = [f"{first} ~ {second}" for first, second in combinations(growth.columns, 2)]
result = jaxdfm.bootstrap(correlations, growth, "stationary", labels=pairs)
print(result.summary())

low, high = result.confidence_interval(method="simultaneous")
table = result.to_frame()[["estimate"]].assign(
    low=low, high=high, adjusted=result.pvalue(adjust="romano-wolf")
)
print("\nFor all ten pairs at once:", table.round(3), sep="\n")
