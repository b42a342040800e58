"""Pure JAX kernels: arrays in, NamedTuples of arrays out, under ``jit`` and ``vmap``.

Kernels follow the dtype of their input and report failure in a status field. Submodules load on first use.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    if name.startswith("_") or find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
