"""Sizes that nearby shapes share, so that one compiled program serves them all."""

from typing import Any

import numpy as np


def shared_size(size: int, step: int = 64) -> int:
    """``size`` rounded up to a multiple of ``step``, or of a power of two that adds at most an eighth.

    The default suits a number of periods, where windows grow one by one. Widths take a smaller step.
    """
    step = max(step, 2 ** max(int(size).bit_length() - 4, 0))
    return -(-int(size) // step) * step


def shared_shape(periods: int, series: int) -> tuple[int, int]:
    """`shared_size` for a panel. In a large one, added periods cost more than the compilations they save."""
    return shared_size(periods, 64 if series <= 2000 else 8), shared_size(series, 8)


def padded(array: Any, *sizes: int, fill: Any = 0) -> np.ndarray:
    """A NumPy array whose leading axes are extended to ``sizes``, with ``fill`` after the values."""
    array = np.asarray(array)
    shape = (*sizes, *array.shape[len(sizes) :])
    if shape == array.shape:
        return array
    result = np.full(shape, fill, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result
