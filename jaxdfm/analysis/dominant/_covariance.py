"""The thresholded covariance matrix, with labels."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import fraction
from jaxdfm._runtime import precision, require_memory
from jaxdfm.analysis._panel import as_panel
from jaxdfm.analysis._scaling import lengthened, scaled
from jaxdfm.analysis.dominant._request import positive
from jaxdfm.core import dominant


def thresholded_covariance(
    x: Any, *, level: float = 0.01, exponent: float = 1.5, dtype: Any = "float64"
) -> pd.DataFrame:
    """A sparse covariance matrix: zero wherever the correlation is not significant.

    An entry (divisor T) is kept if |ρ̂_ij| > Φ⁻¹(1 − level / (2 N^exponent)) / √T, and the diagonal always
    is. The estimator is meant for weakly correlated series, such as the residuals of a factor model.

    Parameters
    ----------
    x
        Periods × series: a DataFrame or an array, stationary and without gaps.
    level
        The level of the tests, before the correction for their number.
    exponent
        The power of N in that correction. A larger one sets more entries to zero.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    DataFrame
        Series × series, in the data's units. It need not be positive definite.

    References
    ----------
    Bailey, Pesaran and Smith (2019).

    Examples
    --------
    >>> import numpy as np
    >>> import jaxdfm
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[:, 1] += x[:, 0]
    >>> jaxdfm.thresholded_covariance(x).round(1).to_numpy().tolist()
    [[1.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0, 0.0, 1.0]]
    """
    level, exponent = fraction("level", level), positive("exponent", exponent)
    panel = as_panel(x)
    with precision(dtype) as real:
        needed = 24 * (len(panel.series) ** 2 + panel.values.size)
        require_memory(needed, "The covariance matrix", "Use fewer series.")
        data = scaled(panel.values, True, real)
        matrix = np.array(
            dominant.thresholded_covariance(
                lengthened(data.values), level=level, exponent=exponent, periods=len(data.values)
            ),
            np.float64,
        )
    matrix *= np.outer(data.scale, data.scale)
    return pd.DataFrame(matrix, panel.series, panel.series, copy=False)
