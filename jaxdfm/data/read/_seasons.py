"""Series that are laid out by year, with a column or row for each month or quarter."""

import numpy as np
import pandas as pd

from jaxdfm._errors import listed
from jaxdfm.data import Record, option, quoted
from jaxdfm.data.read._spelling import part_of_year

_SEASONS = {"monthly": ("M", 12), "quarterly": ("Q", 4)}


def unfolded(frame: pd.DataFrame, asked: str | None, record: Record) -> pd.DataFrame:
    """The months or quarters in order, if the yearly series of ``frame`` are named ``Jan`` or ``DE Jan``."""
    if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freqstr != "Y-DEC":
        return frame
    split = [("", name) if part_of_year(name) else name.rpartition(" ")[::2] for name in map(str, frame)]
    for frequency, (code, size) in _SEASONS.items():
        known = {f"{code}{season + 1}": season for season in range(size)}
        parts = [code + str(int(last)) if last.isdecimal() else part_of_year(last) or "" for _, last in split]
        used = [j for j, part in enumerate(parts) if part.startswith(code)]
        owners, names = pd.factorize(np.array([split[j][0] or "value" for j in used], object))
        seasons = np.array([known.get(parts[j], -1) for j in used], np.int64)
        complete = sorted(owners * size + seasons) == list(range(size * len(names)))
        if asked not in (None, frequency) or not complete or len(used) <= len(split) / 2:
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
        places = years * size + seasons[None, :]
        values = np.full((np.ptp(places) + 1, len(names)), np.nan)
        values[places - places.min(), owners] = frame.to_numpy()[:, used]
        index = pd.PeriodIndex.from_ordinals(places.min() + np.arange(len(values)), freq=code)
        result = pd.DataFrame(values, index, list(names)).iloc[np.unique(places) - places.min()]
        # What was said of the yearly series no longer holds.
        record.entries = [
            each for each in record.entries if each["kind"] != "measures" and not each["series"]
        ]
        text = (
            f"Read the {size} series from {quoted(last)} on as the parts of each year. If they are yearly "
            f"series of their own, give {option('frequency', 'yearly')}."
        )
        record.add("layout", text, warning=asked is None and last[1:].isdecimal())
        if len(rest := frame.columns.delete(used)):
            record.add("dropped-columns", f"Left out the yearly figures {listed(map(quoted, rest))}.")
        return result.loc[result.first_valid_index() : result.last_valid_index()]
    return frame
