"""What a release stored still opens, and what is written today still has that release's keys."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm.simulation.sweep import load_sweep
from tests.compatibility import samples

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def keys(value, where=""):
    """The path and the type of everything in a JSON document. The rows of a list count as one."""
    if isinstance(value, dict):
        return {
            found
            for name, item in value.items()
            for found in {f"{where}.{name}", *keys(item, f"{where}.{name}")}
        }
    if isinstance(value, list):
        return {f"{where}: list"}.union(*(keys(item, f"{where}[]") for item in value))
    return (
        set() if value is None else {f"{where}: {'number' if type(value) in (int, float) else type(value)}"}
    )


def stored(path):
    """A JSON file, or the names, types and numbers of axes of an archive's arrays."""
    if path.suffix == ".json":
        return json.loads(path.read_text())
    with np.load(path, allow_pickle=False) as archive:
        arrays = {name: {f"{array.dtype.kind}{array.ndim}": None} for name, array in archive.items()}
        return arrays | ({"header": json.loads(archive["header"].tobytes())} if "header" in archive else {})


def test_a_saved_fit_opens(release):
    fit = jaxdfm.load_dfm(release / "fit.npz")
    found = samples.fit_figures(fit)
    for name, value in stored(release / "fit.json").items():
        if name in ("series", "last", "converged"):
            assert found[name] == value
        else:
            np.testing.assert_allclose(found[name], value, rtol=1e-8, err_msg=name)
    fit.save(release / "again.npz")
    assert keys(stored(release / "fit.npz")) - keys(stored(release / "again.npz")) == set()


@pytest.mark.quick
@pytest.mark.parametrize("keep", ["draws", "summaries"])
def test_a_sweep_folder_is_read_and_written_as_before(release, keep):
    old, new = release / f"sweep-{keep}", release / "new"
    options = {"seed": samples.SEED, "keep": keep, "chunk": 8}
    jaxdfm.sweep(samples.trial, samples.GRID, samples.REPETITIONS, out=new, **options)
    for path in (path for path in old.rglob("*") if path.is_file()):
        lost = keys(stored(path)) - keys(stored(new / path.relative_to(old)))
        assert not {key for key in lost if ".traced." not in key}  # its keys are the grid's names
        if path.suffix == ".npz":
            with np.load(path) as theirs, np.load(new / path.relative_to(old)) as ours:
                for name in set(theirs) - {"_origin"}:
                    np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-10, atol=1e-12)


@pytest.mark.quick
@pytest.mark.parametrize("keep", ["draws", "summaries"])
def test_a_sweep_folder_opens_resumes_and_refuses_another_trial(release, keep):
    def run(trial=samples.trial, repetitions=samples.REPETITIONS, **options):
        return jaxdfm.sweep(trial, samples.GRID, repetitions, samples.SEED, keep=keep, chunk=8, **options)

    folder = release / f"sweep-{keep}"
    pd.testing.assert_frame_equal(load_sweep(folder).to_frame(), run().to_frame())
    with pytest.raises(jaxdfm.InputError, match="another trial"):
        run(lambda key, size, shift: samples.trial(key, size, shift + 1e-6), out=folder)
    resumed = run(repetitions=20, out=folder)
    assert resumed.reused == 2 * samples.REPETITIONS
    pd.testing.assert_frame_equal(resumed.to_frame(), run(repetitions=20).to_frame())


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::jaxdfm.DataWarning")
def test_the_record_of_a_panel_keeps_its_keys(release, monkeypatch):
    monkeypatch.chdir(release)
    old, new = stored(release / "record.json"), json.loads(json.dumps(samples.record("panel.csv")))
    assert keys(old) - keys(new) == set()
    assert old["read"]["source"].items() <= new["read"]["source"].items()
    frame = jaxdfm.read_panel("panel.csv")
    frame.attrs = old["prepared"]
    changes = jaxdfm.prepare(frame).attrs["changes"]
    assert changes[: len(old["prepared"]["changes"])] == old["prepared"]["changes"]


@pytest.mark.filterwarnings("ignore::jaxdfm.JaxdfmWarning")
@pytest.mark.parametrize("command", samples.COMMANDS)
def test_json_output_keeps_its_keys(release, command):
    old, new = stored(release / "output.json")[command], samples.output(command, release)
    assert (new["schema_version"], new["command"]) == (old["schema_version"], old["command"])
    assert keys(old) - keys(new) == set()
