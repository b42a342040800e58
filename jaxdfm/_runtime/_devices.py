"""What hardware is in use."""

import os
from contextlib import AbstractContextManager
from typing import Any

import jax

from jaxdfm._fork import refuse_forked

# A context of JAX's own kind, so that its caches keep the traces made inside and outside apart.
accelerator_branches = jax.make_user_context(False)


def devices() -> list[Any]:
    """The local devices of the platform in use."""
    refuse_forked()
    default = jax.default_device.value
    return jax.local_devices(backend=getattr(default, "platform", default))


def default_device() -> Any:
    """The device on which a kernel runs."""
    default = jax.default_device.value
    return default if hasattr(default, "platform") else devices()[0]


def on_cpu() -> bool:
    """Whether kernels traced now should take the branches written for the CPU."""
    return devices()[0].platform == "cpu" and not accelerator_branches.value


def as_accelerator() -> AbstractContextManager[None]:
    """Take the branches written for a GPU on any device, so that they can be checked without one."""
    return accelerator_branches(True)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> int:
    """How many chunks to keep in flight. XLA runs a loop of small operations on a single core."""
    return cores() if on_cpu() and len(devices()) == 1 else 1
