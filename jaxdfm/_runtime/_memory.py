"""How much memory this process may use: the least of what the machine and its supervisors allow."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

from jaxdfm._runtime._devices import devices, on_cpu
from jaxdfm._settings import bytes_variable, current

_CPU_BUDGET = 512 * 2**20
_ASSUMED_MEMORY = 16 * 2**30
# Dask knows its worker only in the task's own thread, which hands the limit on to the threads it starts.
inherited_limit: ContextVar[int | None] = ContextVar("jaxdfm_worker_limit", default=None)


def host_memory() -> int:
    """Bytes of main memory that this process can use. It needs no CPU backend."""
    if chosen := current().memory_limit or bytes_variable("JAXDFM_MEMORY_LIMIT"):
        return chosen
    return min(filter(None, (*_system_limits(), _slurm_limit(), worker_limit())), default=_ASSUMED_MEMORY)


def device_memory() -> int:
    """Bytes of memory that one device can use. For the CPU, that is `host_memory`."""
    stats = devices()[0].memory_stats()
    return int(stats["bytes_limit"]) if stats and "bytes_limit" in stats else host_memory()


def memory_budget() -> int:
    """Bytes that batched work may hold at once on one device."""
    if (chosen := current().memory_budget) is not None:
        return chosen
    quarter = device_memory() // 4
    return min(quarter, _CPU_BUDGET) if on_cpu() else quarter


def worker_limit() -> int | None:
    """The memory limit of the Dask worker whose task is running, if there is one."""
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError, AttributeError):
            return distributed.get_worker().memory_manager.memory_limit
    return inherited_limit.get()


@cache
def _system_limits() -> tuple[int | None, ...]:
    return _physical_memory(), *_cgroup_limits(Path("/"))


def _physical_memory() -> int | None:
    if hasattr(ctypes, "windll"):
        # MEMORYSTATUSEX is 64 bytes. It starts with its own length, and the second word is ullTotalPhys.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else None
    with suppress(AttributeError, ValueError, OSError):
        return max(os.sysconf("SC_PHYS_PAGES"), 0) * os.sysconf("SC_PAGE_SIZE")
    return None


def _cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control groups and of all above them, in versions 2 and 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = ["0::/", "1:memory:/"]
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        # A container sees its own group at the top, whatever path the kernel gives for it.
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())


def _slurm_limit() -> int | None:
    """SLURM can enforce ``--mem`` and ``--mem-per-cpu`` without a control group. Both are in MiB."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    processors = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1
    return 2**20 * (number("MEM_PER_NODE") or number("MEM_PER_CPU") * processors) or None
