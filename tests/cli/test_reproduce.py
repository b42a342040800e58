import json
import subprocess
import sys

import pytest

from jaxdfm.cli import main

QUICK = ["dickhaus-pauly", "--quick"]


@pytest.fixture
def run(capsys):

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["reproduce", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.mark.quick
def test_listing_does_not_start_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxdfm", "reproduce", "--list"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "dickhaus-pauly" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {"jax", "pandas"}


def test_list_as_json(run):
    assert "dickhaus-pauly" in [study["name"] for study in json.loads(run("--list", "--json")[1])["studies"]]


def test_text_and_plot(run, tmp_path):
    code, out, err = run(*QUICK, "--plot", tmp_path / "tables.png", "--device", "cpu")
    assert (code, err) == (0, "")
    assert {"ours", "published", "z"} <= set(out.splitlines()[2].split())
    assert sum(line.split()[:1] in (["hommel"], ["bh"]) for line in out.splitlines()) == 72
    assert (tmp_path / "tables.png").read_bytes().startswith(b"\x89PNG")


def test_json_and_resuming(run, tmp_path):
    arguments = [*QUICK, "--json", "--repetitions", 50, "--out", tmp_path]
    first = run(*arguments)[1]
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    document = json.loads(first)
    assert (document["schema_version"], document["findings"]["figures"]) == (1, 72)
    assert {row["repetitions"] for row in document["table"]} == {50}
    assert run(*arguments)[1] == first
    assert written and written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    code, out, err = run(*arguments, "--seed", 1)
    assert (code, out) == (2, "")
    assert "seed=0" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name a study"),
        (["tables"], "'dickhaus-pauly'"),
        ([*QUICK, "--repetitions", 0], "repetitions"),
        ([*QUICK, "--seed", -1], "seed"),
        ([*QUICK, "--dtype", "half"], "dtype"),
        ([*QUICK, "--device", "abacus"], "device"),
        ([*QUICK, "--plot", "tables.txt"], "--plot"),
        ([*QUICK, "--plot", "no/such/folder/tables.png"], "--plot"),
        ([*QUICK, "--scheduler", ""], "scheduler's address"),
        ([*QUICK, "--scheduler", "", "--device", "cpu"], "Leave out --device"),
    ],
)
def test_bad_input_exits_with_one_message(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
