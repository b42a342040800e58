"""The parametric dynamic factor model: likelihoods, fitting, smoothing and simulation.

Build parameters with `parameters`, or take the ``params`` of any fit. `Parameters` states the model.
"""

from jaxdfm.core.dfm._ascent import Status
from jaxdfm.core.dfm._chain import Posterior
from jaxdfm.core.dfm._coordinates import variance_floor
from jaxdfm.core.dfm._covariance import KINDS, covariance
from jaxdfm.core.dfm._fit import (
    MAX_ITERATIONS,
    Fit,
    controls,
    fit,
    fit_chunk,
    fit_chunk_size,
    fit_each,
    start_each,
    working_bytes,
)
from jaxdfm.core.dfm._kalman import (
    Smoothed,
    inner_gaps,
    kalman_loglik,
    slot_count,
    smooth,
    summarise_windows,
    window_posterior,
)
from jaxdfm.core.dfm._parameters import Parameters, checked, parameters
from jaxdfm.core.dfm._restrictions import Restrictions, padded, parameter_count, restrictions
from jaxdfm.core.dfm._simulate import Simulated, replicate_chunk, simulate
from jaxdfm.core.dfm._spectrum import (
    Penalty,
    Spectrum,
    SpectrumFit,
    fit_spectrum,
    spectrum_columns,
    spectrum_covariance,
    spectrum_loglik,
)
from jaxdfm.core.dfm._start import SWEEPS, default_probes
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
