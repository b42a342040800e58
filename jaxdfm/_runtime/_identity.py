"""Everything that a compiled program depends on, as names for the cache.

A *program* is named by its text, the compiler and the hardware. A *call* is named, without tracing it, by the
kernel, its arguments and jaxdfm's source. That is possible only if no code from elsewhere takes part.
"""

import dataclasses
import enum
import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
from jax._src.config import trace_context

from jaxdfm._runtime._devices import cores, default_device, devices
from jaxdfm._runtime._memory import memory_budget
from jaxdfm._settings import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]
# Options that JAX defines later would make a name depend on what has been imported so far.
_OPTIONS = sorted(
    name for name in jax.config.values if not {"cache", "log", "logging"} & set(name.split("_"))
)
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range)


class _Foreign(Exception):
    """A value whose behaviour jaxdfm's source does not determine."""


def jax_settings() -> Any:
    """The settings by which ``jax.jit`` keeps traces apart, as a hashable value."""
    return trace_context()


def program_name(lowered: Any, text: str, *details: Any) -> str:
    """The name of what a lowered program compiles to, here and now."""
    # Newer versions of JAX pass large constants as hidden arguments, which the text leaves out.
    constants = [
        jax.random.key_data(each) if jax.dtypes.issubdtype(each.dtype, jax.dtypes.prng_key) else each
        for each in lowered._lowering.const_args
    ]
    values = [_describe(np.array(each)) for each in constants]
    return _digest(_surroundings(), details, lowered.out_info, values, text)


def call_name(*parts: Any) -> str | None:
    """The name of a call, or None if it has to be traced to tell what it computes."""
    try:
        described = _describe(parts)
    except _Foreign:
        return None
    if (source := source_digest()) is None:
        return None
    scopes = [value for value in jax_settings() if type(value).__name__ != "AxisEnv"]
    return _digest(_surroundings(), scopes, _libraries(), source, len(devices()), memory_budget(), described)


def source_digest() -> str | None:
    """A digest of jaxdfm's source, or None if a file has changed since import and may not be what runs."""
    try:
        files, digest = _source()
        changed = max(max(status.st_mtime, status.st_ctime) for status in map(os.stat, files))
    except (OSError, ValueError):
        return None
    return digest if changed < IMPORTED_AT else None


@cache
def _source() -> tuple[list[Path], str]:
    files, digest = sorted(_PACKAGE.rglob("*.py")), hashlib.sha256()
    for file in files:
        digest.update(file.relative_to(_PACKAGE).as_posix().encode() + b"\0" + file.read_bytes() + b"\0")
    return files, digest.hexdigest()


def _surroundings() -> Any:
    device, options = default_device(), jax.config.values
    return (
        (jax.__version__, jaxlib.__version__, sys.version_info[:2], np.__version__),
        (device.id, device.device_kind, device.client.platform_version, _processor(), cores()),
        [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        [options[name] for name in _OPTIONS],
    )


@cache
def _libraries() -> list[str]:
    """The other libraries that run while a kernel is traced, found without importing them."""
    found = []
    for name in ("optax", "scipy"):
        with suppress(PackageNotFoundError):
            found.append(version(name))
    return found


@cache
def _processor() -> list[str]:
    """XLA uses every instruction that the processor has, and home folders are shared between machines."""
    with suppress(OSError), open("/proc/cpuinfo") as file:
        first = iter(lambda: file.readline().strip(), "")
        if lines := [line for line in first if line.startswith(("model", "flags", "Features", "CPU", "isa"))]:
            return [platform.machine(), *lines]
    return [platform.system(), platform.machine(), platform.processor(), platform.node()]


def _describe(value: Any) -> Any:
    """Nested lists of strings that differ whenever two values can behave differently."""
    kind = type(value)
    if kind in _ATOMS or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, np.generic) or (kind is np.ndarray and not value.dtype.hasobject):
        return [kind.__name__, repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if kind is jax.core.ShapedArray:
        return [value.shape, str(value.dtype), value.weak_type]
    if kind is jax.tree_util.PyTreeDef:
        return ["tree", _describe(value.node_data()), *map(_describe, value.children())]
    if isinstance(value, type | FunctionType) or (
        callable(value) and kind.__module__ == "jaxdfm._runtime._jit"
    ):
        return _address(value)
    if isinstance(value, enum.Enum):
        return [_address(kind), value.name]
    if kind is partial:
        return ["partial", *map(_describe, (value.func, value.args, value.keywords))]
    if isinstance(value, tuple | list) and not getattr(value, "__dict__", None):
        return [_address(kind), *map(_describe, value)]
    if kind is dict:
        return ["dict", *map(_describe, value.items())]
    if dataclasses.is_dataclass(value):
        return [_address(kind), *(_describe(getattr(value, each.name)) for each in dataclasses.fields(value))]
    raise _Foreign


def _address(code: Any) -> str:
    """Where a class or function is defined, if that is at the top of a module of jaxdfm or it is basic."""
    module, name = code.__module__ or "", getattr(code, "__qualname__", "")
    if code in (*_ATOMS, tuple, list, dict) or (module in ("numpy", "jax.numpy") and isinstance(code, type)):
        return f"{module}.{name}"
    defined = getattr(sys.modules.get(module), name, None)
    if module.startswith("jaxdfm.") and (defined is code or getattr(defined, "__wrapped__", None) is code):
        return f"{module}.{name}"
    raise _Foreign


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
