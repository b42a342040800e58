import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm.cli import main
from jaxdfm.simulation.designs.demo import COLOURED, LATE, demo_panel

pytestmark = pytest.mark.filterwarnings("default::jaxdfm.JaxdfmWarning")


@pytest.fixture
def run(capsys):
    def call(*words):
        with pytest.raises(SystemExit) as exit:
            main([str(word) for word in words])
        return exit.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "panel.csv"
    frame = demo_panel(1)
    frame.assign(short=frame["x01"].shift(3)).rename(columns={"x04": "=[red]$x_4$ & <b>"}).to_csv(path)
    return path


def test_the_demo_finds_what_was_planted(run):
    code, out, _ = run("demo", "--json")
    document = json.loads(out)
    found = document["found"]
    assert code == 0 and found["factors"] == 2 and found["leads_and_lags"] and not document["missed"]
    assert set(COLOURED) <= set(found["coloured_noise"]) and set(LATE) <= set(found["late_series"])
    assert document["white_noise"]["level"] == 0.05 and ", ".join(COLOURED) in run("demo")[1]


def test_the_demo_owns_up_to_false_discoveries(run):
    document, text = json.loads(run("demo", "--level", 0.95, "--json")[1]), run("demo", "--level", 0.95)[1]
    false = sorted(set(document["found"]["coloured_noise"]) - set(COLOURED))
    assert false == document["false_discoveries"]["coloured_noise"]
    assert f"False discovery: {', '.join(false)}, under coloured noise." in text


def test_the_text_opens_with_few_findings_and_says_each_thing_once_in_flags(run, file):
    code, out, err = run("analyze", file)
    numbers = re.findall(r"^(\d+)\. ", out, re.MULTILINE)
    assert code == 0 and 5 <= len(numbers) <= 8 and out.index("Findings") < out.index("Who leads")
    assert "2 factors explain" in out and re.search(
        r"Lagging: x(08|17) by [01]\.\d months", " ".join(out.split())
    )
    assert (out + err).count("Left out 1 of 31") == 1 and not re.search(r"\w\(\)|[a-z]=[\"'\w]", out + err)


def test_placebos_stand_beside_their_tests(run, file):
    code, out, _ = run("analyze", file, "--placebo", "--repetitions", 10, "--json")
    document = json.loads(out)
    assert code == 0 and len(document["placebo"]["table"]) == 5 and len(document["findings"]) <= 8
    tested = [
        one["section"] for one in document["findings"] if "placebos" in one["text"] + str(one["cautions"])
    ]
    assert tested == ["lead_lag", "white_noise", "loadings"]


def test_json_holds_the_librarys_results_and_the_command_that_repeats_them(run, file):
    code, out, err = run(
        "analyze", file, "--json", "--level", 0.1, "--anchors", "x01,x06", "--end", "2024-12"
    )
    document = json.loads(out)
    assert code == 0 and document["schema_version"] == 1 and "short" in err
    frame = jaxdfm.read_panel(file).drop(columns="short")
    tests = jaxdfm.fit_bands(frame, 2, anchors=["x01", "x06"]).instantaneous_test(0.1)
    np.testing.assert_allclose(pd.DataFrame(document["loadings"]["table"])["adjusted"], tests.adjusted)
    assert json.loads(run(*shlex.split(document["run"]["command"])[1:], "--json")[1]) == document


def test_text_and_tables_keep_names_as_text(run, file, tmp_path):
    code, out, _ = run("analyze", file, "--tables", tmp_path / "tables")
    assert code == 0 and "=[red]$x_4$ & <b>" in out and "Left out 1 of 31 series" in out
    assert "\n'=[red]$x_4$ & <b>," in (tmp_path / "tables/white_noise.csv").read_text()
    assert r"\$x\_4\$ \& \textless{}b" in (tmp_path / "tables/white_noise.tex").read_text()


