"""The band model's tests in a form that real panels do not break. See docs/bands.md.

Each statistic is a sum of terms over time, divided by the root of their summed squares, and is compared with
its law under random signs that all series share. That needs no Gaussian noise, no constant variance and no
independence between series.
"""

from jaxdfm.core.robust._delays import Delays, delays
from jaxdfm.core.robust._factors import default_max_delay, principal_space
from jaxdfm.core.robust._pairs import BLOCKS, Partners, noise_partners
from jaxdfm.core.robust._placebo import placebo_panel
from jaxdfm.core.robust._tests import (
    FitTest,
    FlipTest,
    anchor_pattern,
    every_family,
    goodness_of_fit,
    instantaneous_test,
    lead_lag_test,
    white_noise_test,
)

__all__ = [
    "Delays",
    "FitTest",
    "FlipTest",
    "anchor_pattern",
    "delays",
    "every_family",
    "goodness_of_fit",
    "instantaneous_test",
    "lead_lag_test",
    "placebo_panel",
    "white_noise_test",
]
