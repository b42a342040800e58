"""The labelled layer: each module checks input, calls `core` and returns a labelled result."""

from jaxdfm.analysis._panel import as_panel, refuse_duplicates, unchecked_panel, warn_unsuitable
from jaxdfm.analysis._result import Result

__all__ = ["Result", "as_panel", "refuse_duplicates", "warn_unsuitable"]
