"""Series that are laid out by year, with a column or row for each month or quarter."""

import numpy as np
import pandas as pd

from jaxdfm._errors import listed
from jaxdfm.data import Record, option, quoted
from jaxdfm.data.read._headings import is_yearly_figure
from jaxdfm.data.read._spelling import part_of_year

_SEASONS = {"monthly": ("M", 12), "quarterly": ("Q", 4)}


def unfolded(frame: pd.DataFrame, asked: str | None, record: Record) -> pd.DataFrame:
    """The months or quarters in order, if the yearly series of ``frame`` are named ``Jan`` or ``DE Jan``."""
    if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freqstr != "Y-DEC":
        return frame
    split = [("", name) if part_of_year(name) else name.rpartition(" ")[::2] for name in map(str, frame)]
    for frequency, (code, size) in _SEASONS.items():
        parts = [code + last if last.isdecimal() else part_of_year(last) or "" for _, last in split]
        used = [j for j, part in enumerate(parts) if part.startswith(code)]
        if asked not in (None, frequency) or len(used) <= max(3, len(split) / 2):
            continue
        owners, names = pd.factorize(np.array([split[j][0] or "value" for j in used], object))
        seasons = np.array([min(int(parts[j][1:]), 99) - 1 for j in used])
        named = code == "M" and split[used[0]][1].isalpha()  # unlike M1 or Q1, Jan is nothing but a month
        found, whole = sorted(owners * size + seasons), list(range(size * len(names)))
        if found != whole and not (named and len(set(found)) == len(found)):
            continue
        order, last = seasons[owners == 0], split[used[0]][1]
        fiscal = order[0] > 0 and (np.diff(order) % size == 1).all()
        if asked is None and (fiscal or last.isdecimal()):
            text = (
                "Each column was read as a yearly series. If they are the parts of a year that starts in the "
                f"year named, {option('frequency', frequency)} puts them in one series."
            )
            record.add("layout", text, warning=bool(fiscal) or size == 12)
            break
        years = frame.index.asi8[:, None] + (fiscal & (seasons < order[0]))[None, :]
        places, rows = np.unique(years * size + seasons[None, :], return_inverse=True)
        values = np.full((len(places), len(names)), np.nan)
        values[rows.reshape(years.shape), owners] = frame.to_numpy()[:, used]
        result = pd.DataFrame(values, pd.PeriodIndex.from_ordinals(places, freq=code), list(names))
        # What was said of the yearly series no longer holds.
        record.entries = [one for one in record.entries if one["kind"] != "measures" and not one["series"]]
        text = (
            f"Read the series from {quoted(last)} on as the parts of each year. If they are yearly "
            f"series of their own, give {option('frequency', 'yearly')}."
        )
        record.add("layout", text, warning=asked is None and not (named and found == whole))
        if len(rest := frame.columns.delete(used)):
            text = f"Left out the yearly figures {listed(map(quoted, rest))}."
            record.add("dropped-columns", text, warning=not all(map(is_yearly_figure, rest)))
        return result.loc[result.first_valid_index() : result.last_valid_index()]
    return frame
