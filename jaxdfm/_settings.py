"""Device, memory budget and progress display, scoped to a ``with`` block."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import NamedTuple

from jaxdfm._errors import InputError


class Settings(NamedTuple):
    memory_budget: int | None = None
    progress: bool | None = None


_current: ContextVar[Settings] = ContextVar("jaxdfm_settings", default=Settings())  # noqa: B039


def current() -> Settings:
    """The settings in force."""
    return _current.get()


@contextmanager
def settings(
    *, device: str | None = None, memory_budget: float | None = None, progress: bool | None = None
) -> Iterator[None]:
    """Change how the calls inside a ``with`` block run. Results stay the same up to rounding.

    Args:
        device: ``"cpu"``, ``"gpu"`` or ``"tpu"``. By default, whatever JAX finds.
        memory_budget: Bytes of working memory that batched work may hold at once on a device.
        progress: Show progress bars on standard error. By default, long runs show one in a terminal.
    """
    updated = current()
    if memory_budget is not None:
        if not (isinstance(memory_budget, Real) and 1 <= memory_budget < float("inf")):
            raise InputError(f"memory_budget must be a positive number of bytes, not {memory_budget!r}.")
        updated = updated._replace(memory_budget=int(memory_budget))
    if progress is not None:
        updated = updated._replace(progress=bool(progress))
    with ExitStack() as stack:
        if device is not None:
            import jax

            stack.enter_context(jax.default_device(_first_device(device)))
        stack.callback(_current.reset, _current.set(updated))
        yield


def _first_device(platform: str) -> object:
    import jax

    if platform not in ("cpu", "gpu", "tpu"):
        raise InputError(f"device must be 'cpu', 'gpu' or 'tpu', not {platform!r}.")
    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError:
        raise InputError(
            f"A {platform.upper()} was asked for, but JAX finds none. Install JAX's plugin for it (for an "
            "NVIDIA GPU, jaxdfm's 'cuda' extra), or leave the device unset to use what there is."
        ) from None
