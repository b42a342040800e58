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
    """Choose the length of a block bootstrap's blocks from each series' autocorrelations.

    The length minimises the mean squared error of the bootstrap's variance of the series' mean.

    Parameters
    ----------
    x
        Periods × series, or one series, without gaps and with at least 12 periods.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DataFrame
        By series, the unrounded length in periods for ``stationary`` and for ``circular`` blocks. The latter
        serves moving blocks too.

    References
    ----------
    Politis and White (2004), with the correction of Patton, Politis and White (2009).

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> jaxdfm.optimal_block_length(x[["x01", "x04"]]).round(1)
         stationary  circular
    x01         6.3       7.2
    x04         9.3      10.6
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
