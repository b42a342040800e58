"""Formats whose columns have names and types: Parquet, Stata, npy, and the variables of MATLAB and R."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._errors import InputError, listed
from jaxdfm.data.read import _headings as headings
from jaxdfm.data.read._grid import Grid
from jaxdfm.data.read._limits import check_cells, check_unpacked
from jaxdfm.data.read._options import Options
from jaxdfm.data.read._spelling import spelled
from jaxdfm.data.read._words import Words

_STATA_PERIODS = {"%tw": 52, "%tm": 12, "%tq": 4, "%th": 2}  # in a year


def parquet(data: bytes, options: Options) -> Grid:
    """The cells of a Parquet file."""
    try:
        from pyarrow import BufferReader
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow. Install jaxdfm's 'parquet' extra.") from None
    about = ParquetFile(BufferReader(data)).metadata
    groups = [about.row_group(group) for group in range(about.num_row_groups)]
    check_unpacked(sum(group.total_byte_size for group in groups), len(data))
    # A column of lists holds any number of values in a row.
    values = sum(group.column(j).num_values for group in groups for j in range(group.num_columns))
    check_cells(max(about.num_rows, values // max(about.num_columns, 1)), about.num_columns)
    return from_frame(pd.read_parquet(io.BytesIO(data), engine="pyarrow"), "parquet", options)


def stata(data: bytes, options: Options) -> Grid:
    """The cells of a Stata file. Value labels name units and periods, but never replace a measurement."""
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        frame, labels = reader.read(convert_dates=False, convert_categoricals=False), {}
        # pandas shows a column's format and labels only by applying them.
        about = zip(frame, reader._fmtlist, map(reader.value_labels().get, reader._lbllist), strict=True)
    for place, (name, form, texts) in enumerate(about):
        column, unit = frame[name], form.replace("-", "").replace("%d", "%td")[:3].lower()
        if size := _STATA_PERIODS.get(unit):
            counts = column.dropna().unique().astype(int)
            written = {n: f"{1960 + n // size}{unit[2]}{n % size + 1}" for n in counts}
            frame[name] = column.map(written)
        elif unit in ("%td", "%tc"):
            seconds = column.to_numpy(float) * (86400 if unit == "%td" else 0.001)
            frame[name] = np.datetime64("1960-01-01") + seconds.round().astype("m8[s]")
        elif texts:
            shown = [texts.get(number, "") for number in column.dropna().unique()]
            if all(shown) and (len(shown) == 1 or headings.is_time(name) or all(map(spelled, shown))):
                frame[name] = column.map(texts)
            else:
                labels[place] = texts
    grid = from_frame(frame, "stata", options)
    grid.labels = labels
    if labels:
        grid.record.add("values", f"Value labels replace no number of {listed(frame.columns[[*labels]])}.")
    return grid


def npy(data: bytes, options: Options) -> Grid:
    """The cells of an npy file. Pickled objects are never loaded."""
    stream, header = io.BytesIO(data), np.lib.format
    old = header.read_magic(stream) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(stream)
    if dtype.kind not in "fiub" or len(shape) not in (1, 2) or 0 in shape:
        raise InputError(f"The array is {dtype} of shape {shape}. Save real numbers, as periods × series.")
    check_cells(shape[0], shape[1] if len(shape) == 2 else 1)
    values = np.load(io.BytesIO(data), allow_pickle=False).astype(float, copy=False)
    return from_frame(pd.DataFrame(values, copy=False), "npy", options)


def from_frame(frame: pd.DataFrame, kind: str, options: Options) -> Grid:
    """The cells of a frame, with its index in front unless that only counts the rows."""
    numbered = kind != "parquet" and isinstance(frame.columns, pd.RangeIndex)
    levels = [
        ["" if name is None else str(name) for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    if any(frame.index.names) or frame.index.dtype.kind not in "iu" or frame.index.min() >= 1000:
        names = [str(name or "") for name in frame.index.names]
        levels = [[""] * len(names) + level for level in levels[:-1]] + [names + levels[-1]]
        frame = pd.concat([frame.index.to_frame(index=False), frame.reset_index(drop=True)], axis=1)
    rows = range(len(levels) + len(frame))
    grid = Grid(len(rows), frame.shape[1], Words(options))
    grid.put_texts(rows[: len(levels)], levels)
    grid.put_frame(rows[len(levels) :], frame.set_axis(range(frame.shape[1]), axis=1))
    grid.facts["format"] = kind
    grid.header, grid.numbered = len(levels) - 1, numbered
    return grid


def matlab_tables(data: bytes) -> dict[str, pd.DataFrame]:
    """The tables of a .mat file, by the name of their variable."""
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 cannot be read. Save the file again with save(name, '-v7').")
    check_cells(sum(int(np.prod(shape)) for _, shape, _ in whosmat(io.BytesIO(data))), 1)
    return dict(_tables(loadmat(io.BytesIO(data), simplify_cells=True), ""))


def r_tables(data: bytes) -> dict[str, pd.DataFrame]:
    """The tables of an .rds or .rda file that is no longer compressed."""
    try:
        from rdata.parser import parse_data
    except ImportError:
        raise InputError("R's files need rdata. Install jaxdfm's 'r' extra, or use write.csv().") from None
    content = _from_r(parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds").object)
    return dict(_tables(content if isinstance(content, dict) else {"value": content}, ""))


def _tables(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Frames, matrices with any names and dates that lie beside them, and vectors of one length."""
    arrays = {name: each for name, each in variables.items() if type(each) is np.ndarray and each.size > 1}
    numeric = {name: each for name, each in arrays.items() if each.dtype.kind in "fiub"}
    texts = {name: each for name, each in arrays.items() if all(isinstance(text, str) for text in each)}
    vectors = {
        name: each
        for name, each in arrays.items()
        if each.ndim == 1 and (name in texts or each.dtype != object)
    }
    dates = {len(one): pd.Index(one, name="date") for name, one in vectors.items() if headings.is_time(name)}
    lengths = {len(each) for each in vectors.values()}
    for name, each in variables.items():
        if isinstance(each, dict):
            yield from _tables(each, f"{prefix}{name}.")
        elif isinstance(each, pd.DataFrame):
            yield prefix + name, each
        elif name in numeric and each.ndim == 2:
            each = each.T if len(each) not in dates and each.shape[1] in dates else each
            names = [
                some
                for key, some in texts.items()
                if len(set(some)) == each.shape[1] and not headings.is_time(key)
            ]
            shortest = min(names, key=lambda some: len("".join(some)), default=None)
            lengths.discard(each.shape[1])  # such vectors describe the matrix's series
            yield prefix + name, pd.DataFrame(each * 1.0, dates.get(len(each)), shortest)
    for length in sorted(lengths):
        group = {name: each for name, each in vectors.items() if len(each) == length}
        if series := [name for name in group if name in numeric and not headings.is_time(name)]:
            yield prefix + series[0], pd.DataFrame(group)


