"""Trials that the tests share with the processes that they start."""

import os
import subprocess
import sys
import time
from pathlib import Path

import jax


def uniform(key, shift):
    u = jax.random.uniform(key, (2,))
    return {"u": u + shift, "small": u[0] < 0.3}


def start(code, *arguments, **environment):
    """Run Python code in a new process, in which `sweep` and `uniform` are defined."""
    imports = "import sys; from jaxdfm import sweep; from tests.simulation.sweep.trials import uniform\n"
    return subprocess.Popen(
        [sys.executable, "-c", imports + code, *map(str, arguments)],
        cwd=Path(__file__).parents[3],
        env=os.environ | environment,
    )


def wait_until(condition):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
