"""What every benchmark uses: timing, and the rows of the results table.

A benchmark module holds functions named ``speed_*``, which return a `Speed`, and ``scale_*``, which do one
large job. Each runs in a process of its own, so first-call time and peak memory are its own.
``GROWTH`` maps a method's name to ``(job, sizes)``, where ``job(**sizes)`` returns the call to time.
``float32_decisions()`` returns rows of (description, decisions that differ from float64's, decisions).
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Seconds(float):
    """A wall time that knows how many cores were busy meanwhile, on average. Scaling it keeps that."""

    cores: float

    def __new__(cls, wall: float, cores: float) -> "Seconds":
        seconds = super().__new__(cls, wall)
        seconds.cores = cores
        return seconds

    def __mul__(self, factor: float) -> "Seconds":
        return Seconds(float(self) * factor, self.cores)

    def __truediv__(self, divisor: float) -> "Seconds":
        return Seconds(float(self) / divisor, self.cores)

    __rmul__ = __mul__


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
    script: tuple[float, float] | None = None  # our whole script, first and second run; see `script`
    peer_script: float | None = None


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Seconds for the first call, which compiles, and for the best of ``repeats`` later calls."""
    times = []
    for _ in range(repeats + 1):
        busy, start = _processor_seconds(), time.perf_counter()
        value = jax.block_until_ready(call())
        wall = time.perf_counter() - start
        times.append(Seconds(wall, (_processor_seconds() - busy) / wall))
    return Timing(times[0], min(times[1:] or times), value)


def command(*words: str, repeats: int = 1, **variables: str) -> Timing:
    """Whole runs of ``python *words``: the first with an empty cache. The value is the standard output."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAXDFM_CACHE_DIR": folder} | variables
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        run = [sys.executable, *words]
        return timed(
            lambda: subprocess.run(run, env=environment, check=True, capture_output=True, text=True).stdout,
            repeats,
        )


def script(code: str, repeats: int = 1, **variables: str) -> Timing:
    """`command` for a Python script, imports included. ``variables`` are added to its environment."""
    return command("-c", code, repeats=repeats, **variables)


def _processor_seconds() -> float:
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system
