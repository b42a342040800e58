"""Reading files, dates, transformations and export. Nothing here imports JAX."""

from jaxdfm._advice import option
from jaxdfm.data._calendar import (
    FREQUENCIES,
    MONTHS_IN,
    calendar_at,
    calendar_of,
    calendar_of_index,
    close_holes,
    index_of,
    label,
    note_sparse_series,
    span,
)
from jaxdfm.data._export import csv_text, latex_text, map_text, printable, write_atomically
from jaxdfm.data._record import Record, counted, quoted
from jaxdfm.data._transform import (
    FRED_CODES,
    TRANSFORMS,
    Transform,
    longest_run,
    outlying,
    transformed,
    without_seasonal_means,
)
from jaxdfm.data._window import window, window_options

__all__ = [
    "FRED_CODES",
    "MONTHS_IN",
    "TRANSFORMS",
    "Record",
    "Transform",
    "calendar_of_index",
    "close_holes",
    "counted",
    "csv_text",
    "label",
    "latex_text",
    "longest_run",
    "map_text",
    "option",
    "outlying",
    "printable",
    "span",
    "transformed",
    "window",
    "window_options",
    "without_seasonal_means",
    "write_atomically",
]
