import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdfm import DataWarning, InputError
from tests.data.files import (
    MONTHS,
    NAMES,
    PLAIN,
    QUARTERS,
    VALUES,
    YEARS,
    across,
    check,
    down,
    quietly,
    record,
    with_gaps,
)

pytestmark = pytest.mark.quick
HEAD = "date,DE,FR,IT\n"


def written(periods, form):
    return [
        form.format(
            y=p.year,
            q=p.quarter,
            m=p.start_time.month,
            a=p.start_time,
            z=p.end_time,
            f=p.year + (p.start_time.month - 1) / 12,
        )
        for p in periods
    ]


FORMS = {
    "Q": "{y}Q{q}|{y}-Q{q}|{y}q{q}|{y} Q{q}|Q{q} "
    "{y}|Q{q}-{y}|{q}Q{y}|{y}:{q}|{y}:0{q}|{y}:Q{q}|{y}.{q}|{y}{q}|"
    "{y}0{q}|{f}|{y}T{q}|{q}. Quartal {y}|{z:%Y%m}|{a:%d/%m/%Y}|{a:%m/%d/%Y}|{z:%Y-%m-%d}",
    "M": "{y}M{m:02}|{y}m{m}|{y}-M{m:02}|{y}-{m:02}|{y}:{m}|{y}{m:02}|{y}.{m:02}|{y}.{m}|{f:.3f}|{m}/{y}|"
    "{m:02}.{y}|{m}/1/{y}|1/{m}/{y}|01.{m:02}.{y}|{z:%d.%m.%Y}|{z:%Y%m%d}|{a:%b %Y}|{a:%B %Y}|{a:%Y %b}|"
    '{z:%d-%b-%Y}|{a:%d%b%Y}|"{z:%b %d, %Y}"|{a:%Y/%m/%d}|{a:%Y-%m-%dT%H:%M:%SZ}|{y}年{m}月|'
    "{a:%m/%d/%Y} 12:00:00 AM",
    "Y": "{y}|{y}.0|YR{y}|{y}-01-01|31/12/{y}|1/1/{y}|{y} (p)",
}
SPELLINGS = [
    (periods, form) for periods in (QUARTERS, MONTHS, YEARS) for form in FORMS[periods.freqstr[0]].split("|")
]


@pytest.mark.parametrize(("periods", "form"), SPELLINGS, ids=[form for _, form in SPELLINGS])
def test_spellings_down_and_across_in_either_order(read, periods, form):
    dates = written(periods, form)
    check(read(HEAD + down(dates)), periods)
    check(read(",DE,FR,IT\n" + down(dates[::-1], values=VALUES[::-1])), periods)
    check(read(f"country,{','.join(dates)}\n" + across(NAMES)), periods)


def test_days_weeks_half_years_and_times(read):
    for index in (
        pd.bdate_range("2001-01-02", periods=14),
        pd.date_range("2001-01-05", periods=14, freq="7D"),
        pd.date_range("2001-01-05", periods=14, freq="30min"),
    ):
        check(read(HEAD + down(index)), index)
    check(
        read(HEAD + down(f"2001-W{week:02}" for week in range(1, 15))),
        pd.date_range("2001-01-01", periods=14, freq="7D"),
    )
    check(
        read(HEAD + down(f"{2001 + t // 2}-S{t % 2 + 1}" for t in range(14))),
        pd.date_range("2001-01-01", periods=14, freq="6MS"),
    )


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y%m%d", "%d %b %Y"])
def test_days_in_each_order(read, form):
    days = pd.bdate_range("2001-01-24", periods=14)
    check(read(HEAD + down(days.strftime(form))), days)


def test_fiscal_years_and_steps_of_five_years(read):
    check(read(HEAD + down(f"{year}/{(year + 1) % 100:02}" for year in YEARS.year)), YEARS)
    check(read(HEAD + down(range(1950, 2020, 5))), pd.period_range("1950", "2015", freq="Y")[::5])


def test_year_month_and_day_in_columns_of_their_own(read):
    check(read("Year,Quarter,DE,FR,IT\n" + down(written(QUARTERS, "{y},{q}"))), QUARTERS)
    days = pd.date_range("2001-12-25", periods=14)
    check(read("year,month,day,DE,FR,IT\n" + down(f"{d.year},{d.month},{d.day}" for d in days)), days)
    check(read("date,year,month,DE,FR,IT\n" + down(written(MONTHS, "{y}M{m},{y},{m}"))))


def test_day_or_month_first_is_asked_where_both_fit(read):
    text = HEAD + down((f"01/{n:02}/2001" for n in range(1, 13)), values=VALUES[:12])
    with pytest.raises(InputError, match=r"ambiguous.*date_format=.day-first"):
        read(text)
    check(read(text, date_format="day-first"), MONTHS[:12], values=VALUES[:12])
    check(read(text, date_format="month-first"), pd.date_range("2001-01-01", periods=12), values=VALUES[:12])
    check(read(text.replace("/", ".")), MONTHS[:12], values=VALUES[:12])


def test_quarter_or_month_is_asked_within_one_year(read):
    text = HEAD + down((f"2001:{n}" for n in range(1, 5)), values=VALUES[:4])
    with pytest.raises(InputError, match=r"quarters or months.*frequency="):
        read(text)
    check(read(text, frequency="quarterly"), QUARTERS[:4], values=VALUES[:4])


