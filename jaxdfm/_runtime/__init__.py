"""How work is run: devices, memory, chunks, threads, compiled programs and their cache."""

from jaxdfm._runtime._batching import (
    Kernel,
    Progress,
    chunk_size,
    draw_keys,
    map_batch,
    map_draws,
    map_items,
    stream,
)
from jaxdfm._runtime._blas import quiet_blas
from jaxdfm._runtime._cache import cache_folder
from jaxdfm._runtime._calls import Seed, as_key, precision, progress_bar, require_memory, to_numpy
from jaxdfm._runtime._devices import as_accelerator, devices, on_cpu, workers
from jaxdfm._runtime._fingerprint import Fingerprint, Place, hashed
from jaxdfm._runtime._identity import source_digest
from jaxdfm._runtime._jit import kernel
from jaxdfm._runtime._memory import device_memory, host_memory, memory_budget
from jaxdfm._runtime._sizes import padded, shared_shape, shared_size
from jaxdfm._runtime._threads import (
    in_slices,
    is_traced,
    map_threads,
    stop_if_abandoned,
    untraced,
    with_settings,
)
from jaxdfm._runtime._traced import Traced, trace, with_setup

__all__ = [
    "Kernel",
    "Progress",
    "Seed",
    "as_accelerator",
    "as_key",
    "cache_folder",
    "chunk_size",
    "device_memory",
    "devices",
    "draw_keys",
    "host_memory",
    "in_slices",
    "is_traced",
    "kernel",
    "map_batch",
    "map_draws",
    "map_items",
    "map_threads",
    "memory_budget",
    "on_cpu",
    "padded",
    "precision",
    "progress_bar",
    "quiet_blas",
    "require_memory",
    "shared_shape",
    "shared_size",
    "source_digest",
    "stop_if_abandoned",
    "stream",
    "to_numpy",
    "untraced",
    "with_settings",
    "workers",
]
