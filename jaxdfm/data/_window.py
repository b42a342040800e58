"""Cutting a panel to the periods from ``start`` to ``end``."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._advice import option, options
from jaxdfm._errors import InputError
from jaxdfm.data._calendar import label, span


def window(index: pd.Index, start: Any, end: Any) -> np.ndarray:
    """Which periods lie from ``start`` to ``end``. Both count in full: ``end=2019`` keeps December."""
    inside = np.ones(len(index), bool)
    if start is not None:
        inside &= _side(index, "start", start)
    if end is not None:
        inside &= _side(index, "end", end)
    if not inside.any():
        raise InputError(
            f"No period lies in the window: the data cover {span(index)}. "
            f"Change {option('start')} or {option('end')}."
        )
    return inside


def window_options(index: pd.Index, rows: slice) -> str:
    """The options that cut ``index`` to some rows, for a message. An end that stays is not named."""
    if isinstance(index, pd.PeriodIndex) and index.freqstr not in ("Y-DEC", "Q-DEC", "M"):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
        if (index != index.normalize()).any():  # a bare day would count in full
            index = index.strftime("%Y-%m-%dT%H:%M:%S")
    return options(
        start=label(index[rows.start]) if rows.start else None,
        end=label(index[rows.stop - 1]) if rows.stop < len(index) else None,
    )


def _side(index: pd.Index, name: str, bound: Any) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        period = _period(name, bound)
        if name == "start":
            return index >= period.asfreq(index.freq, "start")
        return index <= period.asfreq(index.freq, "end")
    if isinstance(index, pd.DatetimeIndex):
        period, index = _period(name, bound), index.tz_localize(None)
        return index >= period.start_time if name == "start" else index < (period + 1).start_time
    if index.dtype.kind in "iuf" and re.fullmatch(r"-?\d+(\.\d+)?", str(bound)):
        return index >= float(bound) if name == "start" else index <= float(bound)
    if len(places := np.flatnonzero(index.astype(str) == str(bound))):
        return np.arange(len(index)) >= places[0] if name == "start" else np.arange(len(index)) <= places[-1]
    raise InputError(
        f"{option(name, bound)} is not one of the periods, which have no dates and run from {span(index)}."
    )


def _period(name: str, bound: Any) -> pd.Period:
    if isinstance(bound, pd.Period):
        return bound
    text = str(bound).strip().upper().removesuffix(" 00:00:00")
    text = re.sub(
        r"^(\d{4})[-: ]?M(\d\d?)$|^(\d{4})(\d\d)$", lambda m: "-".join(filter(None, m.groups())), text
    )
    text = re.sub(r"^(\d{4})[-: ]Q", r"\1Q", text)
    # Only year-first spellings: pandas would guess at 01/02/2001.
    if re.fullmatch(r"\d{4}(Q[1-4]|-\d\d?(-\d\d?([ T][\d:.+-]+)?)?)?", text):
        try:
            return pd.Period(text)
        except ValueError:
            pass
    raise InputError(f"{option(name, bound)} is not a date. Write it as 1960, 1960Q1, 1960-01 or 1960-01-31.")
