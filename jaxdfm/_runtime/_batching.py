"""The one place that cuts batched work into chunks, pads them and spreads them over cores and devices.

A *chunk kernel* is a jitted function ``kernel(items, *shared, **static)`` whose first argument and whose
result are pytrees with a leading axis of length ``chunk``. Every call has the same shapes, so the number
of items never causes a compilation. Arrays go in ``shared``, not in a closure; ``static`` is hashable.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxdfm._runtime._devices import devices, on_cpu, workers
from jaxdfm._runtime._jit import kernel as as_kernel
from jaxdfm._runtime._memory import memory_budget
from jaxdfm._runtime._threads import is_traced, map_threads

Kernel = Callable[..., Any]
Progress = Callable[[int], None]


def chunk_size(item_bytes: float, *, cpu_limit: int = 256, accelerator_limit: int = 16384) -> int:
    """The largest power of two of items that fits the memory budget and the platform's limit.

    A CPU is fastest on chunks that stay in its cache, and an accelerator on chunks that fill it.
    """
    fitting = memory_budget() / (workers() * max(item_bytes, 1))
    return 2 ** int(np.log2(max(1, min(fitting, cpu_limit if on_cpu() else accelerator_limit))))


def draw_keys(key: jax.Array, indices: jax.Array) -> jax.Array:
    """One key per index, so that draw ``i`` depends on the key and on ``i`` alone."""
    return jax.vmap(partial(jax.random.fold_in, key))(indices)


def stream(kernel: Kernel, pieces: Iterable[Any], *shared: Any, chunk: int, **static: Any) -> Iterator[Any]:
    """Yield the kernel's result, as NumPy arrays, for each piece of at most ``chunk`` items, in order.

    Pieces are consumed lazily and few are in flight, so memory does not grow with their number.
    """
    local = tuple(devices())
    if len(local) > 1:
        call = _sharded(kernel, local, len(shared), tuple(sorted(static.items())))
    else:
        call = partial(kernel, **static)
    shared = jax.tree.map(lambda leaf: jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf, shared)

    def run(group: list[Any]) -> list[Any]:
        filled = group + group[-1:] * (len(local) - len(group))
        padded = [jax.tree.map(partial(_pad, np, size=chunk), piece) for piece in filled]
        items = _concatenate(padded) if len(padded) > 1 else padded[0]
        result = jax.tree.map(np.asarray, call(items, *shared))
        return [_rows(result, i * chunk, i * chunk + _length(piece)) for i, piece in enumerate(group)]

    remaining = iter(pieces)
    for results in map_threads(run, iter(lambda: list(islice(remaining, len(local))), [])):
        yield from results


def map_batch(
    kernel: Kernel, items: Any, *shared: Any, chunk: int, progress: Progress | None = None, **static: Any
) -> Any:
    """Apply a chunk kernel along the leading axis of ``items``, which holds at least one item.

    Concrete input runs on every core or device and gives NumPy arrays. Under a JAX transformation the
    chunks run in a ``lax.map``. ``progress`` receives the number of items in each finished chunk.
    """
    count = _length(items)
    if is_traced(items, shared):
        return _map_traced(lambda piece: kernel(piece, *shared, **static), items, min(chunk, count))
    items = jax.tree.map(np.asarray, items)
    pieces = (_rows(items, start, start + chunk) for start in range(0, count, chunk))
    results = []
    for result in stream(kernel, pieces, *shared, chunk=chunk, **static):
        results.append(result)
        if progress is not None:
            progress(_length(result))
    return _concatenate(results)


def map_draws(
    kernel: Kernel, draws: int, *shared: Any, chunk: int, progress: Progress | None = None, **static: Any
) -> Any:
    """``map_batch`` over the draw numbers ``0 … draws − 1``, which the kernel passes to ``draw_keys``."""
    numbers = np.arange(draws, dtype=np.uint32)
    return map_batch(kernel, numbers, *shared, chunk=chunk, progress=progress, **static)


def map_items(function: Callable[[Any], Any], items: Any) -> Any:
    """Within a kernel, map large items: one by one on the CPU, where each stays in cache, or else at once."""
    return jax.lax.map(function, items) if on_cpu() else jax.vmap(function)(items)


def _map_traced(call: Kernel, items: Any, chunk: int) -> Any:
    count, items = _length(items), jax.tree.map(jnp.asarray, items)
    if count == chunk:
        return call(items)
    chunks = -(-count // chunk)
    stacked = jax.tree.map(lambda a: _pad(jnp, a, chunks * chunk).reshape(chunks, chunk, *a.shape[1:]), items)
    result = jax.lax.map(call, stacked)
    return jax.tree.map(lambda a: a.reshape(chunks * chunk, *a.shape[2:])[:count], result)


@lru_cache(maxsize=256)
def _sharded(kernel: Kernel, local: tuple[Any, ...], shared: int, static: tuple[Any, ...]) -> Kernel:
    split, whole = PartitionSpec("items"), PartitionSpec()

    def one_device(*arguments: Any) -> Any:
        return kernel(*arguments, **dict(static))

    return as_kernel()(
        jax.shard_map(
            one_device,
            mesh=Mesh(np.array(local), ("items",)),
            in_specs=(split, *[whole] * shared),
            out_specs=split,
            check_vma=False,
        )
    )


def _pad(xp: Any, array: Any, size: int) -> Any:
    # Repeating the last item keeps padded lanes as well behaved, and as quick, as real ones.
    return array if len(array) == size else array[xp.minimum(xp.arange(size), len(array) - 1)]


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _rows(tree: Any, start: int, stop: int) -> Any:
    return jax.tree.map(lambda array: array[start:stop], tree)


def _concatenate(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)
