"""A large file goes through another parser, and must give what a small one gives."""

import numpy as np
import pandas as pd
import pytest

from jaxdfm import InputError
from jaxdfm.data import _bulk, _text
from tests.data.files import across, comma, down, long, quietly

VALUES = np.round(np.random.default_rng(1).normal(5, 20, (300, 4)), 3)
MONTHS = pd.period_range("1990-01", periods=300, freq="M")
DAYS = pd.date_range("1990-01-01", periods=300)
NAMES = ["DE", "NA", "007", "IT"]
HEAD = "date," + ",".join(NAMES) + "\n"
PLAIN = HEAD + down(DAYS.date, values=VALUES)
MIDDLE = f",{VALUES[150, 1]},"

FILES = {
    "plain": PLAIN,
    "times": HEAD + down(pd.date_range("1990", periods=300, freq="h"), values=VALUES),
    "title and footer": "A title\n\n" + PLAIN.replace("\n", "\r\n") + "\nSource: us, 2020\n",
    "decimal comma": HEAD.replace(",", ";") + down(DAYS.strftime("%d.%m.%Y"), ";", comma, VALUES),
    "thousands": HEAD + down(MONTHS, cell='"{:,.1f}"'.format, values=VALUES * 30),
    "spaces": PLAIN.replace(",", "  "),
    "dotted months": HEAD + down([f"{m.year}.{m.month}" for m in MONTHS], values=VALUES),
    "compact months": HEAD + down(MONTHS.strftime("%Y%m"), values=VALUES),
    "missing": PLAIN.replace(MIDDLE, ",n.a.,"),
    "flag": PLAIN.replace(MIDDLE, ",1.5 e,"),
    "blank line": PLAIN.replace("1990-06-01", "\n1990-06-01"),
    "short line": PLAIN.replace(MIDDLE, ","),
    "long line": PLAIN.replace(MIDDLE, ",1,2,"),
    "text": PLAIN.replace(MIDDLE, ",oops,"),
    "truth": PLAIN.replace(MIDDLE, ",True,"),
    "infinite": PLAIN.replace(MIDDLE, ",inf,"),
    "broken date": PLAIN.replace("1990-06-01", "1990-06-31"),
    "duplicate date": PLAIN.replace("1990-06-01", "1990-01-02"),
    "stacked": PLAIN + "\nOther\n" + PLAIN,
    "long": "geo,note,time,value\n" + long('{name},"a, b",{date},{value}', DAYS.date, VALUES, NAMES),
    "rows": "geo,"
    + ",".join(map(str, MONTHS))
    + "\n"
    + across([f"s{n}" for n in range(19)] + NAMES + ["z"], values=np.tile(VALUES, 6)),
}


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
    parsed, parse = [], _bulk._parse
    monkeypatch.setattr(_bulk, "_parse", lambda *given: parsed.append(found := parse(*given)) or found)
    monkeypatch.setattr(_text, "BULK_FROM", 0)
    monkeypatch.setattr(_text, "_EDGE", 500)
    monkeypatch.setattr(_bulk, "PIECE_BYTES", 150)
    frame, told = outcome(path)
    assert any(parsed) and told == said
    if expected is not None:
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def test_full_precision_in_a_large_file(read):
    frame = pd.DataFrame(
        np.random.default_rng(2).normal(size=(1200, 100)), pd.date_range("1990", periods=1200)
    ).add_prefix("s")
    text = frame.to_csv()
    assert len(text) > _text.BULK_FROM
    np.testing.assert_allclose(read(text), frame, rtol=1e-12)
