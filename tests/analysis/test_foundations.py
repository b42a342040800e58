"""What all labelled calls share: input, seeds, settings and export."""

import csv
import io
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdfm
from jaxdfm import DataWarning, InputError
from jaxdfm._runtime._calls import as_key, precision, progress_bar, require_memory
from jaxdfm.analysis._panel import as_panel, duplicate_pairs, warn_unsuitable
from jaxdfm.analysis._result import Result
from jaxdfm.data._export import write_atomically

pytestmark = pytest.mark.quick
VALUES = np.random.default_rng(0).normal(size=(20, 3)).astype("float32")


@pytest.mark.parametrize(
    "make", [np.asarray, jax.numpy.asarray, pd.DataFrame, polars.DataFrame, np.ndarray.tolist]
)
def test_every_kind_of_table_is_read_alike(make):
    np.testing.assert_array_equal(as_panel(make(VALUES)).values, VALUES)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (pd.DataFrame(VALUES, pd.period_range("2000", periods=20, freq="M")[::-1]), "not in time order"),
        (pd.DataFrame(VALUES, columns=list("aba")), "names repeat: a"),
        (np.ma.masked_greater(VALUES, 1), "Missing values"),
        (VALUES * 1j, "real numbers"),
        (VALUES[None], "periods × series"),
        ("panel.csv", "read_panel"),
    ],
)
def test_what_is_not_a_panel_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        as_panel(x)


def test_new_data_may_have_empty_and_constant_series():
    row = [[1.0, np.nan]]
    np.testing.assert_array_equal(as_panel(row, allow_missing=True, allow_empty=True, min_periods=1)[0], row)
    with pytest.raises(InputError, match="quarterly has 1 periods"):
        as_panel(row, name="quarterly")


MONTHS = pd.date_range("1999-02", periods=20, freq="MS")


@pytest.mark.parametrize(
    "index",
    [
        *map(MONTHS.strftime, ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%b-%y", "%YM%m", "%Y%m"]),
        MONTHS.date,
        MONTHS.astype(object),
        MONTHS.to_period().astype(object),
        pd.CategoricalIndex(MONTHS),
        pd.Index(MONTHS, dtype="timestamp[us][pyarrow]"),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
        MONTHS.year * 100 + MONTHS.month,
        MONTHS.year + (MONTHS.month - 1) / 12,
        range(2000, 2020),
    ],
)
def test_newest_first_is_caught_whatever_the_index(index):
    x = pd.DataFrame(VALUES, index)
    as_panel(x)
    with pytest.warns(DataWarning, match=r"not in time order.*iloc\[::-1\]"):
        as_panel(x[::-1])


@pytest.mark.parametrize("index", [range(20), range(5000, 5020), list("abcdefghijklmnopqrst")])
def test_other_labels_may_run_backwards(index):
    np.testing.assert_array_equal(as_panel(pd.DataFrame(VALUES, index)[::-1]).values, VALUES[::-1])


@given(st.integers(0, 38), st.integers(-12, 12), st.sampled_from([-1, 1]))
def test_a_copy_is_found_in_any_units_and_a_near_copy_is_not(column, power, sign):
    x = np.random.default_rng(column).normal(size=(30, 40))
    near = x[:, column] + 1e-4 * x[:, 39]
    x[:, 39] = sign * 10.0**power * (x[:, column] + 5)
    assert duplicate_pairs(np.column_stack([x, near])) == [(column, 39)]


@pytest.mark.parametrize(
    "index", [pd.period_range("2000", periods=21, freq="M"), pd.date_range("2000", periods=21, freq="MS")]
)
def test_a_hole_in_the_calendar_draws_a_warning(index):
    warn_unsuitable(as_panel(pd.DataFrame(VALUES, index[:20])))
    warn_unsuitable(as_panel(pd.DataFrame(VALUES, pd.bdate_range("2000", periods=20))))
    with pytest.warns(DataWarning, match="holes, after 2000-05"):
        warn_unsuitable(as_panel(pd.DataFrame(VALUES, index.delete(5))))


def test_a_seed_is_jaxs_key_and_precision_is_restored():
    with precision("float64"):
        assert as_key(2**40 + 7) == jax.random.key(2**40 + 7) == as_key(jax.random.PRNGKey(2**40 + 7))
    assert jax.numpy.ones(1).dtype == np.float32
    with pytest.raises(InputError, match="seed must be"):
        as_key(1.5)


def test_work_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match=r"It needs about 1,000,000\.0 GB.*Ask for less"):
        require_memory(1e15, "It", "Ask for less.")


def test_progress_goes_to_standard_error(capsys):
    with jaxdfm.settings(progress=True), progress_bar("Drawing", 10) as advance:
        advance(10)
    out, err = capsys.readouterr()
    assert not out and "Drawing" in err and "10/10" in err


@dataclass(frozen=True, repr=False, eq=False)
class Named(Result):
    name: str

    def to_frame(self):
        return pd.DataFrame({self.name: [-1.5], "text": [self.name]}, pd.Index([self.name], name=self.name))

    def _headline(self):
        return self.name


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "\r=a"])
def test_no_name_becomes_a_formula(name):
    header, row = csv.reader(io.StringIO(Named(name).to_csv()))
    assert row[1] == "-1.5" and all(cell[0] in "'\\t" for cell in [*header, row[0], row[2]])


def test_names_stay_text_in_html_latex_and_a_terminal():
    result = Named("<b>\\input{x}%\x1b[2J")
    assert "<b>" not in result._repr_html_() and "\x1b" not in result.summary() + repr(result)
    assert "\\input" not in result.to_latex() and r"\textbackslash{}input\{x\}\%" in result.to_latex()


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    write_atomically(tmp_path / "table.csv", "old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_atomically(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
