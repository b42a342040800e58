"""The factor model in frequency bands, with simultaneous inference."""

from jaxdfm.analysis.bands._estimate import fit_bands, most_factors
from jaxdfm.analysis.bands._families import CALIBRATIONS, ERROR_RATES, BandTests
from jaxdfm.analysis.bands._hypotheses import ChiSquareTest
from jaxdfm.analysis.bands._result import BandFit

__all__ = ["BandFit", "BandTests", "ChiSquareTest", "fit_bands"]
