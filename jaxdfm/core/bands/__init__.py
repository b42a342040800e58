"""The factor model in frequency bands: S_b = Λ_b Φ_b Λ_bᴴ + diag(ψ_b). See docs/bands.md."""

from jaxdfm.core.bands._calibration import (
    largest_error_draws,
    linear_test_draws,
    normal_scores,
    pseudo_sample_draws,
    refit_draws,
)
from jaxdfm.core.bands._covariance import (
    AnchoredCovariance,
    Covariance,
    DenseCovariance,
    allow_for_weak_factors,
    dense_covariance,
    variances,
)
from jaxdfm.core.bands._families import (
    FAMILIES,
    Family,
    FamilyTest,
    default_statistic,
    family_test,
    noise_law,
)
from jaxdfm.core.bands._fit import MAX_ITERATIONS, NOISE_FLOOR, fit
from jaxdfm.core.bands._linear import linear_test
from jaxdfm.core.bands._model import BandModel, anchor, choose_anchors, discrepancy, flatten
from jaxdfm.core.bands._panel import PanelFit, default_starts, fit_panel, identify, panel_tolerance
from jaxdfm.core.bands._pattern import PATTERN_STEPS, Pattern, PatternFit, fit_pattern, unidentified
from jaxdfm.core.bands._schedule import fit_bytes, fit_shapes
from jaxdfm.core.bands._search import FactorFit, power
from jaxdfm.core.bands._spectra import Edges, band_sizes, band_spectra, equal_bands

__all__ = [
    "BandModel",
    "FactorFit",
    "FamilyTest",
    "PanelFit",
    "anchor",
    "band_spectra",
    "choose_anchors",
    "discrepancy",
    "equal_bands",
    "family_test",
    "fit",
    "fit_panel",
]
