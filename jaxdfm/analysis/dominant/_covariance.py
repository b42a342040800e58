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
    """Bailey, Pesaran and Smith's covariance matrix: zero wherever the correlation is not significant.

    An entry (divisor T) is kept if |ρ̂_ij| > Φ⁻¹(1 − level / (2 N^exponent)) / √T, and the diagonal always is.
    The result need not be positive definite. The estimator is meant for weakly correlated series, such as
    the residuals of a factor model.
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
