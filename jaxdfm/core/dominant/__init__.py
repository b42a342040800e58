"""Detection of dominant units (Kapetanios, Pesaran and Reese), and the two methods they compare with.

Every kernel takes one panel, periods × series, demeans it, and returns arrays of fixed shape. Each result
has ``selected``, one flag per series, and a `Status`. `detect` takes a batch and uses every core.
"""

from jaxdfm.core.dominant._brownlees_mesters import BrownleesMesters, brownlees_mesters
from jaxdfm.core.dominant._common import Status
from jaxdfm.core.dominant._covariance import thresholded_covariance
from jaxdfm.core.dominant._detect import (
    METHODS,
    detect,
    detect_windows,
    panels_per_chunk,
    split_options,
    working_bytes,
)
from jaxdfm.core.dominant._parker_sul import ParkerSul, parker_sul
from jaxdfm.core.dominant._thresholding import (
    ONE_STEP,
    SEQUENTIAL,
    Steps,
    Thresholding,
    one_step_units,
    thresholding,
)

__all__ = [
    "METHODS",
    "BrownleesMesters",
    "ParkerSul",
    "Status",
    "Steps",
    "Thresholding",
    "brownlees_mesters",
    "detect",
    "parker_sul",
    "thresholded_covariance",
    "thresholding",
]