def test_two_digit_years_and_serial_numbers_are_announced(read):
    months = MONTHS - 18
    with pytest.warns(DataWarning, match="1999 to 2000"):
        check(read(HEAD + down(written(months, "{m}/1/{a:%y}"))), months)
    with pytest.warns(DataWarning, match="1959 to 1960"):
        check(read(HEAD + down(written(months - 480, "{a:%b-%y}"))), months - 480)
    with pytest.warns(DataWarning, match="serial dates"):
        check(read(HEAD + down((MONTHS.to_timestamp() - pd.Timestamp("1899-12-30")).days)))


def test_unknown_spelling_needs_a_pattern(read):
    text = HEAD + down(written(MONTHS, "month {m} of {y}"))
    with pytest.raises(InputError, match=r"No dates were found.*date_format="):
        read(text)
    check(read(text, date_format="month %m of %Y"))
    check(read(HEAD + down(written(MONTHS, "{a:%d%m%Y}")), date_format="%d%m%Y"))


@pytest.mark.parametrize("line", [1, 6, 14])
@pytest.mark.parametrize("broken", ["2001-13", "2001-02-30", "20O1-06"])
def test_a_broken_date_is_refused_with_its_line(read, line, broken):
    with pytest.raises(InputError, match=rf"(?i)line {line + 1}\b") as error:
        read(PLAIN.replace(str(MONTHS[line - 1]), broken))
    assert broken in str(error.value)


def test_a_row_without_a_date_is_refused(read):
    with pytest.raises(InputError, match="Line 6 has values, but no date"):
        read(PLAIN.replace("2001-05", ""))


def test_duplicate_dates(read):
    with pytest.raises(InputError, match="Duplicate dates: 2001-04, first in line 5 and line 6"):
        read(PLAIN.replace("2001-05", "2001-04"))
    with pytest.raises(InputError, match="Duplicate dates: 2003"):
        read("country," + ",".join(map(str, YEARS)).replace("2004", "2003") + "\n" + across(NAMES))


def test_holes_become_empty_periods(read):
    with pytest.warns(DataWarning, match="holes: between 2001-04 and 2001-07"):
        frame = read(HEAD + down(MONTHS.delete([4, 5]), values=np.delete(VALUES, [4, 5], axis=0)))
    check(frame, values=with_gaps(4, 5))


def test_holes_among_days(read):
    with pytest.warns(DataWarning, match="between 2001-01-05 and 2001-01-07"):
        read(HEAD + down(pd.date_range("2001-01-01", periods=36).delete(5), values=np.ones((35, 3))))
    working = pd.bdate_range("2001-01-01", periods=36)
    assert "skips 1 working day" in record(read(HEAD + down(working.delete(5), values=np.ones((35, 3)))))
    with pytest.warns(DataWarning, match="holes"):
        read(HEAD + down(working.delete(range(5, 20)), values=np.ones((21, 3))))


def test_frequencies_that_change_or_differ_are_reported(read):
    dates = [
        *pd.date_range("2000-01-01", periods=7, freq="QS"),
        *pd.date_range("2001-08-01", periods=7, freq="MS"),
    ]
    with pytest.warns(DataWarning, match="frequencies look mixed"):
        read(HEAD + down(dates))
    with pytest.warns(DataWarning, match=r"Mixed frequencies.*: FR"):
        read(HEAD + down(MONTHS, values=with_gaps(np.s_[::3, 1], np.s_[1::3, 1])))
    with pytest.warns(DataWarning, match="not evenly spaced"):
        read(HEAD + down([*MONTHS[:-1].to_timestamp().date, "2002-01-17"]))


def test_no_dates(read):
    body = "".join(",".join(map(str, row)) + "\n" for row in VALUES)
    check(read("DE,FR,IT\n" + body), range(14))
    check(read(body), range(14), range(3))
    check(read(pd.DataFrame(VALUES).to_csv()), range(14), "012")
    check(read("t,DE,FR,IT\n" + down(range(1, 15))), range(1, 15))
    check(read(across(NAMES), layout="rows"), range(14))
    assert "no dates" in record(read(body))
    with pytest.raises(InputError, match=r"layout=.rows"):
        read(across(NAMES))


def test_levels_near_2000_are_not_years(read):
    values = np.round(VALUES + 1950).astype(int)
    check(
        read("DE,FR,IT\n" + "".join(",".join(map(str, row)) + "\n" for row in values)),
        range(14),
        values=values,
    )
    values = np.arange(42).reshape(14, 3) + 1990
    check(read(HEAD + down(MONTHS, values=values)), values=values)


@given(st.integers(1900, 2030), st.integers(1, 12), st.sampled_from(SPELLINGS), st.permutations(range(14)))
def test_any_start_and_any_order(tmp_path_factory, year, month, spelling, order):
    periods = pd.period_range(f"{year}-{month}", periods=14, freq=spelling[0].freq)
    path = tmp_path_factory.mktemp("dates") / "panel.csv"
    path.write_bytes((HEAD + down(written(periods[order], spelling[1]), values=VALUES[order])).encode())
    check(quietly(path), periods)
