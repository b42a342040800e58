import inspect
import json
import subprocess
import sys

import pytest
import typer

from jaxdfm import prepare, read_panel
from jaxdfm.cli import _reading, main
from tests.data.files import PLAIN, VALUES, long

pytestmark = pytest.mark.quick


@pytest.fixture
def run(tmp_path, capsys):
    def inspect_file(text, *flags):
        path = tmp_path / "panel.csv"
        path.write_bytes(text.encode())
        with pytest.raises(SystemExit) as exit:
            main(["inspect", str(path), *flags])
        return exit.value.code, *capsys.readouterr()

    return inspect_file


def test_text_says_how_the_file_was_understood(run):
    code, out, err = run("Title\n" + PLAIN.replace("DE", "[red]\x1b[2J") + "Total,1,2,3\n")
    assert (code, err) == (0, "")
    for part in (
        "14 periods x 3 series, 2001-01 to 2002-02",
        "monthly",
        "note: Skipped",
        "warning: Left out",
        r"[red]\x1b[2J",
    ):
        assert part in out


def test_json(run):
    text = "geo,unit,time,value\n" + long("{name},EUR,{date},{value}") + long("{name},USD,{date},1")
    code, out, _ = run(text, "--json", "--where", "unit=EUR", "--na-values", str(VALUES[0, 0]))
    document = json.loads(out)
    assert (code, document["periods"], document["series"], document["values"]) == (0, 14, 3, 41)
    assert document["source"]["layout"] == "long"
    assert document["columns"][0] == {
        "name": "DE",
        "values": 13,
        "missing": 1,
        "first": "2001-02",
        "last": "2002-02",
        "min": VALUES[1:, 0].min(),
        "max": VALUES[1:, 0].max(),
    }


def test_bad_input_gives_one_message(run):
    code, out, err = run(PLAIN.replace("2001-05", "2001-04"))
    assert (code, out, len(err.splitlines())) == (2, "", 1) and "Duplicate dates" in err


def test_neither_inspect_nor_prepare_imports_jax(tmp_path):
    (path := tmp_path / "panel.csv").write_text(PLAIN)
    script = (
        "import sys, jaxdfm, jaxdfm.cli\njaxdfm.prepare(jaxdfm.read_panel(sys.argv[1]), 'diff')\n"
        "try: jaxdfm.cli.main(['inspect', sys.argv[1]])\nfinally: assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, capture_output=True)


def test_every_keyword_has_a_flag():
    assert set(list(inspect.signature(read_panel).parameters)[1:]) == set(_reading._READING)
    assert set(list(inspect.signature(prepare).parameters)[1:]) == set(_reading._PREPARING) - {"seasons"}


def test_preparing_flags_reach_prepare_and_can_be_repeated(tmp_path):
    (path := tmp_path / "panel.csv").write_text(PLAIN)
    seen, app = [], typer.Typer()

    @app.command()
    @_reading.with_source(preparing=True)
    def command(source: _reading.Source, own: int = 0) -> None:
        seen.append((source.flags, own, source.prepare(source.read())))

    flags = "--transform diff --transform FR=log --start 2001-03 --series IT,F* --seasons 2 --own 3"
    app([str(path), *flags.split()], standalone_mode=False)
    app([str(path), *seen[0][0]], standalone_mode=False)
    expected = prepare(
        read_panel(path), {"IT": "diff", "FR": "log"}, "2001-03", deseasonalize=2, series=["IT", "FR"]
    )
    assert [own for _, own, _ in seen] == [3, 0]
    assert all(frame.equals(expected) for _, _, frame in seen)


@pytest.mark.filterwarnings("always::jaxdfm.DataWarning")
def test_the_flags_that_a_message_names_can_be_pasted(run):
    text = ",Short,Retail\nDate,Rate,Price\n2001,1.5,-\n2002,.,2.5\n2003,3.5,4.5\n"
    said = run(text, "--json")[2]
    assert "--header 1,2 " in said and "--zeros -." in said and "=" not in said
    _, out, said = run(text, "--json", "--header", "1,2", "--zeros", "-")
    second = json.loads(out)["columns"][1]
    assert (second["name"], second["min"], said) == ("Retail Price", 0, "")


@pytest.mark.filterwarnings("ignore::jaxdfm.DataWarning")
@pytest.mark.parametrize(("flags", "shape"), [({}, (13, 3)), ({"missing": "drop"}, (14, 1))])
def test_commands_trim_a_ragged_end_unless_told_otherwise(tmp_path, flags, shape):
    (path := tmp_path / "panel.csv").write_text(PLAIN.rsplit(",", 2)[0] + ",,\n")
    source = _reading.Source(path, flags)
    assert source.prepare(source.read()).shape == shape
