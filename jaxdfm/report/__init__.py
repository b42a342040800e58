"""The commands' sequences of methods, their findings and their pages."""

from jaxdfm.report._analysis import TITLES, Analysis, Request, analyze
from jaxdfm.report._device_check import check_device
from jaxdfm.report._document import as_data
from jaxdfm.report._environment import environment
from jaxdfm.report._findings import changes, describe_data, flagged_series
from jaxdfm.report._html import as_html
from jaxdfm.report._nowcast import NowcastRequest, run_nowcast
from jaxdfm.report._nowcast_output import nowcast_data, nowcast_html, nowcast_text
from jaxdfm.report._text import as_text, heading

__all__ = [
    "TITLES",
    "Analysis",
    "Request",
    "analyze",
    "as_data",
    "as_html",
    "as_text",
    "changes",
    "describe_data",
    "environment",
    "flagged_series",
    "heading",
]
