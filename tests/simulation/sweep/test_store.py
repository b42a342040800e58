import errno
import functools
import json
import os
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm import ConvergenceWarning, DataWarning, InputError
from jaxdfm._runtime import memory_budget
from jaxdfm._runtime._cost import Cost
from jaxdfm.simulation.sweep import load_sweep, sweep
from tests.simulation.sweep.trials import start, uniform, wait_until

GRID = {"shift": [0, 1.5]}
OTHER = 10**8


def chunks(folder):
    return sorted(folder.glob("cells/*/*.npz"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_as_without_a_folder(result, grid=GRID):
    fresh = sweep(uniform, grid, result.repetitions)
    np.testing.assert_allclose(result.mean["u"], fresh.mean["u"], rtol=1e-12)
    np.testing.assert_allclose(result.sd["small"], fresh.sd["small"], rtol=1e-12)
    if result._tally.draws is not None:
        np.testing.assert_array_equal(result.draws["u"], fresh.draws["u"])


@pytest.fixture
def folder(tmp_path):
    sweep(uniform, GRID, 3000, out=tmp_path / "run", chunk=1024)
    return tmp_path / "run"


@pytest.mark.quick
def test_numpy_reads_the_folder(folder):
    manifest = json.loads((folder / "sweep.json").read_text())
    assert (manifest["format"], manifest["version"], manifest["seed"]) == ("jaxdfm-sweep", 1, [0, 0])
    read = np.full((2, 3000, 2), np.nan)
    for path in chunks(folder):
        cell = GRID["shift"].index(json.loads(path.with_name("cell.json").read_text())["values"]["shift"])
        with np.load(path, allow_pickle=False) as chunk:
            read[cell, chunk["_repetition"]] = chunk["u"]
    np.testing.assert_array_equal(read, sweep(uniform, GRID, 3000).draws["u"])


@pytest.mark.parametrize("keep", ["draws", "summaries"])
def test_cells_and_repetitions_can_be_added_or_left_out(tmp_path, keep):
    def run(grid, repetitions, chunk):
        result = sweep(uniform, grid, repetitions, out=tmp_path, keep=keep, chunk=chunk)
        assert_as_without_a_folder(result, grid)
        return result.reused

    assert run(GRID, 3000, 1024) == 0
    assert run(GRID, 3000, None) == 6000
    assert run({"shift": [7, 1.5, 0.0]}, 5000, 1100) == 6000
    assert run({"shift": [7]}, 1500, None) == (1500 if keep == "draws" else 1100)
    assert run({"shift": [7]}, 5000, None) == 5000
    assert run({"shift": [8]}, 10, None) == 0


def test_a_costly_trial_does_not_write_a_file_for_each_repetition(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdfm._runtime.Traced.costs", lambda self: (Cost(0, 0), Cost(1e10, 0)))
    assert_as_without_a_folder(sweep(uniform, GRID, 250, out=tmp_path))
    assert len(chunks(tmp_path)) == 2 * 25


def shifted_otherwise(key, shift):
    return uniform(key, shift + 1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed=0, and this one has seed=1"),
        ({"dtype": "float32"}, "dtype='float64'"),
        ({"keep": "summaries"}, "keep='draws'"),
        ({"trial": shifted_otherwise}, "another trial"),
        ({"trial": shifted_otherwise, "grid": {"shift": [1.5]}}, "another trial"),
        ({"trial": shifted_otherwise, "grid": {"shift": [9]}}, "another trial"),
        ({"trial": lambda key, other: uniform(key, other), "grid": {"other": [0]}}, "grid names"),
    ],
)
def test_another_sweep_is_refused_and_changes_nothing(folder, change, message):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        sweep(**{"trial": uniform, "grid": GRID, "repetitions": 4000, "out": folder} | change)
    assert contents(folder) == before


@pytest.mark.quick
def test_a_trial_is_known_by_what_it_computes(tmp_path):
    def make(weights):
        inner = jax.jit(lambda u: jax.lax.fori_loop(0, 2, lambda _, x: jax.nn.relu(x * weights), u))
        return lambda key, size: {"x": jnp.nan_to_num(inner(jax.random.uniform(key, size)))}

    grid = {"size": [(2,)]}
    sweep(make(np.array([1.0, 2.0])), grid, 5, out=tmp_path)
    assert sweep(make(np.array([1.0, 2 + 4e-16])), grid, 5, out=tmp_path).reused == 5
    with pytest.raises(InputError, match="another trial"):
        sweep(make(np.array([1.0, 2.001])), grid, 5, out=tmp_path)
    with pytest.raises(InputError, match="another trial"):
        sweep(lambda key, size: {"y": jnp.zeros(size)}, {"size": [(3,)]}, 5, out=tmp_path)


@pytest.mark.parametrize("option", ["static", "traced"])
def test_declaring_a_value_static_or_traced_later_keeps_the_folder(folder, option):
    assert sweep(uniform, GRID, 3000, out=folder, **{option: "shift"}).reused == 6000


def by_machine(key, shift, rare=1e-9, bias=0.0):
    """Is traced differently with another memory budget, as kernels are on other machines."""
    drawn = uniform(key, shift)
    u = drawn["u"] * 3 / 3 if memory_budget() == OTHER else drawn["u"]
    return drawn | {"u": u + bias, "rare": u[0] < rare}


@pytest.mark.parametrize("keep", ["draws", "summaries"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_another_machine_resumes_the_trial_and_refuses_others(tmp_path, keep, dtype):
    def run(repetitions=3000, grid=GRID, **changes):
        trial = functools.partial(by_machine, **changes)
        return sweep(trial, grid, repetitions, out=tmp_path, keep=keep, dtype=dtype, chunk=1024).reused

    run()
    before = contents(tmp_path)
    with jaxdfm.settings(memory_budget=OTHER):
        for grid in (GRID, {"shift": [9]}):
            with pytest.raises(InputError, match="other values of 'u'"):
                run(grid=grid, bias=1e-7 if dtype == "float64" else 1e-2)
        assert contents(tmp_path) == before
        assert run(4000) == 6000
        # No stored draw shows this change, but the folder has now seen how this machine traces the trial.
        with pytest.raises(InputError, match="computed something else"):
            run(rare=2e-9)
    assert run(4000) == 8000
    with jaxdfm.settings(memory_budget=2 * OTHER), pytest.raises(InputError, match="computed something else"):
        run(rare=2e-9)


def test_a_cell_without_chunks_passes_to_the_trial_that_fills_it(tmp_path):
    sweep(by_machine, GRID, 10, out=tmp_path)
    for path in chunks(tmp_path):
        path.unlink()
    with jaxdfm.settings(memory_budget=OTHER):
        sweep(functools.partial(by_machine, bias=1.0), GRID, 10, out=tmp_path)
    with pytest.raises(InputError, match="another trial"):
        sweep(by_machine, GRID, 10, out=tmp_path)


def test_a_changed_callback_is_refused(tmp_path):
    def make(weight):
        one = np.ones((), np.float32)
        return lambda key: {"x": jax.pure_callback(lambda u: weight * u, one, one, vmap_method="sequential")}

    for reused in (0, 5):
        assert sweep(make(2), {}, 5, out=tmp_path, dtype="float32").reused == reused
    with pytest.raises(InputError, match="another trial"):
        sweep(make(3), {}, 5, out=tmp_path, dtype="float32")


@pytest.mark.parametrize("keep", ["draws", "summaries"])
def test_a_folder_opens_without_its_trial(tmp_path, keep):
    def trial(key, size, shift, f):
        u = jax.random.uniform(key, (size,))
        return {"u": f(u) + shift, "small": u[0] < 0.3, "failed": u[0] > 0.9}

    grid = {"size": [2, 1], "shift": [1.5, 0], "f": [jnp.sin]}
    with pytest.warns(ConvergenceWarning):
        result, before = sweep(trial, grid, 100, 3, tmp_path, keep=keep, chunk=64), contents(tmp_path)
    with pytest.warns(ConvergenceWarning):
        loaded = load_sweep(tmp_path)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert loaded.key(3, 7) == result.key(3, 7) and loaded.reused == 400 and contents(tmp_path) == before
    if keep == "draws":
        np.testing.assert_equal(loaded.draws, result.draws)


def test_an_unfinished_or_damaged_folder_opens_with_warnings(folder):
    whole, paths = load_sweep(folder), chunks(folder)
    os.truncate(paths[1], 10)
    for path in paths[3:]:
        path.unlink()
    before = contents(folder)
    with pytest.warns(DataWarning, match="Damaged"), pytest.warns(DataWarning, match="unfinished.*1,976"):
        part = load_sweep(folder)
    cell = part.completed.argmax()
    assert sorted(part.completed) == [0, 1976] and part.failures.sum() == 0 and contents(folder) == before
    stored = np.r_[:1024, 2048:3000]
    np.testing.assert_array_equal(part.draws["small"][cell, stored], whole.draws["small"][cell, stored])
    assert np.isnan(part.draws["small"]).sum() == 6000 - 1976 and "up to 3,000" in part.summary()
    np.testing.assert_allclose(part.mean["u"][cell], whole.draws["u"][cell, stored].mean(axis=0))
    with pytest.raises(InputError, match=r"Sweeps are in .*run"):
        load_sweep(folder.parent)
    for path in chunks(folder):
        path.unlink()
    with pytest.raises(InputError, match="no finished chunk"):
        load_sweep(folder)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (lambda known: None, "has no sweep.json"),
        (lambda known: "{", "is damaged"),
        (lambda known: json.dumps(known | {"first_cell": 1}), "is damaged"),
        (lambda known: json.dumps(known | {"version": 2}), "version 2"),
    ],
)
def test_an_unknown_folder_is_refused(folder, manifest, message):
    path = folder / "sweep.json"
    text = manifest(json.loads(path.read_text()))
    path.unlink() if text is None else path.write_text(text)
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        sweep(uniform, GRID, 10, out=folder)
    with pytest.raises(InputError, match="is a file"):
        sweep(uniform, GRID, 10, out=chunks(folder)[0])
    assert contents(folder) == before


def flip_a_bit(path, other):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path, other: os.truncate(path, path.stat().st_size // 2),
        lambda path, other: os.truncate(path, 0),
        flip_a_bit,
        lambda path, other: shutil.copy(other, path),
        lambda path, other: np.savez(path, u=np.array([None])),
    ],
)
def test_a_damaged_chunk_is_computed_again(folder, damage):
    paths = chunks(folder)
    damage(paths[1], paths[4])
    with pytest.warns(DataWarning, match=f"Damaged chunks.*{paths[1].name}"):
        result = sweep(uniform, GRID, 3000, out=folder)
    assert result.reused == 6000 - 1024
    assert_as_without_a_folder(result)
    assert sweep(uniform, GRID, 3000, out=folder).reused == 6000


def test_a_damaged_cell_record_is_written_again(folder):
    before = contents(folder)
    chunks(folder)[0].with_name("cell.json").write_text('{"val')
    assert sweep(uniform, GRID, 3000, out=folder).reused == 6000
    assert all(json.loads(path.read_text())["digest"] for path in before if path.name == "cell.json")


def test_a_failed_write_stops_the_run_and_loses_nothing(tmp_path, monkeypatch):
    def full_disk(descriptor):
        if len(chunks(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(OSError, match=r"No space left.*resumes"):
            sweep(uniform, GRID, 3000, out=tmp_path, chunk=1024)
    assert not list(tmp_path.rglob(".*"))
    result = sweep(uniform, GRID, 3000, out=tmp_path)
    assert result.reused == 2048
    assert_as_without_a_folder(result)


def test_a_run_resumes_after_kill_9(tmp_path):
    with start("sweep(uniform, {'shift': [0]}, 10**7, out=sys.argv[1], chunk=1024)", tmp_path) as process:
        try:
            wait_until(lambda: len(chunks(tmp_path)) >= 5 or process.poll() is not None)
        finally:
            process.kill()
    assert process.returncode != 0
    finished = 1024 * len(chunks(tmp_path))
    result = sweep(uniform, {"shift": [0]}, finished + 5000, out=tmp_path)
    assert result.reused == finished >= 5 * 1024
    assert_as_without_a_folder(result, {"shift": [0]})


def test_two_runs_share_one_folder(tmp_path):
    code = """
from pathlib import Path
from tests.simulation.sweep.trials import wait_until
import numpy as np
home, chunk, grid = Path(sys.argv[1]), int(sys.argv[2]), {'shift': [0, 1.5]}
expected = sweep(uniform, grid, 100_000, chunk=chunk).draws['u']
(home / f'ready{chunk}').touch()
wait_until(lambda: len(list(home.glob('ready*'))) == 2)
assert (sweep(uniform, grid, 100_000, out=home / 'run', chunk=chunk).draws['u'] == expected).all()
"""
    with start(code, tmp_path, 1024) as first, start(code, tmp_path, 1536) as second:
        assert (first.wait(), second.wait()) == (0, 0)
    result = sweep(uniform, GRID, 100_000, out=tmp_path / "run")
    assert result.reused == 200_000
    assert_as_without_a_folder(result)
