"""``jaxdfm nowcast``, from the files to the text, the JSON document, the saved model and the page."""

import json
import re
import shlex
from contextlib import chdir

import pandas as pd
import pytest

import jaxdfm
from jaxdfm.cli import main
from tests.forecasting_reference import BLOCKS, economy, on_grid

MONTHLY, QUARTERLY = economy()


def run(capsys, line):
    with pytest.raises(SystemExit) as ended:
        main(["nowcast", *shlex.split(line)])
    return ended.value.code, *capsys.readouterr()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two vintages of levels whose differences are the economy, and the later as two files."""
    folder = tmp_path_factory.mktemp("vintages")
    for name, months, quarters, revision in (("august", 116, 38, 0), ("october", 118, 39, 1)):
        monthly = MONTHLY[:months].cumsum()
        monthly.iloc[-1, 2:], monthly.iloc[114, 0] = None, monthly.iloc[114, 0] + revision
        table = on_grid(monthly, QUARTERLY[:quarters].cumsum(), monthly.index)
        table.to_csv(folder / f"{name}.csv", index_label="date")
    table.drop(columns="c").to_csv(folder / "short.csv", index_label="date")
    table.assign(c=None).to_csv(folder / "blank.csv", index_label="date")
    table.assign(gdp=table.gdp.shift()).to_csv(folder / "shifted.csv", index_label="date")
    table.shift(240, "M").to_csv(folder / "far.csv", index_label="date")
    MONTHLY[:118].to_csv(folder / "m.csv", index_label="date")
    QUARTERLY[:39].assign(other=range(39)).to_csv(folder / "q.csv", index_label="date")
    QUARTERLY.shift(80, "Q").to_csv(folder / "late.csv", index_label="date")
    spec = pd.DataFrame({"SeriesID": BLOCKS["all"], "Transformation": "chg", "Block1-all": 1})
    spec["SeriesName"] = [*"ABCDEF", "<b>Output</b>"]
    spec.assign(**{"Block2-real": spec.SeriesID.isin(BLOCKS["real"])}).to_csv(
        folder / "spec.csv", index=False
    )
    return folder


@pytest.fixture(autouse=True)
def _inside(folder):
    with chdir(folder):
        yield


def test_a_saved_model_gives_the_news_of_the_next_vintage(capsys):
    code, out, err = run(capsys, "august.csv --spec spec.csv --target gdp --save model.npz")
    fit, later = jaxdfm.load_dfm("model.npz"), jaxdfm.read_vintage("october.csv", spec="spec.csv")
    assert code == 0 and out.startswith(
        f"<b>Output</b> (gdp) in 2009Q3: {fit.nowcast('gdp').value:.4g} (change)."
    )
    assert "cut back month by month" in out and "Wrote model.npz" in err and list(fit.factors) == list(BLOCKS)

    expected = fit.news(fit.apply(later.monthly, later.quarterly), "gdp", "2009Q4")
    for flags in ("", "--earlier august.csv"):
        line = f"october.csv --spec spec.csv --target gdp --model model.npz --json --out page.html {flags}"
        document = json.loads(run(capsys, line)[1])
        nowcast, news = document["nowcast"], document["news"]
        assert (document["schema_version"], document["command"], nowcast["period"]) == (
            1,
            "nowcast",
            "2009Q4",
        )
        assert (nowcast["value"], nowcast["standard_error"]) == pytest.approx(
            (expected.updated, expected.after.standard_error)
        )
        for name in ("previous", "updated", "revisions", "releases"):
            assert news[name] == pytest.approx(getattr(expected, name))
        assert [(row["series"], row["period"]) for row in news["revised"]] == [
            ("a", "2009-07"),
            ("a", "2009-08"),
        ]
        assert len(news["released"]) == 13 and len(document["path"]["table"]) == 2
    with open("page.html", encoding="utf-8") as file:
        page = file.read()
    assert page.count("data:image/svg+xml") == 3 and "&lt;b&gt;Output" in page and "<b>" not in page
    assert re.findall('<section id="(.*?)"', page)[:4] == ["findings", "nowcast", "path", "news"]
    again = run(capsys, document["run"]["command"].removeprefix("jaxdfm nowcast"))[1]
    assert f"Since august it moved by {expected.updated - expected.previous:+.3g}" in again

    _, out, err = run(capsys, "blank.csv --spec spec.csv --target gdp --model model.npz --json")
    without = fit.apply(later.monthly.assign(c=float("nan")), later.quarterly).nowcast("gdp")
    assert json.loads(out)["nowcast"]["value"] == pytest.approx(without.value) and "no values" in err

    for line, message in [
        ("october.csv --transform none", "differ from the model's data.*--spec or --transform"),
        ("short.csv --transform diff", r"short: .*lack c\b"),
        ("far.csv --spec spec.csv", "calendars do not meet"),
        ("october.csv --spec spec.csv --factors 2", "leave out --factors"),
    ]:
        code, out, err = run(capsys, f"{line} --target gdp --model model.npz")
        assert (code, out) == (2, "") and re.search(message, err), err


def test_two_files_in_either_order_give_the_fit_of_python(capsys):
    fit = jaxdfm.fit_dfm(MONTHLY[:118], 1, quarterly=QUARTERLY[:39], exclude=slice("2003-01", "2003-06"))
    for files in ("m.csv q.csv", "q.csv m.csv"):
        document = json.loads(run(capsys, f"{files} --target gdp --leave-out 2003Q1:2003Q2 --json")[1])
        assert document["nowcast"]["value"] == pytest.approx(fit.nowcast("gdp").value)
        assert document["news"] is None and not document["path"]["real_vintages"]
    earliest = fit.apply(MONTHLY[:113], QUARTERLY[:37]).nowcast("gdp", "2009Q4")
    assert document["path"]["table"][0]["value"] == pytest.approx(earliest.value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m.csv q.csv --target GDP", "'GDP' is not one of the series. Did you mean gdp"),
        ("august.csv --exclude gdp --target gdp", "'gdp' is not one of the series"),
        ("short.csv --spec spec.csv --target gdp", "lists c, which the data lack"),
        ("m.csv late.csv --target gdp", "calendars do not meet.*2020Q1"),
        ("shifted.csv --target gdp", "gdp has .* in the wrong month: 2000-04.*--quarter-month 1"),
        ("q.csv --target gdp", "q.csv has quarterly dates, where monthly"),
        ("m.csv q.csv --target gdp --period 2009-11", "2009-11 is not the last month"),
        ("m.csv q.csv --target gdp --leave-out 2020", "--leave-out takes"),
        ("m.csv q.csv --target gdp --save q.csv", "q.csv is the input file"),
        ("m.csv q.csv --target gdp --earlier-quarterly q.csv", "for each --earlier"),
        ("m.csv q.csv --target gdp --model q.csv", "q.csv"),
        ("m.csv q.csv --target gdp --level 95", "--level must be"),
        ("none.csv --target gdp", "none.csv: The file cannot be opened"),
    ],
)
def test_bad_input_gets_one_message_that_names_it(capsys, line, message):
    code, out, err = run(capsys, line)
    assert (code, out) == (2, "") and re.fullmatch(f"error: .*{message}.*\n", err), err
