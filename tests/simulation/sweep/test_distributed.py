import importlib
import json
import os
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jaxdfm import InputError, sweep
from jaxdfm.cli import main
from jaxdfm.simulation import studies
from tests.simulation.sweep.trials import start, uniform, wait_until

distributed = pytest.importorskip("distributed")
GRID = {"shift": [0, 1.5, 3]}

WORKER = """
import asyncio, distributed
async def work():
    async with distributed.Worker(
        sys.argv[1], host='127.0.0.1', nthreads=1, dashboard=False, dashboard_address='127.0.0.1:0',
        local_directory=sys.argv[2], memory_limit=0, silence_logs=50,
    ) as worker:
        await worker.finished()
asyncio.run(work())
"""
SCHEDULER = """
import asyncio, dask, distributed
# Generous limits, since a busy machine may stall any of these processes.
dask.config.set({'distributed.scheduler.worker-ttl': None})
async def schedule():
    async with distributed.Scheduler(
        host='127.0.0.1', port=0, dashboard=False, dashboard_address='127.0.0.1:0', scheduler_file=sys.argv[1]
    ) as scheduler:
        await scheduler.finished()
asyncio.run(schedule())
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client of a scheduler and two workers, each a process of its own on loopback; and the workers."""
    home = tmp_path_factory.mktemp("cluster")
    file = home / "scheduler.json"
    processes = [start(SCHEDULER, file)]
    try:
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        processes += [start(WORKER, address, home) for _ in range(2)]
        with distributed.Client(address, set_as_default=False, timeout=300) as client:
            client.wait_for_workers(2, timeout=300)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_four_devices_give_the_draws_of_one(tmp_path):
    code = """
import jax, numpy as np
from jaxdfm.simulation.studies import reproduce
assert jax.local_device_count() == 4
draws = sweep(uniform, {'shift': [0, 1.5, 3]}, 5001).draws['u']
np.savez(sys.argv[1], draws=draws, study=reproduce('dickhaus-pauly', quick=True).table['ours'])
"""
    with start(code, tmp_path / "four.npz", JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu") as process:
        assert process.wait() == 0
    with np.load(tmp_path / "four.npz") as four:
        np.testing.assert_allclose(four["draws"], sweep(uniform, GRID, 5001).draws["u"], rtol=1e-14)
        np.testing.assert_allclose(
            four["study"], studies.reproduce("dickhaus-pauly", quick=True).table["ours"]
        )


def test_a_cluster_gives_the_local_results(cluster):
    client, _ = cluster
    local = sweep(uniform, GRID, 5000, 3)
    np.testing.assert_allclose(sweep(uniform, GRID, 5000, 3, client=client).draws["u"], local.draws["u"])
    running = sweep(uniform, GRID, 5000, 3, client=client.scheduler.address, keep="summaries")
    np.testing.assert_allclose(running.sd["u"], local.sd["u"], rtol=1e-12)
    single = sweep(uniform, GRID, 10, client=client, dtype="float32").draws["u"]
    np.testing.assert_allclose(single, sweep(uniform, GRID, 10, dtype="float32").draws["u"], rtol=1e-6)


def test_workers_need_not_have_the_module_of_the_trial(cluster, tmp_path, monkeypatch):
    source = "def double(x):\n    return 2 * x\ndef trial(key, f, x):\n    return {'y': double(f(x))}\n"
    (tmp_path / "only_on_the_client.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    trial = importlib.import_module("only_on_the_client").trial
    result = sweep(trial, {"f": [lambda x: x + 1], "x": [1, 2]}, 3, client=cluster[0])
    assert result.mean["y"].tolist() == [4, 6]


def test_a_worker_runs_the_helper_that_the_client_has(cluster, tmp_path, monkeypatch):
    client, path = cluster[0], tmp_path / "edited_helper.py"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    path.write_text("def level():\n    return 0.0\n")
    helper = importlib.import_module("edited_helper")
    client.upload_file(str(path))

    def run(**options):
        return sweep(lambda key: {"x": helper.level()}, {}, 8, client=client, chunk=2, **options).mean["x"]

    assert run() == 0
    path.write_text("def level():\n    return 100.0\n")
    importlib.reload(helper)
    with pytest.raises(InputError, match="runs another program"):
        run(out=tmp_path / "run")
    assert not list(tmp_path.glob("run/cells/*/*.npz"))
    client.upload_file(str(path))
    assert run(out=tmp_path / "run") == 100


def test_a_worker_that_traces_differently_proves_itself_by_its_draws(cluster, tmp_path):
    def trial(key, bias):
        u = jax.random.uniform(key)
        return {"u": u if os.getpid() == here else (3 * u + bias) / 3}

    here = os.getpid()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxdfm.simulation.sweep._proof._processor", lambda: "another machine")
        remote = sweep(trial, {"bias": [0.0]}, 50, client=cluster[0], keep="summaries", out=tmp_path)
        with pytest.raises(InputError, match="runs another program"):
            sweep(trial, {"bias": [1e-6]}, 50, client=cluster[0])
    np.testing.assert_allclose(remote.mean["u"], sweep(trial, {"bias": [0.0]}, 50).mean["u"])


def test_a_trial_that_cannot_travel_is_refused(cluster):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        sweep(lambda key: {"x": lock.locked()}, {}, 1, client=cluster[0])


def test_the_command_line_uses_a_scheduler(cluster, capsys):
    address = cluster[0].scheduler.address
    with pytest.raises(SystemExit) as stop:
        main(["reproduce", "dickhaus-pauly", "--quick", "--json", "--scheduler", address])
    assert stop.value.code == 0
    ours = [row["ours"] for row in json.loads(capsys.readouterr().out)["table"]]
    np.testing.assert_allclose(ours, studies.reproduce("dickhaus-pauly", quick=True).table["ours"])


def test_without_dask_the_extra_is_named(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="'dask' extra"):
        sweep(uniform, GRID, 1, client=cluster[0].scheduler.address)


def test_a_scheduler_that_does_not_answer_is_named():
    import dask

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        closed.bind(("127.0.0.1", 0))  # our own port, which never listens
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            sweep(uniform, GRID, 1, client=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_cancelled_tasks_end_the_sweep_with_a_message(cluster, monkeypatch):
    client, submit = cluster[0], cluster[0].submit

    def submit_and_cancel(*arguments, **options):
        future = submit(*arguments, **options)
        if arguments[0] is not bytes:
            future.cancel()
        return future

    monkeypatch.setattr(client, "submit", submit_and_cancel)
    with pytest.raises(ConnectionError, match="running again resumes"):
        sweep(uniform, GRID, 10, client=client)


# This one is last, because it leaves the cluster with one worker.
def test_a_worker_may_be_killed_mid_run(cluster, tmp_path):
    client, workers = cluster
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep, uniform, GRID, 100_000, out=tmp_path, client=client, chunk=1024)
        wait_until(lambda: len(list(tmp_path.glob("cells/*/*.npz"))) >= 10 or running.done())
        workers[0].kill()
        assert not running.done()
        result = running.result()
    assert len(client.nthreads()) == 1
    np.testing.assert_allclose(result.draws["u"], sweep(uniform, GRID, 100_000).draws["u"], rtol=1e-14)
