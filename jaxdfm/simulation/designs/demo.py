"""The panel of ``jaxdfm demo``."""

import numpy as np
import pandas as pd

from jaxdfm._runtime import Seed, as_key, precision
from jaxdfm.simulation.designs.bands import simulate

__all__ = ["demo_panel"]

FACTORS = 2
COLOURED = ["x04", "x11", "x23"]
LATE = ["x08", "x17"]


def demo_panel(seed: Seed) -> pd.DataFrame:
    """Fifty years of 30 monthly series, with AR(0.5) noise in some and a month's delay in others.

    Parameters
    ----------
    seed
        An integer or a JAX key.

    Returns
    -------
    DataFrame
        Two factors drive x01 to x30. x04, x11 and x23 have coloured noise, and x08 and x17 are late.

    Notes
    -----
    The design is jaxdfm's own.

    Examples
    --------
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> demo_panel(0).shape
    (600, 30)
    """
    names = pd.Index([f"x{number:02}" for number in range(1, 31)])
    with precision():
        x, _ = simulate(
            as_key(seed), 600, len(names), FACTORS, noise_ar=0.5 * names.isin(COLOURED), late=names.isin(LATE)
        )
    return pd.DataFrame(np.asarray(x), pd.period_range("1975-01", periods=len(x), freq="M"), names)
