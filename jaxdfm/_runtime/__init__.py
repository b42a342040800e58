"""How work is run: devices, memory, chunks, threads, compiled programs and their cache."""

from jaxdfm._runtime._batching import (
    Kernel,
    Progress,
    chunk_size,
    draw_keys,
    is_traced,
    map_batch,
    map_draws,
    stream,
)
from jaxdfm._runtime._calls import Seed, as_key, precision, progress_bar, require_memory, to_numpy
from jaxdfm._runtime._devices import device_memory, devices, memory_budget, on_cpu, workers
from jaxdfm._runtime._jit import kernel

__all__ = [
    "Kernel",
    "Progress",
    "Seed",
    "as_key",
    "chunk_size",
    "device_memory",
    "devices",
    "draw_keys",
    "is_traced",
    "kernel",
    "map_batch",
    "map_draws",
    "memory_budget",
    "on_cpu",
    "precision",
    "progress_bar",
    "require_memory",
    "stream",
    "to_numpy",
    "workers",
]
