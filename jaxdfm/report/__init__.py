"""Plots and the HTML report."""

from jaxdfm.report._analysis import TITLES, Analysis, Request, analyze
from jaxdfm.report._environment import environment
from jaxdfm.report._findings import as_data, describe_data, flagged_series
from jaxdfm.report._html import as_html
from jaxdfm.report._text import as_text, heading

__all__ = [
    "TITLES",
    "Analysis",
    "Request",
    "analyze",
    "as_data",
    "as_html",
    "as_text",
    "describe_data",
    "environment",
    "flagged_series",
    "heading",
]
