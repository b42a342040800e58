"""Resampling: the rows or weights of one replicate, and the choice of block length."""

from jaxdfm.core.resample._indices import (
    circular_block_indices,
    iid_indices,
    moving_block_indices,
    stationary_indices,
    subsample_indices,
)

__all__ = [
    "circular_block_indices",
    "iid_indices",
    "moving_block_indices",
    "stationary_indices",
    "subsample_indices",
]
