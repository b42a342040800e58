"""What hardware is in use and how much memory it has."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from jaxdfm._settings import current

_CPU_BUDGET = 512 * 2**20
_ASSUMED_MEMORY = 16 * 2**30


def devices() -> list[Any]:
    """The local devices of the platform in use."""
    default = jax.default_device.value
    return jax.local_devices(backend=getattr(default, "platform", default))


def on_cpu() -> bool:
    """Whether kernels traced now will run on the CPU."""
    return devices()[0].platform == "cpu"


def workers() -> int:
    """How many chunks to keep in flight. XLA runs a loop of small operations on a single core."""
    if not on_cpu() or len(devices()) > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def device_memory() -> int:
    """Bytes of memory that one device can use. For the CPU, the machine's or its container's."""
    stats = devices()[0].memory_stats()
    if stats and "bytes_limit" in stats:
        return int(stats["bytes_limit"])
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=_ASSUMED_MEMORY)


def memory_budget() -> int:
    """Bytes that batched work may hold at once on one device."""
    chosen = current().memory_budget
    if chosen is not None:
        return chosen
    quarter = device_memory() // 4
    return min(quarter, _CPU_BUDGET) if on_cpu() else quarter
