"""The factor model in frequency bands, with simultaneous inference."""

from jaxdfm.analysis.bands._estimate import fit_bands
from jaxdfm.analysis.bands._families import BandTests
from jaxdfm.analysis.bands._hypotheses import ChiSquareTest
from jaxdfm.analysis.bands._result import BandFit

__all__ = ["BandFit", "BandTests", "ChiSquareTest", "fit_bands"]
