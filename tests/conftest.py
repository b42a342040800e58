import atexit
import gc
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import jaxdfm

# Most of a test's time is compilation, and most of that is LLVM's optimisation. With XLA_FLAGS set, even to
# nothing, the tests compile as users do. BLAS threads would only spin beside the other workers.
UNOPTIMISED = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").startswith("0.10."):
    UNOPTIMISED += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", UNOPTIMISED)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Workers and subprocesses share one temporary cache, and leave that of whoever runs the tests alone.
if "JAXDFM_CACHE_DIR" not in os.environ and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAXDFM_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxdfm-tests-")
    atexit.register(shutil.rmtree, os.environ["JAXDFM_CACHE_DIR"], ignore_errors=True)
# Tracing makes millions of objects, and would record a traceback for each operation.
gc.set_threshold(200_000, 20, 50)
jax.config.update("jax_traceback_in_locations_limit", 0)
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and jax.default_backend() != "gpu":
        pytest.skip("JAX finds no GPU")


@pytest.fixture
def x64():
    """Double precision for tests that call `core` directly."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def reference():
    """The folder that holds `data/` and `published/`."""
    folder = os.environ.get("JAXDFM_REFERENCE")
    if not folder:
        pytest.skip("JAXDFM_REFERENCE does not point to the reference data")
    return Path(folder)


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA compiles or a program is loaded from disk, in any thread."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith(("backend_compile_duration", "program_load_duration")):
            seen.append(details.get("fun_name", event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def _no_cache_for_patched_code(request):
    """The cache goes by the source files, and a patch changes the code without them."""
    with jaxdfm.settings(cache=False if "monkeypatch" in request.fixturenames else None):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
