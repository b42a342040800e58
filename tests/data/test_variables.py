"""Stata's labels and dates, and the variables of MATLAB and R."""

import gzip
import struct
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from jaxdfm import InputError, prepare
from tests.data.files import MONTHS, NAMES, QUARTERS, VALUES, YEARS, advised, check, saved, with_gaps

DAYS = pd.bdate_range("2021-03-01", periods=len(VALUES))


def dta(table, **options):
    return saved(partial(table.to_stata, write_index=False, **options))


@pytest.mark.parametrize(
    "labels", [{0: "85", 1: "90", 2: "95"}, {0: "low", 1: "fair", 2: "high"}, {0: "none"}, {0: "a", 1: "a"}]
)
def test_value_labels_replace_no_measurement(read, labels):
    scores = np.arange(14) % 3
    wide = pd.DataFrame({"year": YEARS.year, "gdp": VALUES[:, 0], "score": scores})
    check(read(dta(wide, value_labels={"score": labels})), YEARS, ["gdp", "score"], wide[["gdp", "score"]])
    table = pd.concat([wide[["score", "year"]].assign(land=j, score=scores * j % 3) for j in range(3)])
    data = dta(table, value_labels={"score": labels, "land": dict(enumerate(NAMES))})
    check(read(data), YEARS, values=np.outer(scores, range(3)) % 3)
    np.testing.assert_array_equal(read(data, where={"land": "FR"}).iloc[:, 0], scores)


def test_value_labels_may_be_the_dates(read):
    table = pd.DataFrame(VALUES, columns=NAMES).assign(when=pd.Categorical(QUARTERS.astype(str)))
    check(read(dta(table.assign(unit=pd.Categorical(["EUR"] * 14))[["unit", "when", *NAMES]])), QUARTERS)


