"""Running spans on a Dask cluster. Workers send their chunks back, so they need no shared file system."""

import pickle
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import jax

from jaxdfm import __version__
from jaxdfm._errors import InputError
from jaxdfm._runtime import precision
from jaxdfm._settings import current, settings
from jaxdfm.simulation.sweep._grid import Cell
from jaxdfm.simulation.sweep._runner import Arrays, Runner, Span, parallelism
from jaxdfm.simulation.sweep._tally import summarise
from jaxdfm.simulation.sweep._trace import Kinds, Program, Trial, trace

_TASKS_PER_THREAD = 3
_loading = threading.Lock()


class _Job(NamedTuple):
    """What a worker unpickles once for a sweep."""

    trial: Trial
    cells: list[Cell]
    programs: dict[int, tuple[int, Kinds]]  # for each cell, a cell that stands for its program, and the kinds
    traced: dict[Any, Program]


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The client as it is, or a client of the scheduler at an address, closed afterwards."""
    if client is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError("Running on a cluster needs Dask. Install jaxdfm's 'dask' extra.") from None
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(
            f"client must be a dask.distributed.Client or a scheduler's address, not {client!r}."
        )
    try:
        own = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Check the address, such as tcp://host:8786."
        ) from None
    with own:
        yield own


def threads(client: Any) -> int:
    """How many tasks the cluster runs at once. Workers may come and go, and may not have arrived yet."""
    return max(1, sum(client.nthreads().values()))


def run_on_cluster(
    client: Any, spans: Iterable[Span], cells: list[Cell], programs: list[Program], run: dict[str, Any]
) -> Iterator[tuple[Span, Arrays]]:
    """Yield each span with its chunk as it finishes. Dask gives a lost worker's spans to the others."""
    from distributed import KilledWorker, as_completed

    first: dict[int, int] = {}
    shared = {cell: (first.setdefault(id(p), cell), p.kinds) for cell, p in enumerate(programs)}
    payload = _serialise(_Job(programs[0].trial, cells, shared, {}))
    # A task can be recomputed when its worker dies, whereas scattered data would be lost.
    job = client.submit(bytes, payload, pure=False)
    options = (run, current().memory_budget, _versions())
    pending: dict[Any, Span] = {}
    remaining, finished = iter(spans), as_completed(loop=client.loop)
    try:
        while True:
            for span in islice(remaining, max(0, _TASKS_PER_THREAD * threads(client) - len(pending))):
                future = client.submit(_compute_span, job, tuple(span), *options, pure=False)
                pending[future] = span
                finished.add(future)
            if not pending:
                return
            for future in finished.next_batch():
                yield pending.pop(future), future.result()
                future.release()
    except (CancelledError, KilledWorker) as error:
        raise ConnectionError(
            f"The cluster gave up on the sweep: {error} With an output folder, running again resumes it."
        ) from error
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _serialise(job: _Job) -> bytes:
    """Pickle the job with the code of the user's own modules, which a worker may not be able to import."""
    import cloudpickle

    functions = [
        job.trial,
        *(value for cell in job.cells for value in cell.values.values() if callable(value)),
    ]
    names = {getattr(f.func if isinstance(f, partial) else f, "__module__", None) or "" for f in functions}
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    with ExitStack() as stack:
        for name in names - cloudpickle.list_registry_pickle_by_value():
            path = getattr(sys.modules.get(name), "__file__", None)
            if path and not path.startswith(installed) and name.partition(".")[0] != "jaxdfm":
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            return cloudpickle.dumps(job)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The trial cannot be sent to the workers: {error}. Let it use only arrays and functions."
            ) from error


def _versions() -> str:
    return f"jaxdfm {__version__} and JAX {jax.__version__}"


@lru_cache(maxsize=4)
def _load(payload: bytes) -> _Job:
    return pickle.loads(payload)


def _compute_span(
    payload: bytes, place: tuple[int, int, int], run: dict[str, Any], budget: int | None, versions: str
) -> Arrays:
    """On a worker: one span, spread over that worker's own cores or devices."""
    if versions != _versions():
        raise InputError(f"A worker has {_versions()}, and the client {versions}. Install the same on both.")
    span = Span(*place)
    with precision(run["dtype"]), settings(memory_budget=budget):
        with _loading:
            job = _load(payload)
            example, kinds = job.programs[span.cell]
            if (name := (example, run["dtype"])) not in job.traced:
                job.traced[name] = trace(job.trial, job.cells[example], kinds)
        runner = Runner(job.traced[name], run["chunk"])
        runner.require_memory(job.cells[span.cell])
        count = span.stop - span.start
        length = runner.chunk_length(count, -(-count // parallelism()))
        ((_, draws),) = runner.run([span], job.cells, run["seed"], length)
    return draws if run["keep"] == "draws" else summarise(draws)
