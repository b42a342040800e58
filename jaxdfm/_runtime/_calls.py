"""How a labelled call runs: its precision, its key and its progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import Any

import jax
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._fork import refuse_forked
from jaxdfm._runtime._memory import device_memory, host_memory
from jaxdfm._settings import current

Seed = int | jax.Array
_QUIET_SECONDS = 2.0


@contextmanager
def precision(dtype: Any = "float64") -> Iterator[np.dtype]:
    """Run kernels in ``dtype``, and yield it. Only for outermost calls, never inside traced code."""
    refuse_forked()
    try:
        resolved = np.dtype(dtype)
    except TypeError:
        resolved = np.dtype(object)
    if resolved not in (np.float32, np.float64):
        raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    with jax.enable_x64(resolved == np.float64):
        yield resolved


def to_numpy(tree: Any) -> Any:
    """Bring a pytree of arrays to the host."""
    return jax.tree.map(np.asarray, tree)


def as_key(seed: Seed) -> jax.Array:
    """The JAX key for ``seed``: an integer, a typed key or a raw key. It is the same in every precision."""
    refuse_forked()
    if isinstance(seed, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) and seed.shape == ():
            return jax.numpy.asarray(seed)
        if seed.dtype == np.uint32 and seed.shape == (2,):
            return jax.random.wrap_key_data(jax.numpy.asarray(seed), impl="threefry2x32")
    if isinstance(seed, Integral) and not isinstance(seed, bool) and 0 <= int(seed) < 2**64:
        words = np.array(divmod(int(seed), 2**32), dtype=np.uint32)
        return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
    raise InputError(f"seed must be a non-negative integer or one JAX key, not {seed!r}.")


def require_memory(needed: float, what: str, remedy: str, *, host: bool = False) -> None:
    """Refuse, before it starts, work that needs more bytes than the device has, or the ``host``."""
    available = host_memory() if host else device_memory()
    if needed > available:
        ours = available == host_memory()
        raise InputError(
            f"{what} needs about {_amount(needed)} of memory, and "
            f"{'this process may use' if ours else 'the device has'} {_amount(available)}. {remedy}"
            + " If that limit is wrong, set JAXDFM_MEMORY_LIMIT."
            * ours
        )


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e9:.2g} GB"


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield ``advance(count)``. A bar with the time remaining appears once the work proves long."""
    wanted = current().progress
    interactive = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if wanted is False or (wanted is None and not interactive):
        yield lambda count: None
        return

    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=interactive,
        redirect_stdout=False,
    )
    task = bar.add_task(description, total=total)
    show_at = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
    with ExitStack() as stack:

        def advance(count: int) -> None:
            bar.advance(task, count)
            if not bar.live.is_started and time.monotonic() >= show_at:
                stack.enter_context(bar)

        yield advance