def _from_r(item: Any) -> Any:
    """Lists as dictionaries, vectors as arrays, and tables as frames. rdata's own conversion drops dates."""
    item = item.referenced_object or item
    kind, value = item.info.type.name, item.value
    if kind == "CHAR":
        return (value or b"").decode("latin-1" if item.info.gp & 4 else "utf-8", "replace")
    if kind == "SYM":
        return _from_r(value)
    if kind == "LIST":
        pairs = {}
        while item.info.type.name == "LIST":
            pairs[item.tag and _from_r(item.tag)], item = _from_r(item.value[0]), item.value[1]
        return pairs
    about = _from_r(item.attributes) if item.attributes else {}
    if kind in ("REAL", "INT", "LGL"):
        return _r_array(np.ma.filled(value.astype(float), np.nan), about)
    if kind != "VEC":
        return _r_array(np.array([*map(_from_r, value)], object), about) if kind == "STR" else None
    names = about.get("names", map(str, range(1, len(value) + 1)))
    items = dict(zip(names, map(_from_r, value), strict=True))
    if "data.frame" not in about.get("class", ()):
        return items
    rows = about["row.names"]  # NA and the number of rows, if they were never set
    count = int(abs(rows[1])) if len(rows) == 2 and rows[0] != rows[0] else len(rows)
    other = np.full(count, "(not numbers)")
    frame = pd.DataFrame(
        {name: np.ravel(one if np.size(one) == count else other) for name, one in items.items()}
    )
    numbers = all(re.fullmatch(r"\d{1,3}(\.0)?|nan", str(row)) for row in rows[:1])
    return frame if numbers or any(map(headings.is_time, items)) else frame.set_axis(rows)


def _r_array(values: np.ndarray, about: dict[str, Any]) -> Any:
    """A vector as what its attributes make it: a factor, dates, a matrix, or a ts, zoo or xts series."""
    classes = set(about.get("class", ()))
    if "factor" in classes:
        return np.append("", about["levels"])[np.nan_to_num(values).astype(int)]
    if "Date" in classes:
        return values.astype("M8[D]").astype("M8[s]")
    if "POSIXct" in classes or ("tclass" in about and "index" not in about):
        stamps = pd.DatetimeIndex(values.round().astype("M8[s]"))
        if zone := about.get("tzone", [""])[0]:
            return stamps.tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
        # Without its time zone, local midnight on the first of a month may seem to be in the month before.
        return (stamps.round("D") if (stamps.round("D").day == 1).all() else stamps).to_numpy()
    values = values.reshape(np.asarray(about.get("dim", [-1]), int), order="F")
    rows, names = [*about.get("dimnames", {}).values(), None, None][:2]
    if "tsp" in about:
        rows = pd.Index(about["tsp"][0] + np.arange(len(values)) / about["tsp"][2], name="time")
    elif "index" in about:
        rows = pd.Index(about["index"], name="time")
    if values.ndim > 2 or (rows is None and names is None):
        return values
    return pd.DataFrame(values, rows, ["value"] if values.ndim == 1 else names)
