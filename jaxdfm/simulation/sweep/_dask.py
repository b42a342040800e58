"""Running spans on a Dask cluster. Workers send their chunks back, so they need no shared file system."""

import pickle
import secrets
import sys
import sysconfig
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

import jax

from jaxdfm import __version__
from jaxdfm._errors import InputError
from jaxdfm._runtime import Place, precision
from jaxdfm._settings import current, settings
from jaxdfm.simulation.sweep._job import Cut, Job
from jaxdfm.simulation.sweep._proof import Marks, disagreement, marks, sample_size, verdict
from jaxdfm.simulation.sweep._runner import CHUNK_WORK, FAILED, Arrays, Span, row_bytes

_TASKS_PER_THREAD = 3
# A task has to hide the scheduler's milliseconds, and its result has to travel.
_TASK_WORK = 4 * CHUNK_WORK
_TASK_BYTES = 2**25
_loading = threading.Lock()


class _Answer(NamedTuple):
    """A worker's chunk, and its proof that it ran the client's trial."""

    chunk: Arrays
    marks: Marks
    sample: Arrays | None  # the first draws, unless the marks settle it
    worker: str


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


def run_on_cluster(
    client: Any, job: Job, spans: list[Span], cut: Cut | None = None
) -> Iterator[tuple[Span, Arrays]]:
    """Yield each span with its chunk as it finishes. Dask gives a lost worker's spans to the others."""
    from distributed import KilledWorker, as_completed

    def slots() -> int:
        return max(1, sum(client.nthreads().values()))  # workers may come and go, or not have arrived yet

    def tasks() -> Iterator[Span]:
        for runner, own, share in job.by_runner(spans, slots()):
            length = runner.chunk_length(max(span.stop for span in own), share, _TASK_WORK)
            length = min(length, max(1, _TASK_BYTES // row_bytes(runner.program.outputs)))
            yield from own if cut is None else cut(own, job.chunk or length)

    if not spans:
        return
    # A task can be recomputed when its worker dies, whereas scattered data would be lost.
    payload = client.submit(bytes, _serialise(job), pure=False)
    options = (current().memory_budget, _versions())
    pending: dict[Any, Span] = {}
    proved: set[Any] = set()
    remaining, finished = tasks(), as_completed(loop=client.loop)
    try:
        while True:
            for span in islice(remaining, max(0, _TASKS_PER_THREAD * slots() - len(pending))):
                ours = marks(job.design(span.cell))
                future = client.submit(_compute_span, payload, tuple(span), ours, *options, pure=False)
                pending[future] = span
                finished.add(future)
            if not pending:
                return
            for future in finished.next_batch():
                span, answer = pending.pop(future), _Answer(*future.result())
                _check(job, span, answer, proved)
                yield span, answer.chunk
                future.release()
    except (CancelledError, KilledWorker) as error:
        raise ConnectionError(
            f"The cluster gave up on the sweep: {error} With an output folder, running again resumes it."
        ) from error
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _check(job: Job, span: Span, answer: _Answer, proved: set[Any]) -> None:
    """Refuse a chunk of another program. Draws are compared once for each cell and kind of worker."""
    design = job.design(span.cell)
    same = verdict(design, [answer.marks])
    kind = (span.cell, answer.worker if design.fingerprint.opaque else repr(answer.marks))
    if same is None and answer.sample is not None and kind not in proved:
        ((_, ours),) = job.draws([span._replace(stop=span.start + len(answer.sample[FAILED]))])
        if disagreement(design, answer.sample, ours, job.run["dtype"]) is None:
            proved.add(kind)
    if not (same or kind in proved):
        raise InputError(
            f"The worker {answer.worker} runs another program than the client for {design.cell.label}, so "
            "its results were not used. One of them has an older copy of a module that the trial uses. "
            "Reload it on the client; send it and the modules that import it with client.upload_file, or "
            "restart the workers."
        )


def _serialise(job: Job) -> bytes:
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
            arguments = job.trial, job.cells, job.run, job.chunk, job.tracer.static, job.tracer.traced
            varied = {d.fingerprint.structure: d.program.varied for d in job.designs.values()}
            # The token makes a worker load and trace each sweep afresh, since its modules may have changed.
            return cloudpickle.dumps((arguments, varied, secrets.token_hex()))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The trial cannot be sent to the workers: {error}. Let it use only arrays and functions."
            ) from error


def _versions() -> str:
    return f"jaxdfm {__version__} and JAX {jax.__version__}"


@lru_cache(maxsize=4)
def _load(payload: bytes) -> tuple[Job, dict[str, set[Place]]]:
    arguments, varied, _ = pickle.loads(payload)
    return Job(*arguments), varied


def _compute_span(
    payload: bytes, place: tuple[int, int, int], clients: Marks, budget: int | None, versions: str
) -> tuple[Any, ...]:
    """On a worker: one span, spread over that worker's own cores or devices."""
    from distributed import get_worker

    if versions != _versions():
        raise InputError(f"A worker has {_versions()}, and the client {versions}. Install the same on both.")
    span = Span(*place)
    with _loading:
        job, varied = _load(payload)
    with precision(job.run["dtype"]), settings(memory_budget=budget):
        with _loading:
            design = job.design(span.cell)
            design.program.varied |= varied.get(design.fingerprint.structure, set())
            runner = job.runner(span.cell)
        runner.require_memory(design)
        ((_, draws),) = job.draws([span])
        size = sample_size(runner, span.size)
        sample = None if verdict(design, [clients]) else {name: rows[:size] for name, rows in draws.items()}
        return job.kept(draws), marks(design), sample, get_worker().address
