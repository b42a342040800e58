"""Count the factors of a panel of sectors, then ask whether a sector is one of them, and since when."""

import numpy as np
import pandas as pd

import jaxdfm

# Demand is an outside factor throughout. Energy starts to drive the other sectors halfway through.
rng = np.random.default_rng(0)
periods, names = pd.period_range("1985-01", periods=480, freq="M"), ["energy", *range(1, 150)]
growth = pd.DataFrame(rng.standard_normal((480, 150)), periods, names).rename(columns=str)
growth += np.outer(rng.standard_normal(480), rng.random(150))
growth.iloc[240:, 1:] += np.outer(growth["energy"].iloc[240:], rng.random(149))

recent = growth.loc["2005":]
factors = jaxdfm.select_factors(recent)
print(factors.summary(), jaxdfm.pca(recent, factors.count).summary(), sep="\n\n")
print(jaxdfm.dominant_units(recent, factors.count + 1).summary())

windows = jaxdfm.rolling_dominant_units(growth, window=180, max_factors=factors.count + 1, step=6)
print(windows.summary())
windows.plot().figure.savefig("dominant_sector.png")
