"""Dominant units of a panel, with labels."""

from jaxdfm.analysis.dominant._covariance import thresholded_covariance
from jaxdfm.analysis.dominant._result import DominantUnitsResult
from jaxdfm.analysis.dominant._rolling import RollingDominantResult, rolling_dominant_units
from jaxdfm.analysis.dominant._units import DominantSensitivityResult, dominant_sensitivity, dominant_units

__all__ = [
    "DominantSensitivityResult",
    "DominantUnitsResult",
    "RollingDominantResult",
    "dominant_sensitivity",
    "dominant_units",
    "rolling_dominant_units",
    "thresholded_covariance",
]
