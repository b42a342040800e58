"""Principal components and the number of factors. Panels are periods × series, and already centred."""

from jaxdfm.core.pca._components import Components, components
from jaxdfm.core.pca._dynamic import (
    DynamicComponents,
    DynamicNumber,
    dynamic_components,
    dynamic_factor_number,
)
from jaxdfm.core.pca._fill import Fill, em_fill
from jaxdfm.core.pca._number import CRITERIA, FactorNumber, factor_number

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
