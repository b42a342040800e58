"""Drawing from arrays and frames, in one module for each method. Matplotlib loads on the first plot."""

from jaxdfm._plots._axes import Axes

__all__ = ["Axes"]
