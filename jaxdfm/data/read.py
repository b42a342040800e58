"""Reading a panel from a file."""

import os

import pandas as pd

from jaxdfm.data._calendar import calendar_of, index_of

__all__ = ["read_panel"]


def read_panel(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file with dates in its first column, and FRED codes if it has them."""
    frame = pd.read_csv(path, index_col=0, float_precision="round_trip").dropna(how="all").astype(float)
    coded = frame.index.str.lower().str.startswith("transform")
    codes = frame[coded]
    frame = frame[~coded & (frame.index != "factors")]
    stamps = pd.to_datetime(frame.index).to_numpy()
    calendar = calendar_of(stamps)
    frame.index = index_of(stamps, calendar)
    frame.attrs = {"changes": [], "source": {"file": os.path.basename(path), "frequency": calendar.frequency}}
    if len(codes):
        frame.attrs["transform"] = {name: int(code) for name, code in codes.iloc[0].items()}
    return frame
