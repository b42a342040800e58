"""What every benchmark uses: timing, and the rows of the results table.

A benchmark module holds functions named ``speed_*``, which return a `Speed`, and ``scale_*``, which do one
large job. Each runs in a process of its own, so first-call time and peak memory are its own.
``GROWTH`` maps a method's name to ``(job, sizes)``, where ``job(**sizes)`` returns the call to time.
``float32_decisions()`` returns rows of (description, decisions that differ from float64's, decisions).
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    first: float
    warm: float
    value: Any


class Speed(NamedTuple):
    """Our time beside a peer's for the same job, after the results were checked to agree."""

    job: str
    peer: str
    first: float
    warm: float
    peer_time: float
    agreement: str
    target: float
    flops: float | None = None  # of the job, where matrix multiplication is its bound


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Seconds for the first call, which compiles, and for the best of ``repeats`` later calls."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        value = jax.block_until_ready(call())
        times.append(time.perf_counter() - start)
    return Timing(times[0], min(times[1:] or times), value)
