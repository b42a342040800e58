"""The parametric dynamic factor model: likelihoods, fitting, smoothing and simulation.

Build parameters with `parameters`, or take the ``params`` of any fit. `Parameters` states the model.
"""

from jaxdfm.core.dfm._ascent import Ascent, Status
from jaxdfm.core.dfm._batches import (
    climb_each,
    conformed,
    covariance,
    fit,
    fit_chunk_size,
    refit_each,
    repeated,
    replicate_chunk,
    stacked,
    working_bytes,
)
from jaxdfm.core.dfm._cells import Cell, cell, cell_means
from jaxdfm.core.dfm._chain import Posterior
from jaxdfm.core.dfm._coordinates import variance_floor
from jaxdfm.core.dfm._covariance import KINDS
from jaxdfm.core.dfm._fit import MAX_ITERATIONS, Fit, Run, Task, controls
from jaxdfm.core.dfm._kalman import (
    Filtered,
    Smoothed,
    filtered,
    kalman_loglik,
    scheduled,
    smooth,
    summarise_windows,
    window_posterior,
)
from jaxdfm.core.dfm._parameters import (
    AGGREGATIONS,
    BY_SERIES,
    AnyParameters,
    ExtendedParameters,
    Parameters,
    aggregation_weights,
    changed,
    checked,
    intercepts_of,
    parameters,
    with_intercepts,
)
from jaxdfm.core.dfm._potentials import last_noise
from jaxdfm.core.dfm._precision import precision_times
from jaxdfm.core.dfm._prior import Prior, as_prior, log_priors
from jaxdfm.core.dfm._restrictions import (
    Restrictions,
    masks,
    parameter_count,
    restrictions,
    with_idle_factors,
)
from jaxdfm.core.dfm._schedule import Layout, Schedule, layout_for
from jaxdfm.core.dfm._simulate import Simulated, simulate
from jaxdfm.core.dfm._spectrum import (
    Penalty,
    Spectrum,
    SpectrumFit,
    fit_spectrum,
    spectrum_columns,
    spectrum_covariance,
    spectrum_loglik,
)
from jaxdfm.core.dfm._start import SWEEPS, default_probes, starting_values
from jaxdfm.core.dfm._stationary import Unconstrained, constrain, unconstrain
from jaxdfm.core.dfm._whittle import spectral_density, whittle_loglik

__all__ = [
    "Cell",
    "ExtendedParameters",
    "Fit",
    "Layout",
    "Parameters",
    "Restrictions",
    "Simulated",
    "Smoothed",
    "SpectrumFit",
    "Status",
    "Unconstrained",
    "aggregation_weights",
    "cell",
    "cell_means",
    "constrain",
    "covariance",
    "fit",
    "fit_spectrum",
    "kalman_loglik",
    "layout_for",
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