WEEKS = pd.DatetimeIndex(
    [pd.Timestamp(2004 + n // 52, 1, 1) + pd.Timedelta(weeks=n % 52) for n in range(14 * 26)]
)


@pytest.mark.parametrize(
    ("form", "index"),
    [("tw", WEEKS), ("td", DAYS), ("tc", DAYS), ("tm", MONTHS - 600), ("tq", QUARTERS), ("ty", YEARS)],
)
def test_stata_dates(read, form, index):
    values = np.resize(VALUES, (len(index), 3))
    stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    frame = read(dta(pd.DataFrame(values, columns=NAMES).assign(x=stamps), convert_dates={"x": form}))
    check(prepare(frame), index, values=values)


def mat(**variables):
    return saved(partial(savemat, mdict=variables, do_compression=True))


def test_matlab(read):
    gaps = with_gaps(0, np.s_[:, 1])
    check(read(mat(X=gaps, lags=4.0, about="A note")), range(14), range(3), gaps)
    check(read(mat(X=VALUES.T), layout="rows"), range(14), range(3))
    labels = np.array(NAMES, object)
    described = {"long": labels + " in full", "names": labels, "tcode": np.array([5, 5, 2])}
    check(read(mat(data=VALUES, dates=np.array(MONTHS.astype(str), object), **described)))
    check(read(mat(S={"Y": VALUES, "time": 2001 + np.arange(14) / 4, "names": labels})), QUARTERS)
    check(read(mat(year=YEARS.year.to_numpy(), **dict(zip(NAMES, VALUES.T, strict=True)))), YEARS)
    with pytest.raises(InputError, match="'X', 'Y'") as error:
        read(two := mat(X=VALUES, Y=VALUES + 1))
    check(read(two, **advised(error.value)[0]), range(14), range(3))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"MATLAB 7.3 MAT-file" + bytes(600), "-v7"),
        (mat(cube=np.ones((2, 3, 4))), "no matrix"),
        (mat(X=VALUES)[:-40], "damaged"),
    ],
    ids=["7.3", "cube", "cut"],
)
def test_matlab_files_that_cannot_be_read(read, data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r(value, **attributes):
    """A vector or list as R serializes it ("R Internals", section 1.8). Bytes are serialized already."""
    if value is None or isinstance(value, bytes):
        return value or ints(254)
    if isinstance(value, tuple):
        kind, size, body = 19, len(value), b"".join(map(r, value))
    elif (array := np.ravel(value, order="F")).dtype.kind in "UO":
        kind, size, body = 16, len(array), b"".join(map(characters, array))
    else:
        kind, size = 14 if array.dtype.kind == "f" else 13, len(array)
        body = array.astype(">f8" if kind == 14 else ">i4").tobytes()
    return ints(kind | 512 * bool(attributes), size) + body + (pairs(attributes) if attributes else b"")


def characters(text):
    return ints(9 | 8 << 12, len(text.encode())) + text.encode()


def pairs(items):
    tagged = (
        ints(1026, 1) + characters(name.rstrip("_").replace("_", ".")) + r(items[name]) for name in items
    )
    return b"".join(tagged) + ints(254)


def rds(value):
    return gzip.compress(b"X\n" + ints(2, 0x40300, 0x20300) + value)


def r_frame(rows=(-(2**31), -14), **columns):
    return r(tuple(columns.values()), names=[*columns], class_=["tbl", "data.frame"], row_names=list(rows))


def r_matrix(rows=None, **attributes):
    return r(VALUES, dim=[14, 3], dimnames=(rows, NAMES), **attributes)


COLUMNS = dict(zip(NAMES, VALUES.T, strict=True))
SECONDS = MONTHS.to_timestamp().as_unit("s").asi8.astype(float)
R_OBJECTS = {
    "row names": r_matrix(list(MONTHS.astype(str))),
    "ts": r_matrix(tsp=[2001, 2002 + 1 / 12, 12], class_=["mts", "ts", "matrix"]),
    "zoo": r_matrix(index=r(2001 + np.arange(14) / 12, class_="yearmon"), class_="zoo"),
    "xts": r_matrix(index=r(SECONDS - 9 * 3600, tzone="Asia/Tokyo", tclass="POSIXct"), class_=["xts", "zoo"]),
    "old xts": r_matrix(index=r(SECONDS, tclass="Date"), class_=["xts", "zoo"]),
    "Date": r_frame(day=r(SECONDS / 86400, class_="Date"), **COLUMNS),
    "local time": r_frame(day=r(SECONDS - 3600, class_=["POSIXct", "POSIXt"], tzone=""), **COLUMNS),
    "named rows": r_frame(MONTHS.astype(str), **COLUMNS),
    "rows that are left": r_frame(map(str, range(995, 1009)), date=list(MONTHS.astype(str)), **COLUMNS),
    "long": r_frame(
        (-(2**31), -42),
        geo=r(np.repeat([1, 2, 3], 14), levels=NAMES, class_="factor"),
        month=np.tile(MONTHS.astype(str), 3),
        gdp=VALUES.ravel("F"),
    ),
    "list": r((VALUES[0, :1], r_matrix(list(MONTHS.astype(str)))), names=["lags", "x"]),
}


@pytest.mark.parametrize("name", R_OBJECTS)
def test_r(read, name):
    pytest.importorskip("rdata")
    check(read(rds(R_OBJECTS[name])))


def test_r_workspaces_and_bare_matrices(read):
    pytest.importorskip("rdata")
    check(read(rds(r(VALUES, dim=[14, 3]))), range(14), range(3))
    check(
        read(rds(r(VALUES[:, 0], tsp=[2001.0, 2004.25, 4], class_="ts"))), QUARTERS, ["value"], VALUES[:, :1]
    )
    space = b"RDX2\nX\n" + ints(2, 0x40300, 0x20300) + pairs({"a": R_OBJECTS["ts"], "b": R_OBJECTS["Date"]})
    check(read(space, sheet="b"))
    with pytest.raises(InputError, match="'a', 'b'"):
        read(space)
    with pytest.raises(InputError, match="damaged"):
        read(space[:-40])
