"""The bootstrap of any statistic: schemes, replicates, intervals and the choice of block length."""

from jaxdfm.core.resample._block_length import BlockLength, optimal_block_length
from jaxdfm.core.resample._indices import (
    circular_block_indices,
    iid_indices,
    moving_block_indices,
    stationary_indices,
    subsample_indices,
)
from jaxdfm.core.resample._intervals import (
    basic_interval,
    bca_interval,
    moments,
    normal_interval,
    percentile_interval,
    pivots,
    simultaneous_interval,
    studentized_interval,
)
from jaxdfm.core.resample._random import random_normals
from jaxdfm.core.resample._replicates import jackknife, nested_design, nested_errors, replicates
from jaxdfm.core.resample._schemes import (
    BLOCKS,
    MODELLED,
    SCHEMES,
    SMALLER,
    WEIGHTS,
    Scheme,
    default_size,
    least_squares_fit,
    resample,
    rescaling,
    samples_of,
    wild_weights,
)

__all__ = [
    "SCHEMES",
    "WEIGHTS",
    "BlockLength",
    "Scheme",
    "basic_interval",
    "bca_interval",
    "circular_block_indices",
    "iid_indices",
    "jackknife",
    "least_squares_fit",
    "moving_block_indices",
    "nested_errors",
    "normal_interval",
    "optimal_block_length",
    "percentile_interval",
    "replicates",
    "resample",
    "simultaneous_interval",
    "stationary_indices",
    "studentized_interval",
    "subsample_indices",
    "wild_weights",
]
