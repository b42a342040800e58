"""Principal components and the number of factors. Panels are periods × series, and already centred."""

from jaxdfm.core.pca._components import SOLVERS, Components, chosen_solver, components, padded_components
from jaxdfm.core.pca._dynamic import (
    DynamicComponents,
    DynamicNumber,
    default_bandwidth,
    frequencies,
    frequency_weights,
)
from jaxdfm.core.pca._dynamic_batches import SUBSAMPLES, dynamic_components, dynamic_factor_number
from jaxdfm.core.pca._fill import Fill, em_fill, padded_fill
from jaxdfm.core.pca._number import (
    CRITERIA,
    FactorNumber,
    bai_ng_penalties,
    factor_number,
    padded_factor_number,
)

__all__ = [
    "CRITERIA",
    "Components",
    "DynamicComponents",
    "DynamicNumber",
    "FactorNumber",
    "Fill",
    "components",
    "dynamic_components",
    "dynamic_factor_number",
    "em_fill",
    "factor_number",
]
