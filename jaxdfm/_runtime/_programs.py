"""Compiled programs: a bounded table in memory, behind it the cache on disk, and behind that the compiler.

JAX keeps every program that it has compiled, each with up to hundreds of memory mappings, of which Linux
allows a process 65,530. So kernels are compiled ahead of time, and only this table refers to the result.
"""

import gc
import math
import pickle
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax._src.config import persistent_cache_min_compile_time_secs
from jax._src.util import clear_all_caches
from jax.experimental import serialize_executable

from jaxdfm._runtime import _cache
from jaxdfm._runtime._devices import default_device
from jaxdfm._runtime._identity import program_name
from jaxdfm._runtime._threads import in_background, result_of
from jaxdfm._settings import current

# A program's size is its number of operations, to which memory and mappings are roughly proportional.
_CAPACITY, _LEAST_SIZE = 100_000, 600
_BYTES_PER_OPERATION = 2000
# XLA's older code generator for the CPU. It is emptied if XLA no longer knows the option.
_quick_options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


class Effort(IntEnum):
    """How hard the compiler works on a program for the CPU. See `kernel`."""

    LEAST = 0
    QUICK = 1
    FULL = 2


class Program(NamedTuple):
    """``run`` maps the arguments' leaves to the result's, whose structure is ``tree``."""

    run: Any
    tree: Any
    size: int


@dataclass
class _Slot:
    lock: Any = field(default_factory=threading.RLock)
    program: Program | None = None


_table: OrderedDict[Any, _Slot] = OrderedDict()
_table_lock = threading.RLock()
_thread = threading.local()


def kept(key: Any, build: Callable[[], Program]) -> Program:
    """The program under ``key``. One thread builds it, while others that need it wait."""
    with _table_lock:
        if (slot := _table.get(key)) is None:
            slot = _table[key] = _Slot()
        _table.move_to_end(key)
    if slot.program is None:
        with slot.lock:
            if slot.program is None:
                _make_room()
                slot.program = build()
    return slot.program


def _make_room() -> None:
    """Once the table is full, drop the quarter that was used longest ago."""
    with _table_lock:
        sizes = [max(slot.program.size if slot.program else 0, _LEAST_SIZE) for slot in _table.values()]
        if (total := sum(sizes)) <= _CAPACITY:
            return
        for size in sizes[:-1]:
            if total > 0.75 * _CAPACITY:
                _table.popitem(last=False)
                total -= size
    # JAX's caches of traces grow with every shape, and some refer to the programs just dropped. Unlike
    # `jax.clear_caches`, this leaves the user's own jitted functions compiled.
    clear_all_caches()
    gc.collect()


def load_or_compile(
    function: Callable[..., Any], types: Sequence[Any], effort: Effort, name: Callable[[], str | None]
) -> Program:
    """The program of ``function`` for arrays of these types. ``name()`` identifies it without tracing."""
    folder, label = _cache.cache_folder(), function.__name__
    call = name() if folder else None
    if (
        folder
        and call
        and (entry := _cache.read(folder, call))
        and (found := _load(folder, label, *pickle.loads(entry)))
    ):
        return found

    shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type) for each in types]
    trees = []

    def flat(*leaves: Any) -> list[Any]:
        results, tree = jax.tree.flatten(function(*leaves))
        trees.append(tree)
        return results

    flat.__name__ = label
    lowered = jax.jit(flat, keep_unused=True).lower(*shapes)
    text, tree = lowered.as_text(), trees[-1]
    size = text.count("\n") + len(text) // _BYTES_PER_OPERATION
    # The text does not say which Python function a callback runs.
    stored = program_name(lowered, text, effort, types) if folder and "callback" not in text else None
    found = _load(folder, label, stored, tree, size) if folder and stored else None
    if found is None:
        # The compiler does not notice Ctrl-C, but a thread that waits for it does.
        job = in_background(lambda: _compile_and_save(lowered, effort, folder, stored, "lapack_" in text))
        found = Program(result_of(job), tree, size)
    # Tracing can import modules, so the source is checked once more.
    if folder and stored and call and call == name():
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            _cache.write(folder, call, pickle.dumps((stored, tree, size)))
    return found


def _compile(lowered: Any, effort: Effort) -> Any:
    if effort == Effort.FULL or default_device().platform != "cpu":
        return lowered.compile()
    options = {"xla_backend_optimization_level": 0} if effort == Effort.LEAST else {}
    try:
        return lowered.compile(options | _quick_options)
    except jax.errors.JaxRuntimeError:
        compiled = lowered.compile(options)
        _quick_options.clear()
        return compiled


def _compile_and_save(
    lowered: Any, effort: Effort, folder: Path | None, name: str | None, uses_lapack: bool
) -> Any:
    """A program from JAX's own cache loses its machine code if saved again, so the two are kept apart."""
    if folder is None and current().cache is not False:
        return _compile(lowered, effort)
    _watch_jax_cache()
    _thread.from_jax_cache = False
    with persistent_cache_min_compile_time_secs(math.inf):
        compiled = _compile(lowered, effort)
    with suppress(
        NotImplementedError, ValueError, TypeError, pickle.PicklingError, jax.errors.JaxRuntimeError
    ):
        if (
            folder
            and name
            and not _thread.from_jax_cache
            and len(compiled.runtime_executable().local_devices()) == 1
        ):
            _cache.write(folder, name, pickle.dumps((serialize_executable.serialize(compiled), uses_lapack)))
    return compiled


@cache
def _watch_jax_cache() -> None:
    def listen(event: str, **details: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _thread.from_jax_cache = True

    jax.monitoring.register_event_listener(listen)


def _load(folder: Path, label: str, name: str, tree: Any, size: int) -> Program | None:
    begun, device = time.perf_counter(), default_device()
    if (content := _cache.read(folder, name)) is None:
        return None
    try:
        (code, in_tree, out_tree), uses_lapack = pickle.loads(content)
        if uses_lapack:
            # JAX binds LAPACK while it lowers a program, and a program that was not lowered here would crash.
            from jaxlib.cpu import _lapack

            _lapack.initialize()
        compiled = serialize_executable.deserialize_and_load(code, in_tree, out_tree, device.client, [device])
    except Exception:  # it is compiled and stored anew
        return None
    jax.monitoring.record_event_duration_secs(
        "/jaxdfm/program_load_duration", time.perf_counter() - begun, fun_name=label
    )
    return Program(compiled, tree, size)
