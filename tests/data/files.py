"""A small known panel, and ways to write it as text and check a reading of it."""

import ast
import io
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd

from jaxdfm import DataWarning, read_panel

NAMES = ["DE", "FR", "IT"]
VALUES = np.round(np.random.default_rng(7).normal(50, 20, (14, 3)), 2)
MONTHS = pd.period_range("2001-01", periods=len(VALUES), freq="M")
QUARTERS = pd.period_range("2001Q1", periods=len(VALUES), freq="Q")
YEARS = pd.period_range("2001", periods=len(VALUES), freq="Y")


def down(dates, separator=",", cell="{}".format, values=VALUES):
    """A line for each period, without a heading."""
    return "".join(
        separator.join([str(date), *map(cell, row)]) + "\n" for date, row in zip(dates, values, strict=True)
    )


def across(labels, separator=",", cell="{}".format, values=VALUES):
    """A line for each series, without a heading."""
    return down(labels, separator, cell, values.T)


def long(line, dates=MONTHS, values=VALUES, names=NAMES):
    """A line for each series and period, from a template with ``name``, ``date`` and ``value``."""
    return "".join(
        line.format(name=name, date=date, value=values[t, j], j=j, t=t) + "\n"
        for j, name in enumerate(names)
        for t, date in enumerate(dates)
    )


def comma(value):
    return str(value).replace(".", ",")


PLAIN = "date,DE,FR,IT\n" + down(MONTHS)


def check(frame, index=MONTHS, names=NAMES, values=VALUES):
    assert list(frame.columns) == list(names)
    assert list(frame.index) == list(index)
    np.testing.assert_array_equal(frame.to_numpy(), values)


def with_gaps(*places):
    values = VALUES.copy()
    for place in places:
        values[place] = np.nan
    return values


def record(frame):
    return " ".join(change["text"] for change in frame.attrs["changes"])


def quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read_panel(path, **options)


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def xlsx(cells=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in (cells or {}).items():
        sheet[place] = value
    return saved(book.save)


def advised(message):
    """The options that a message names with a value, each as keywords."""
    found = re.findall(r'(\w+)=("[^"]*"|\[.*?\]|\{.*?\}|\d+)', str(message))
    return [{name: ast.literal_eval(value)} for name, value in found]
