"""Interrupts, forks, threads and memory limits."""

import ctypes
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxdfm
from jaxdfm._errors import collected, warn
from jaxdfm._runtime import _memory, host_memory, in_slices, kernel, map_threads, memory_budget, quiet_blas

pytestmark = pytest.mark.quick


@kernel()
def count(state, steps, end):
    return jax.lax.while_loop(lambda n: (n < end) & (n - state < steps), lambda n: n + 1, state)


def count_to(end):
    return in_slices(lambda n, steps: count(n, steps, end), np.int32(0), lambda n: np.asarray(n) >= end)


def test_a_loop_in_slices_ends_where_a_traced_one_does():
    assert count_to(1000) == jax.jit(count_to)(1000) == jax.jit(lambda: count_to(1000))() == 1000


def test_an_interrupt_stops_the_other_threads():
    started, stopped = threading.Event(), threading.Event()

    def endless(_):
        try:
            started.set()
            in_slices(lambda n, steps: count(n, steps, 1), np.int32(0), lambda n: False)
        finally:
            stopped.set()

    def interrupted():
        yield 0
        started.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(map_threads(endless, interrupted()))
    assert stopped.wait(300)


def test_threads_work_under_the_callers_settings():
    with jax.enable_x64(True), jaxdfm.settings(memory_budget=123):
        found = list(map_threads(lambda item: (item, jax.enable_x64.value, memory_budget()), range(9)))
    assert found == [(item, True, 123) for item in range(9)]


def test_collecting_warnings_leaves_other_threads_alone():
    with pytest.warns(jaxdfm.DataWarning, match="theirs"), collected() as found, ThreadPoolExecutor() as pool:
        filters = list(warnings.filters)
        warn("mine")
        pool.submit(warn, "theirs").result()
        assert warnings.filters == filters
    assert found == [("mine", jaxdfm.DataWarning)]


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_child_forked_after_jax_started_is_told_to_spawn():
    code = (
        "import os, jax, jaxdfm\n"
        "from jaxdfm._runtime import devices\n"
        "for _ in range(2):\n"
        "    if os.fork() == 0:\n"
        "        try: print(len(devices()) > 0, flush=True)\n"
        "        except RuntimeError as error: print(error, flush=True)\n"
        "        os._exit(0)\n"
        "    os.wait(); jax.devices()"
    )
    before, after = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", code], text=True
    ).splitlines()
    assert before == "True" and "'spawn'" in after


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/memory.max": "500", "job/step/memory.max": "max", "other/memory.max": "1"}),
        ("0::/unseen/container", {"memory.max": "500\n"}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/job\n0::/",
            {"memory/job/memory.limit_in_bytes": "500", "memory/memory.limit_in_bytes": str(2**63 - 4096)},
        ),
    ],
)
def test_control_groups_limit_memory(tmp_path, groups, files):
    for name, text in (
        {f"sys/fs/cgroup/{k}": v for k, v in files.items()} | {"proc/self/cgroup": groups}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(_memory._cgroup_limits(tmp_path)) == 500


def test_windows_reports_its_memory(monkeypatch):
    def fill(status):
        assert ctypes.sizeof(status) == status[0] == 64
        status[1] = 3 * 2**30
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert _memory._physical_memory() == 3 * 2**30


def test_slurm_then_dask_then_the_user_limit_memory(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "3"})
    assert host_memory() == 300 * 2**20
    os.environ["SLURM_MEM_PER_NODE"] = "200"
    assert host_memory() == 200 * 2**20
    task = threading.current_thread()

    def get_worker():
        if threading.current_thread() is not task:
            raise ValueError("No worker found")
        return SimpleNamespace(memory_manager=SimpleNamespace(memory_limit=1000))

    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(get_worker=get_worker))
    assert [host_memory(), *map_threads(lambda _: host_memory(), [0])] == [1000, 1000]
    with pytest.raises(jaxdfm.InputError, match="JAXDFM_MEMORY_LIMIT"):
        jaxdfm.pca(np.eye(30), 1)
    for text, size in (("2TB", 2 * 10**12), ("1.5 GiB", 3 * 2**29), ("8e9", 8 * 10**9)):
        os.environ["JAXDFM_MEMORY_LIMIT"] = text
        assert host_memory() == size
    with jaxdfm.settings(memory_limit=5):
        assert host_memory() == 5
    os.environ["JAXDFM_MEMORY_LIMIT"] = "plenty"
    with pytest.raises(jaxdfm.InputError, match="'plenty'"):
        host_memory()


def test_blas_gets_its_threads_back_when_the_last_user_leaves():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = quiet_blas(100), quiet_blas(100)
    with threadpool_limits(2, "blas"):
        with quiet_blas(10**7):
            assert threads() == {2}
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == {2}
