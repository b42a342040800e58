"""The factor model in frequency bands: S_b = Λ_b Φ_b Λ_bᴴ + diag(ψ_b). See docs/bands.md."""

from jaxdfm.core.bands._families import FamilyTest, family_test
from jaxdfm.core.bands._fit import FactorFit, fit
from jaxdfm.core.bands._model import BandModel, anchor, choose_anchors, discrepancy
from jaxdfm.core.bands._panel import PanelFit, fit_panel
from jaxdfm.core.bands._spectra import band_spectra, equal_bands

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
