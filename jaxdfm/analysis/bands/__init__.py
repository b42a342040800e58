"""The factor model in frequency bands, with simultaneous inference."""

from jaxdfm.analysis.bands._adjust import CALIBRATIONS, ERROR_RATES, chosen_adjustment
from jaxdfm.analysis.bands._estimate import fit_bands, most_factors
from jaxdfm.analysis.bands._families import BandTests
from jaxdfm.analysis.bands._gaussian import ASSUMPTIONS
from jaxdfm.analysis.bands._hypotheses import ChiSquareTest
from jaxdfm.analysis.bands._lead_lag import LeadLagTest
from jaxdfm.analysis.bands._placebo import Placebo
from jaxdfm.analysis.bands._result import BandFit
from jaxdfm.analysis.bands._shared_noise import SharedNoise

__all__ = ["BandFit", "BandTests", "ChiSquareTest", "LeadLagTest", "Placebo", "SharedNoise", "fit_bands"]
