"""The parametric dynamic factor model: likelihoods, fitting, smoothing and simulation.

Build parameters with `parameters`, or take the ``params`` of any fit. `Parameters` states the model.
"""

from jaxdfm.core.dfm._ascent import Status
from jaxdfm.core.dfm._covariance import covariance
from jaxdfm.core.dfm._fit import Fit, fit
from jaxdfm.core.dfm._kalman import Smoothed, kalman_loglik, smooth
from jaxdfm.core.dfm._parameters import Parameters, parameters
from jaxdfm.core.dfm._restrictions import Restrictions, restrictions
from jaxdfm.core.dfm._simulate import Simulated, simulate
from jaxdfm.core.dfm._spectrum import SpectrumFit, fit_spectrum, spectrum_covariance, spectrum_loglik
from jaxdfm.core.dfm._stationary import Unconstrained, constrain, unconstrain
from jaxdfm.core.dfm._whittle import spectral_density, whittle_loglik

__all__ = [
    "Fit",
    "Parameters",
    "Restrictions",
    "Simulated",
    "Smoothed",
    "SpectrumFit",
    "Status",
    "Unconstrained",
    "constrain",
    "covariance",
    "fit",
    "fit_spectrum",
    "kalman_loglik",
    "parameters",
    "restrictions",
    "simulate",
    "smooth",
    "spectral_density",
    "spectrum_covariance",
    "spectrum_loglik",
    "unconstrain",
    "whittle_loglik",
]
