"""Threads that work under their caller's settings, and long loops that stop on Ctrl-C."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from contextvars import ContextVar, copy_context
from threading import Event, current_thread, main_thread
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src.core import get_opaque_trace_state

from jaxdfm._runtime._devices import accelerator_branches, workers
from jaxdfm._runtime._memory import inherited_limit, worker_limit

T = TypeVar("T")
_SLICE_SECONDS = 0.4
_UNLIMITED = 2**30
# The settings that a `with` block changes for one thread only.
_LOCAL_SETTINGS: tuple[Any, ...] = (
    jax.enable_x64,
    jax.default_device,
    jax.default_matmul_precision,
    jax.numpy_rank_promotion,
    jax.numpy_dtype_promotion,
    jax.default_prng_impl,
    jax.threefry_partitionable,
    jax.debug_nans,
    jax.debug_infs,
    accelerator_branches,
)
_abandoned: ContextVar[tuple[Event, ...]] = ContextVar("jaxdfm_abandoned", default=())


def is_traced(*trees: Any) -> bool:
    """Whether a JAX transformation is tracing any of the arrays."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def with_settings(function: Callable[..., T]) -> Callable[..., T]:
    """``function``, made to run in any thread under the JAX and jaxdfm settings that are in force now."""
    values, context = [setting.value for setting in _LOCAL_SETTINGS], copy_context()
    context.run(inherited_limit.set, worker_limit())

    def call(*args: Any) -> T:
        with ExitStack() as stack:
            for setting, value in zip(_LOCAL_SETTINGS, values, strict=True):
                if setting.value != value:
                    stack.enter_context(setting(value))
            return context.copy().run(function, *args)

    return call


def map_threads(
    function: Callable[[Any], T], items: Iterable[Any], threads: int | None = None
) -> Iterator[T]:
    """Yield ``function(item)`` in order, computed on every core under the caller's settings.

    Items are consumed lazily and few are in flight. After Ctrl-C or an error the caller does not wait, and
    each thread stops at its next `stop_if_abandoned`, which every kernel call includes.
    """
    threads, abandoned = threads or workers(), Event()

    @with_settings
    def run(item: Any) -> T:
        _abandoned.set((*_abandoned.get(), abandoned))
        return function(item)

    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(threads, "jaxdfm")
    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > 2 * threads:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    except BaseException:
        abandoned.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(function: Callable[[], T]) -> Future[T]:
    """Start ``function()`` in a thread of its own, under the caller's settings."""
    pool = ThreadPoolExecutor(1, "jaxdfm")
    try:
        return pool.submit(with_settings(function))
    except RuntimeError:  # the interpreter is shutting down, and starts no more threads
        future: Future[T] = Future()
        future.set_result(function())
        return future
    finally:
        pool.shutdown(wait=False)


def wait_for(arrays: list[Any]) -> list[Any]:
    """In the main thread, wait for a kernel's results. This wait notices Ctrl-C; ``np.asarray`` does not."""
    if arrays and current_thread() is main_thread():
        arrays[0].block_until_ready()
    return arrays


def result_of(future: Future[T]) -> T:
    """Wait for a result. A wait without a time limit would not notice Ctrl-C on Windows."""
    while True:
        try:
            future.exception(_SLICE_SECONDS)
        except TimeoutError:
            stop_if_abandoned()
        else:
            return future.result()


def stop_if_abandoned() -> None:
    """In a thread of `map_threads` whose results are no longer wanted, raise KeyboardInterrupt."""
    if any(event.is_set() for event in _abandoned.get()):
        raise KeyboardInterrupt


def in_slices(advance: Callable[[T, Any], T], state: T, finished: Callable[[T], Any]) -> T:
    """Repeat ``state = advance(state, steps)`` until ``finished(state)`` holds everywhere.

    A compiled loop cannot be interrupted, so ``advance`` takes at most ``steps`` steps, an int32 chosen to
    last a fraction of a second. The result must not depend on where the loop is cut. Under a JAX
    transformation there is one call, without a limit. ``finished`` should only pick out an array of flags.
    """
    if is_traced(state) or not outermost():
        return advance(state, np.int32(_UNLIMITED))
    steps = 2
    while True:
        stop_if_abandoned()
        begun = time.perf_counter()
        state = advance(state, np.int32(steps))
        if is_traced(state):
            return advance(state, np.int32(_UNLIMITED))
        if np.asarray(finished(state)).all():
            return state
        growth = min(_SLICE_SECONDS / max(time.perf_counter() - begun, 1e-6), 32)
        steps = int(np.clip(steps * growth, 1, _UNLIMITED))


def untraced() -> AbstractContextManager[None]:
    """Compute at once, even while a JAX transformation is tracing the caller."""
    return jax.core.eval_context()


def outermost() -> bool:
    """Whether no JAX transformation surrounds the caller."""
    here = get_opaque_trace_state()
    with untraced():
        return bool(here == get_opaque_trace_state())
