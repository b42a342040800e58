"""Device, memory, cache and progress display, scoped to a ``with`` block."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

from jaxdfm._errors import InputError
from jaxdfm._fork import refuse_forked

IMPORTED_AT = time.time()


class Settings(NamedTuple):
    memory_budget: int | None = None
    progress: bool | None = None
    memory_limit: int | None = None
    cache: bool | None = None


_current: ContextVar[Settings] = ContextVar("jaxdfm_settings", default=Settings())  # noqa: B039


def current() -> Settings:
    """The settings in force."""
    return _current.get()


@contextmanager
def settings(
    *,
    device: str | None = None,
    memory_budget: float | None = None,
    progress: bool | None = None,
    memory_limit: float | None = None,
    cache: bool | None = None,
) -> Iterator[None]:
    """Change how the calls inside a ``with`` block run. Results stay the same up to rounding.

    Parameters
    ----------
    device
        ``"cpu"``, ``"gpu"`` or ``"tpu"``. By default, whatever JAX finds.
    memory_budget
        Bytes of working memory that batched work may hold at once on a device.
    progress
        Show progress bars on standard error. By default, long runs show one in a terminal.
    memory_limit
        Bytes of main memory that the process may use, in place of the limit that jaxdfm finds.
    cache
        False neither reads nor writes compiled programs on disk.

    Returns
    -------
    ContextManager
        The settings hold until its block ends. What is left at None stays as it was.

    Notes
    -----
    The manual's page on devices has the defaults, and the environment variables that set them for a process.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> with jaxdfm.settings(device="cpu", progress=False):
    ...     print(jaxdfm.select_factors(demo_panel(0)).count)
    2
    """
    changes: dict[str, Any] = {}
    for name, size in (("memory_budget", memory_budget), ("memory_limit", memory_limit)):
        if size is not None:
            if not (isinstance(size, Real) and 1 <= size < float("inf")):
                raise InputError(f"{name} must be a positive number of bytes, not {size!r}.")
            changes[name] = int(size)
    for name, switch in (("progress", progress), ("cache", cache)):
        if switch is not None:
            if name == "cache" and switch not in (True, False):
                raise InputError(f"cache must be True or False, not {switch!r}. JAXDFM_CACHE_DIR moves it.")
            changes[name] = bool(switch)
    with ExitStack() as stack:
        if device is not None:
            import jax

            stack.enter_context(jax.default_device(_first_device(device)))
        stack.callback(_current.reset, _current.set(current()._replace(**changes)))
        yield


def bytes_variable(name: str) -> int | None:
    """The size in an environment variable, such as 8e9, 8GB or 512MiB, or None if it is unset or empty."""
    if not (text := os.environ.get(name, "").strip()):
        return None
    if match := re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?) *(?:([kmgt])(i?))?b?", text.lower()):
        number, prefix, binary = match.groups()
        if size := int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")):
            return size
    raise InputError(f"{name} must be a positive size such as 8GB or 512MiB, not {text!r}.")


def _first_device(platform: str) -> object:
    import jax

    refuse_forked()
    if platform not in ("cpu", "gpu", "tpu"):
        raise InputError(f"device must be 'cpu', 'gpu' or 'tpu', not {platform!r}.")
    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError:
        raise InputError(
            f"A {platform.upper()} was asked for, but JAX finds none. Install JAX's plugin for it (for an "
            "NVIDIA GPU, jaxdfm's 'cuda13' or 'cuda12' extra), or leave the device unset."
        ) from None
