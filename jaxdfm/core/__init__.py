"""Pure JAX kernels: arrays in, NamedTuples of arrays out, under ``jit`` and ``vmap``.

Kernels follow the dtype of their input and report failure in a status field. Submodules load on first use.
"""

from jaxdfm._lazy import submodules

__getattr__ = submodules(__name__)
