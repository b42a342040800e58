"""Do some US macroeconomic series lead others, so that an exact factor model is in doubt?"""

import numpy as np
from statsmodels.datasets import macrodata

import jaxdfm

levels = macrodata.load_pandas().data
growth = np.log(levels[["realgdp", "realcons", "realinv", "realgovt", "realdpi"]]).diff()
changes = levels[["unemp", "tbilrate", "infl"]].diff()

result = jaxdfm.symmetry_test(growth.join(changes).dropna(), lags=2)
print(result.summary())

print("\nPairs at a false discovery rate of 10%:")
print(result.find_pairs("bh", level=0.1).round(3).to_string(index=False))
