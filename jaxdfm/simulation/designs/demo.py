"""The panel of ``jaxdfm demo``."""

import numpy as np
import pandas as pd

from jaxdfm._runtime import Seed, as_key, precision
from jaxdfm.simulation.designs.bands import simulate

FACTORS = 2
COLOURED = ["x04", "x11", "x23"]
LATE = ["x08", "x17"]


def demo_panel(seed: Seed) -> pd.DataFrame:
    """Fifty years of 30 monthly series, with AR(0.5) noise in some and a month's delay in others."""
    names = pd.Index([f"x{number:02}" for number in range(1, 31)])
    with precision():
        x, _ = simulate(
            as_key(seed), 600, len(names), FACTORS, noise_ar=0.5 * names.isin(COLOURED), late=names.isin(LATE)
        )
    return pd.DataFrame(np.asarray(x), pd.period_range("1975-01", periods=len(x), freq="M"), names)
