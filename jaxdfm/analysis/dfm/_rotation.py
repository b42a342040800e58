"""The rotation of a parametric fit, among the rotations that leave its model as it is."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdfm._errors import InputError, collected
from jaxdfm._runtime import Seed
from jaxdfm.analysis.rotation import RotatedFactors, Unrotated, rotated

if TYPE_CHECKING:
    from jaxdfm.analysis.dfm._result import DfmFit


def rotate(fit: "DfmFit", method: str, normalize: bool) -> RotatedFactors:
    """See `DfmFit.rotate`."""
    allowed = np.asarray(fit._problem.model.rotations)
    if len(allowed) > 1 and allowed.sum() == len(allowed):
        raise InputError(
            "The blocks, the pattern or the diagonal dynamics of this model fix every factor, so a rotation "
            "would be another model. Only factors that share their series and a full VAR can be rotated."
        )
    return rotated(Unrotated(fit.loadings, fit.factors, allowed, partial(_resample, fit)), method, normalize)


def _resample(fit: "DfmFit", draws: int, seed: Seed, block_length: Any) -> tuple[np.ndarray, str]:
    if block_length is not None:
        raise InputError("block_length is for principal components. A parametric fit draws from its model.")
    with collected():  # the rotation's bootstrap reports the failed draws, together with its own
        found = fit.bootstrap(draws, seed=seed)
    loadings = np.full((draws, *fit.params.loadings.shape), np.nan)
    loadings[found.converged] = found.params.loadings
    return loadings, "Each draw refits a Gaussian panel from the fitted model."
