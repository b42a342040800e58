"""The hardware and the versions behind a result."""

import platform
from importlib.metadata import version
from typing import Any

from jaxdfm import __version__
from jaxdfm._runtime import device_memory, devices, memory_budget, workers


def environment() -> dict[str, Any]:
    """The platform in use, its devices and memory, and the versions of what computes."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "pandas")}
    return {
        "platform": devices()[0].platform,
        "devices": [f"{device.device_kind} {device.id}" for device in devices()],
        "threads": max(workers(), len(devices())),
        "memory": device_memory(),
        "memory_budget": memory_budget(),
        "versions": {"jaxdfm": __version__, "python": platform.python_version(), **libraries},
    }
