"""Whether stored chunks, or a worker's, come from the trial at hand.

Equal fingerprints prove it. Different ones disprove it if the trial was traced under the same conditions.
Another release, device or machine may trace one trial differently, and then the draws have to agree.
"""

import math
import platform
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxdfm import __version__
from jaxdfm._runtime import devices, hashed, memory_budget, on_cpu, source_digest, workers
from jaxdfm.simulation.sweep._runner import CHUNK_WORK, FAILED, Arrays, Runner
from jaxdfm.simulation.sweep._tally import COUNT
from jaxdfm.simulation.sweep._trace import Design

Marks = dict[str, str]
# What rounding may change: a share of an output's spread, and a share of its size. A trial in double
# precision may take some steps in single, and a loop that stops at a tolerance may stop a step later.
_MARGINS = {"float64": (1e-9, 1e-13), "mixed": (1e-5, 5e-7), "float32": (1e-3, 3e-5)}
_LOOP_MARGINS = {"float64": 1e-4, "float32": 1e-2}
_CLOSE_CALLS = 1e-4  # the share of repetitions in which single precision may decide otherwise


def digest(design: Design) -> str:
    """A hash of what the trial computes in this cell. JAX's version tells what the operations mean."""
    return hashed(jax.__version__, design.fingerprint.portable)[:32]


def marks(design: Design) -> Marks:
    """For a hash of some conditions, a hash of what every run of this trial under them has in common."""
    found, kinds = design.fingerprint, sorted((n, type(v).__name__) for n, v in design.cell.values.items())
    software = __version__, source_digest(), jax.__version__, kinds, sorted(design.arguments)
    machine = _processor(), devices()[0].device_kind, len(devices()), on_cpu(), workers(), memory_budget()
    return {
        hashed(software, machine)[:16]: digest(design),
        hashed(software, found.structure)[:16]: found.scalars[:32],
    }


def verdict(design: Design, theirs: list[Marks]) -> bool | None:
    """Whether the marks are of the same trial, or None if only the draws can tell."""
    if any(digest(design) in other.values() for other in theirs):
        return None if design.fingerprint.opaque else True
    ours = marks(design)
    return (
        False if any(other.get(name, ours[name]) != ours[name] for other in theirs for name in ours) else None
    )


def sample_size(runner: Runner, repetitions: int) -> int:
    """How many repetitions to compute again: 8 √n, or more if they cost next to nothing.

    If they agree, the trials differ in less than a share 0.4 / √n of the repetitions, with 95% confidence.
    That is within the Monte Carlo error of a rate near one half.
    """
    cheap = 0 if runner.program.traced.fingerprint.opaque else CHUNK_WORK / runner.work
    return min(repetitions, math.ceil(max(8 * math.sqrt(repetitions), cheap)))


def disagreement(design: Design, theirs: Arrays, ours: Arrays, dtype: str) -> str | None:
    """The first output in which two chunks of the same repetitions differ by more than rounding."""
    for name in sorted(theirs.keys() | ours.keys()):
        if name not in theirs or name not in ours or theirs[name].shape != ours[name].shape:
            return name
    traced = design.program.traced
    tolerance, rounding = _MARGINS["mixed" if dtype == "float64" and traced.computes_in("float32") else dtype]
    tolerance = _LOOP_MARGINS[dtype] if traced.uses("while") else tolerance
    count = int(ours[COUNT]) if COUNT in ours else len(ours[FAILED])
    spare = int(_CLOSE_CALLS * count) if dtype == "float32" else 0
    for name in sorted(ours):
        first, second = (np.asarray(chunk[name], float) for chunk in (theirs, ours))
        if name in (COUNT, FAILED):
            wrong = abs(first - second).sum()
        elif COUNT in ours:
            for moments in (first := first.copy(), second := second.copy()):
                moments[1] = np.sqrt(moments[1] / max(count, 1))
            margin = _margin(second[1], second[2:], tolerance + spare / max(count, 1), rounding)
            wrong = (abs(first - second) > margin).any() * (spare + 1)
        else:
            # What a failed repetition returns is left out of every mean, and may be anything.
            first, second = (values[~(ours[FAILED] | theirs[FAILED])] for values in (first, second))
            margin = _margin(second.std(axis=0), second, tolerance, rounding) if len(second) else second
            wrong = (abs(first - second) > margin).any(axis=tuple(range(1, first.ndim))).sum()
        if wrong > spare:
            return name.lstrip("_")
    return None


def _margin(spread: np.ndarray, values: np.ndarray, tolerance: float, rounding: float) -> np.ndarray:
    size = abs(values).max(axis=0)
    return tolerance * np.where(spread > rounding * size, spread, size) + rounding * size


@cache
def _processor() -> Any:
    """What NumPy's last bits depend on."""
    return platform.platform(), np.__version__, np.show_config("dicts").get("SIMD Extensions")
