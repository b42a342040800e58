"""A large file goes through another parser, and must give what a small one gives."""

import numpy as np
import pandas as pd
import pytest

from jaxdfm import InputError
from jaxdfm.data.read import _bulk, _formats, _text
from jaxdfm.data.read._grid import Grid
from tests.data.files import across, comma, down, long, quietly

MONTHS = pd.period_range("1990-01", periods=300, freq="M")
DAYS = pd.date_range("1990-01-01", periods=300)


def files(series):
    values = np.round(np.random.default_rng(1).normal(5, 20, (300, series)), 4)
    names = [f"s{number}" for number in range(series)]
    names[series // 2 : series // 2 + 2] = "NA", "007"
    head = "date," + ",".join(names) + "\n"
    plain = head + down(DAYS.date, values=values)
    middle = f",{values[150, 1]},"
    return {
        "plain": plain,
        "times": head + down(pd.date_range("1990", periods=300, freq="h"), values=values),
        "no dates": "".join(line.partition(",")[2] + "\n" for line in plain.splitlines()),
        "title and footer": "A title\n\n" + plain.replace("\n", "\r\n") + "\nSource: us, 2020\n",
        "decimal comma": head.replace(",", ";") + down(DAYS.strftime("%d.%m.%Y"), ";", comma, values),
        "thousands": head + down(MONTHS, cell='"{:,.1f}"'.format, values=values * 30),
        "quotes": head + down(MONTHS.strftime('"%Y-%m"'), cell='"{}"'.format, values=values),
        "spaces": plain.replace(",", "  "),
        "padding": plain.replace(middle, ",NA,").replace(",", ", "),
        "dotted months": head + down([f"{m.year}.{m.month}" for m in MONTHS], values=values),
        "compact months": head + down(MONTHS.strftime("%Y%m"), values=values),
        "gaps": head + down(MONTHS, cell=lambda value: str(value) * bool(value < 20), values=values),
        "missing": plain.replace(middle, ",n.a.,"),
        "flag": plain.replace(middle, ",1.5 e,"),
        "blank line": plain.replace("1990-06-01", "\n1990-06-01"),
        "short line": plain.replace(middle, ","),
        "long line": plain.replace(middle, ",1,2,"),
        "short and long line": plain.replace(middle, ",").replace(f",{values[151, 1]},", ",1,2,"),
        "text": plain.replace(middle, ",oops,"),
        "infinite": plain.replace(middle, ",inf,"),
        "broken date": plain.replace("1990-06-01", "1990-06-31"),
        "duplicate date": plain.replace("1990-06-01", "1990-01-02"),
        "stacked": plain + "\nOther\n" + plain,
        "long": "geo,note,time,value\n" + long('{name},"a, b",{date},{value}', DAYS.date[:60], values, names),
        "rows": f"geo,{','.join(map(str, MONTHS))}\n" + across(names, values=values),
    }


FILES = {f"{name}, {series}": text for series in (8, 16) for name, text in files(series).items()}


def outcome(path):
    try:
        frame = quietly(path)
    except InputError as error:
        return None, str(error)
    return frame, [change["text"] for change in frame.attrs["changes"] if change["warning"]]


@pytest.mark.parametrize("name", FILES)
def test_both_parsers_agree(tmp_path, monkeypatch, name):
    path = tmp_path / "panel.csv"
    path.write_bytes(FILES[name].encode())
    expected, said = outcome(path)
    closed, close = [], Grid.close
    monkeypatch.setattr(Grid, "close", lambda *given: closed.append(close(*given)))
    monkeypatch.setattr(_bulk, "_BATCH_BYTES", 3000)
    monkeypatch.setattr(_formats, "_BLOCK", 1000)
    monkeypatch.setattr(_bulk, "WIDE", 10)
    monkeypatch.setattr(_text, "BULK_FROM", 0)
    monkeypatch.setattr(_text, "_EDGE", 500)
    monkeypatch.setattr(_bulk, "PIECE_BYTES", 100)
    frame, told = outcome(path)
    assert closed and told == said
    if expected is not None:
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def test_full_precision_in_a_large_file(read):
    frame = pd.DataFrame(
        np.random.default_rng(2).normal(size=(600, 200)), pd.date_range("1990", periods=600)
    ).add_prefix("s")
    text = frame.to_csv()
    assert len(text) > _text.BULK_FROM
    np.testing.assert_allclose(read(text), frame, rtol=1e-12)
