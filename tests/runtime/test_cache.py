"""Programs kept in memory and on disk are the right ones, and stay few."""

import functools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdfm
from jaxdfm._runtime import _cache, _identity, _programs, as_accelerator, cache_folder, kernel, on_cpu
from jaxdfm.core.multitest import adjust_pvalues

pytestmark = pytest.mark.quick
P = np.array([0.01, 0.02, 0.3, 0.2, 0.1], np.float32)
NAME = "0" * 64


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and a process that has compiled nothing. The source counts as unchanged."""
    monkeypatch.setenv("JAXDFM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(_programs, "_table", type(_programs._table)())
    monkeypatch.setattr(_identity, "IMPORTED_AT", float("inf"))
    with jaxdfm.settings(cache=True):
        yield tmp_path / "cache"


@pytest.fixture
def steps():
    """``steps(call)`` forgets the programs in memory, and gives the result and the steps that it took."""
    seen = set()
    names = {"jaxpr_trace": "trace", "backend_compile": "compile", "program_load": "load"}

    def listen(event, duration, **details):
        seen.update(step for name, step in names.items() if name in event)

    def run(call):
        _programs._table.clear()
        seen.clear()
        return call(), set(seen)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield run
    jax.monitoring.unregister_event_duration_listener(listen)


def bonferroni():
    np.testing.assert_allclose(adjust_pvalues(P, "bonferroni"), np.minimum(5 * P, 1), rtol=1e-6)


def test_a_stored_kernel_is_neither_traced_nor_compiled(folder, steps):
    assert steps(bonferroni)[1] == {"trace", "compile"}
    assert steps(bonferroni)[1] == {"load"}
    holm, taken = steps(lambda: adjust_pvalues(P, "holm"))
    assert "compile" in taken and np.allclose(holm, [0.05, 0.08, 0.4, 0.4, 0.3])


def test_settings_versions_and_processors_have_their_own_programs(folder, steps, monkeypatch):
    steps(bonferroni)
    for setting in (jax.enable_x64(True), jax.default_prng_impl("rbg")):
        with setting:
            assert "compile" in steps(bonferroni)[1]
    with as_accelerator():
        assert "trace" in steps(bonferroni)[1]
    monkeypatch.setattr(_identity, "_processor", lambda: ["another"])
    assert "compile" in steps(bonferroni)[1]
    monkeypatch.setattr(jax, "__version__", "9.9")
    assert "compile" in steps(bonferroni)[1]
    monkeypatch.setattr(_identity, "IMPORTED_AT", 0)
    assert steps(bonferroni)[1] == {"trace", "load"}


def test_a_users_function_is_always_traced(folder, steps):
    apply = kernel("function")(lambda key, function: function(jax.random.normal(key)))
    key = jax.random.key(0)
    draw = jax.random.normal(key)

    def times(factor):
        return functools.wraps(adjust_pvalues)(lambda value: (np.full(500, factor, np.float32) * value)[7])

    assert _identity.call_name(adjust_pvalues) and not _identity.call_name(times(2))
    for factor, last in ((2, "compile"), (3, "compile"), (2, "load")):
        value, taken = steps(lambda factor=factor: apply(key, times(factor)))
        assert np.isclose(value, factor * draw) and taken == {"trace", last}


def test_callbacks_are_not_stored(folder):
    for function in (np.sin, np.cos):
        got = kernel()(lambda p, function=function: jax.pure_callback(function, p, p))(P)
        np.testing.assert_allclose(got, function(P), rtol=1e-6)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-9], lambda b: b[:-1] + b"?", lambda b: b.replace(b" 1\n", b" 2\n", 1)],
)
def test_damaged_entries_are_replaced(folder, steps, damage):
    steps(bonferroni)
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert "compile" in steps(bonferroni)[1]
    assert steps(bonferroni)[1] == {"load"}


def test_the_folder_stays_small_and_keeps_what_is_not_ours(folder, monkeypatch):
    monkeypatch.setenv("JAXDFM_CACHE_SIZE", "100kB")
    (cache_folder() / "notes.txt").write_text("mine")

    def use(number):
        name, content = f"{number % 30:064x}", bytes([number % 30]) * 9000
        _cache.write(folder, name, content)
        assert _cache.read(folder, name) in (content, None)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(use, range(120)))
    use(0)
    assert 50_000 < sum(path.stat().st_size for path in folder.iterdir()) <= 100_000
    assert (folder / "notes.txt").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_what_others_can_write_is_not_used(folder):
    _cache.write(cache_folder(), NAME, b"content")
    assert _cache.read(folder, NAME) == b"content"
    next(folder.iterdir()).chmod(0o666)
    assert _cache.read(folder, NAME) is None
    folder.chmod(0o777)
    assert cache_folder() is None


def test_moving_and_turning_off(folder, tmp_path, monkeypatch):
    with jaxdfm.settings(cache=False):
        bonferroni()
    assert not folder.exists()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    (tmp_path / "file").touch()
    for value, wanted in ((str(folder), folder), ("", None), (str(tmp_path / "file/below"), None)):
        monkeypatch.setenv("JAXDFM_CACHE_DIR", value)
        assert cache_folder() == wanted
    monkeypatch.delenv("JAXDFM_CACHE_DIR")
    assert cache_folder() == tmp_path / "jaxdfm"
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert cache_folder() is None


def test_processes_share_programs_until_the_source_changes(tmp_path):
    shutil.copytree(Path(jaxdfm.__file__).parent, tmp_path / "jaxdfm")
    source = tmp_path / "jaxdfm/core/extra.py"
    source.write_text(
        "import jax\nfrom jaxdfm._runtime import kernel\n@kernel()\ndef root(a):\n"
        "    print('traced')\n    return 1 * jax.numpy.linalg.cholesky(a)[0, 0]\n"
    )
    code = (
        "import jax, numpy; before = dict(jax.config.values); from jaxdfm.core.extra import root\n"
        "print(root(4 * numpy.eye(3))); assert before.items() <= jax.config.values.items()"
    )
    env = os.environ | {"JAXDFM_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, env=env, cwd=tmp_path, text=True).split()

    assert (run(), run()) == (["traced", "2.0"], ["2.0"])
    source.write_text(source.read_text().replace("1 *", "3 *"))
    assert run() == ["traced", "6.0"]


def test_old_programs_are_freed_and_the_users_are_not(folder, monkeypatch, compilations):
    monkeypatch.setattr(_programs, "_CAPACITY", 3 * _programs._LEAST_SIZE)
    total, client = kernel()(lambda a: a.sum()), jax.devices()[0].client
    mine = jax.jit(lambda a: a + 1)
    mine(P)
    before = len(client.live_executables())
    assert [total(np.ones(size)) for size in range(12)] == list(range(12))
    assert len(client.live_executables()) <= before + 4
    compilations.clear()
    assert np.allclose(mine(P), P + 1) and not compilations


def test_a_kernel_is_called_like_a_jitted_function(compilations):
    power = kernel("n")(lambda a, n=2, *, shift=0: {"value": a**n + shift, "cpu": on_cpu()})
    power.prepare(jax.ShapeDtypeStruct(P.shape, P.dtype), 3)
    np.testing.assert_allclose(power(P, 3)["value"], P**3, rtol=1e-6)
    assert len(compilations) == 1
    assert power(2)["value"] == 4 and power(a=2, n=3, shift=1)["value"] == 9
    assert power(2, 2.0)["value"].dtype == jnp.float32 and power(2, 2)["value"].dtype == jnp.int32
    assert power(jax.device_put(2, jax.devices()[0]))["value"].committed
    with as_accelerator():
        assert not power(2)["cpu"]
    with pytest.raises(ValueError, match="hashable"):
        power(2, [2])
