"""Data-generating designs: pure JAX functions from a key to simulated data, one module per method."""

from jaxdfm._lazy import submodules

__getattr__ = submodules(__name__)
