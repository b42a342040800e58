"""Write sweeps under one version of JAX, Python or jaxdfm, and resume them under another.

one/bin/python tests/compatibility/across_versions.py write FOLDER
other/bin/python tests/compatibility/across_versions.py resume FOLDER
"""

import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxdfm
from jaxdfm.core import symmetry

GRID, STORED = {"periods": [40], "rho": [0.0, 0.5]}, 50
RUNS = {"draws": "float64", "summaries": "float32"}


def trial(key, periods, rho, bias=0.0):
    """A loop, a factorisation, and a kernel of ours whose trace depends on the machine."""
    shocks = jax.random.normal(key, (periods, 3))
    x = jax.lax.scan(lambda state, shock: (rho * state + shock,) * 2, jnp.zeros(3), shocks)[1]
    test = symmetry.gumbel_test(symmetry.analytic_scores(x, 1, 2).scores)
    return {"largest": jnp.linalg.eigvalsh(jnp.cov(x.T))[-1] + bias, "rejected": test.pvalue[0, 0] < 0.1}


def main(step, folder):
    for keep, dtype in RUNS.items():
        run = partial(jaxdfm.sweep, grid=GRID, keep=keep, dtype=dtype)
        if step == "write":
            assert run(trial, repetitions=STORED, out=folder / keep).reused == 0
            continue
        try:
            run(partial(trial, bias=0.01), repetitions=STORED, out=folder / keep)
        except jaxdfm.InputError as error:
            print("Refused, rightly:", error)
        else:
            sys.exit("Another trial was accepted.")
        resumed, fresh = (run(trial, repetitions=2 * STORED, out=out) for out in (folder / keep, None))
        assert resumed.reused == 2 * STORED
        for name, mean in fresh.mean.items():
            np.testing.assert_allclose(resumed.mean[name], mean, rtol=1e-10 if dtype == "float64" else 1e-5)
    print(f"{step}: done under JAX {jax.__version__}")


if __name__ == "__main__":
    main({"write": "write", "resume": "resume"}[sys.argv[1]], Path(sys.argv[2]))
