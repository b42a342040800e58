"""Reading large files, beside pandas.read_csv, and preparing large panels."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._harness import Speed, timed
from jaxdfm.analysis.prepare import prepare
from jaxdfm.data.read import read_panel

_DISTINCT_ROWS = 211  # formatting numbers takes longer than reading them, so the lines repeat


def _numeric_csv(periods: int, series: int, digits: int = 7) -> Path:
    """A file with a column of days and then random numbers, which is removed at exit."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    rows = np.random.default_rng(0).standard_normal((_DISTINCT_ROWS, series))
    lines = [",".join(map(f"{{:.{digits}f}}".format, row)) for row in rows.tolist()]
    days = np.datetime64("1900-01-01") + np.arange(periods).astype("m8[D]")
    path = Path(folder, "panel.csv")
    with path.open("w") as file:
        file.write(",".join(["date", *(f"s{number}" for number in range(series))]) + "\n")
        file.writelines(f"{day},{lines[t % _DISTINCT_ROWS]}\n" for t, day in enumerate(days))
    return path


def _long_csv(periods: int, series: int) -> Path:
    """The same with a line for each series and day."""
    path = _numeric_csv(periods, series)
    names, *rows = (line.split(",") for line in path.read_text().splitlines())
    with path.open("w") as file:
        file.write("date,series,value\n")
        for j, name in enumerate(names[1:], 1):
            file.write("".join([f"{row[0]},{name},{row[j]}\n" for row in rows]))
    return path


def _beside_pandas(path: Path, shape: str, *, long: bool = False) -> Speed:
    def with_pandas() -> pd.DataFrame:
        table = pd.read_csv(path)  # without index_col, pandas may use several threads
        return table.pivot(index="date", columns="series", values="value") if long else table

    ours, peer = timed(lambda: read_panel(path), repeats=2), timed(with_pandas, repeats=2)
    expected = peer.value if long else peer.value.set_index("date")
    np.testing.assert_allclose(ours.value, expected[ours.value.columns], rtol=1e-14)
    assert (ours.value.index == pd.to_datetime(expected.index)).all()
    job = f"Read a {path.stat().st_size / 1e6:.0f} MB CSV ({shape})"
    name = "pandas.read_csv and pivot" if long else "pandas.read_csv"
    return Speed(job, name, ours.first, ours.warm, peer.warm, "same values and dates", 0.5)


def speed_read_csv() -> Speed:
    return _beside_pandas(_numeric_csv(19_100, 1_000), "T=19,100, N=1,000")


def speed_read_narrow_csv() -> Speed:
    return _beside_pandas(_numeric_csv(95_000, 200), "T=95,000, N=200")


def speed_read_long_csv() -> Speed:
    return _beside_pandas(_long_csv(7_500, 1_000), "long layout, T=7,500, N=1,000", long=True)


def scale_read_and_prepare() -> None:
    """Read and difference a 200 MB CSV of 20,000 series"""
    panel = prepare(read_panel(_numeric_csv(950, 20_000)), "diff", outliers=True)
    assert panel.shape == (949, 20_000)


def _reading(N: int, T: int) -> Callable[[], object]:
    path = _numeric_csv(T, N)
    return lambda: read_panel(path)


def _preparing(N: int, T: int) -> Callable[[], object]:
    values = np.exp(0.01 * np.random.default_rng(0).standard_normal((T, N)).cumsum(axis=0))
    frame = pd.DataFrame(values, pd.period_range("1900-01", periods=T, freq="M"))
    return lambda: prepare(frame, "logdiff", outliers=True, deseasonalize=True)


GROWTH = {"read_panel": (_reading, {"N": 500, "T": 1000}), "prepare": (_preparing, {"N": 500, "T": 1000})}
