"""The automatic block length of the block bootstraps."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError
from jaxdfm._runtime import chunk_size, map_batch, precision
from jaxdfm.analysis._panel import as_panel
from jaxdfm.core import resample

__all__ = ["optimal_block_length"]

_FEWEST_PERIODS = 12  # the rule looks at √T + 5 autocorrelations
_CPU_VALUES_PER_CHUNK = 2**14


def optimal_block_length(x: Any, *, dtype: Any = "float64") -> pd.DataFrame:
    """The unrounded Politis–White block length of each series, with Patton's correction.

    The columns are ``stationary`` and ``circular``; the latter serves moving blocks too.
    """
    panel = as_panel(x, min_periods=_FEWEST_PERIODS)
    with precision(dtype) as resolved:
        return pd.DataFrame(block_lengths(panel.values, resolved)._asdict(), panel.series)


def block_lengths(values: np.ndarray, dtype: np.dtype) -> resample.BlockLength:
    """The lengths for the columns of periods × series."""
    periods = len(values)
    if periods < _FEWEST_PERIODS:
        raise InputError(
            f"An automatic block length needs {_FEWEST_PERIODS} rows; x has {periods}. Pass block_length=."
        )
    chunk = chunk_size(16 * dtype.itemsize * periods, cpu_limit=max(1, _CPU_VALUES_PER_CHUNK // periods))
    return map_batch(resample.optimal_block_length, values.T.astype(dtype), chunk=chunk)