def test_a_section_that_cannot_run_says_why_and_the_rest_appear(run, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=(600, 30)))
    code, out, _ = run("analyze", tmp_path / "noise.npy", "--json", "--skip", "dominant-units")
    document = json.loads(out)
    assert code == 0 and document["symmetry"]["ran"] and "dominant_units" not in document
    assert not document["bands"]["ran"] and "no common factor" in document["bands"]["reason"]


def test_gaps_in_every_series_stop_only_the_methods_that_cannot_take_them(run, tmp_path):
    x = demo_panel(1).iloc[:200, :5].mask(np.eye(200, 5, -20, dtype=bool))
    x.to_csv(tmp_path / "gaps.csv")
    words = ["--missing", "keep", "--factors", 1, "--bands", 2, "--dfm", "--json"]
    code, out, _ = run("analyze", tmp_path / "gaps.csv", *words)
    document = json.loads(out)
    assert code == 0 and document["dfm"]["converged"] and "Missing values" in document["bands"]["reason"]
    assert "standard_error" in document["dfm"]["table"][0]
    shown = run("analyze", tmp_path / "gaps.csv", *words[:-1])[1].split("Parametric dynamic factor model")[-1]
    assert "explained" in shown and "standard_error" not in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--factors", 99], "Too many factors"),
        (["--placebo", "--calibration", "refit"], "--placebo takes"),
        (["--level", 5], "--level must be"),
        (["--cycles", "a,b"], "--cycles takes"),
        (["--anchors", "x01,zz"], "unknown series: zz"),
        (["--skip", "nothing"], "--skip must be"),
        (["--device", "tpu"], "JAX finds none"),
        (["--out", "report.csv"], "--out must name an .html file"),
        (["--series", "x01"], "at least 3 periods and 2 series"),
    ],
)
def test_bad_input_exits_with_one_message(run, file, words, message):
    code, out, err = run("analyze", file, *words)
    assert (code, out) == (2, "") and err.count("error:") == 1 and message in err


def test_output_never_replaces_the_input(run, file, tmp_path):
    before = file.read_bytes()
    (tmp_path / "link.html").symlink_to(file)
    os.link(file, tmp_path / "bands.csv")
    for words in (["--out", tmp_path / "link.html"], ["--tables", tmp_path]):
        code, _, err = run("analyze", file, *words)
        assert code == 2 and "is the input file" in err
    assert file.read_bytes() == before


@pytest.mark.quick
def test_devices(run):
    assert json.loads(run("devices", "--json", "--device", "cpu")[1])["platform"] == "cpu"
    assert "In use:" in run("devices")[1]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache through XDG_CACHE_HOME")
def test_fred_md_end_to_end_and_a_second_run_compiles_nothing(reference, tmp_path):
    counting = (
        "import atexit, sys, jax, jaxdfm.cli; seen = []\n"
        "listen = lambda event, seconds, **_: seen.append(event.split('/')[-1])\n"
        "jax.monitoring.register_event_duration_secs_listener(listen)\n"
        "atexit.register(lambda: print(seen.count('backend_compile_duration'), "
        "seen.count('program_load_duration'), file=sys.stderr))\n"
        "jaxdfm.cli.main()"
    )
    path = reference / "data/as-downloaded/fredmd_2019-10.csv"
    command = [
        sys.executable,
        "-c",
        counting,
        "analyze",
        path,
        "--start",
        "1960-01",
        "--end",
        "2019-06",
        "--json",
    ]
    environment = {name: value for name, value in os.environ.items() if not name.endswith("CACHE_DIR")}
    first, second = (
        subprocess.run(
            command,
            env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    document = json.loads(first.stdout)
    assert (document["data"]["periods"], len(document["data"]["series"]), document["factors"]["count"]) == (
        714,
        122,
        8,
    )
    assert "Left out 6 of 128 series" in first.stderr and document["symmetry"]["rejected"]
    assert all(document["bands"]["converged"]) and len(document["loadings"]["table"]) == 114 * 8
    compiled, loaded = map(int, second.stderr.split()[-2:])
    assert compiled == 0 < loaded and second.stdout == first.stdout
    assert (tmp_path / "jaxdfm/compiled").stat().st_mode & 0o077 == 0
