"""Data-generating designs, the sweep engine and the published studies. Submodules load on first use."""

from jaxdfm._lazy import submodules

__getattr__ = submodules(__name__)
