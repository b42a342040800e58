import jax
import numpy as np
import pytest

from benchmarks.pca import factor_panel
from jaxdfm.core import pca
from tests.lowering import assert_lowers_for_cuda

KERNELS = {
    "full": lambda x: pca.components(x, 2),
    "partial": lambda x: pca.components(x, 2, solver="partial"),
    "iterative": lambda x: pca.components(x, 2, solver="iterative"),
    "fill": lambda x: pca.em_fill(x, 2),
    "number": lambda x: pca.factor_number(x, 4),
    "dynamic": lambda x: pca.dynamic_components(x, 2, 3),
    "dynamic number": lambda x: pca.dynamic_factor_number(x, 4, 3),
}


def centred(seed):
    x = factor_panel(45, 50, 2, seed)
    return x - x.mean(axis=0)


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_lower_for_cuda(name):
    assert_lowers_for_cuda(KERNELS[name], centred(0))


@pytest.mark.parametrize("name", ["full", "number", "dynamic"])
def test_a_bad_panel_does_not_spoil_its_batch(name, x64):
    batch = jax.jit(jax.vmap(KERNELS[name]))(np.stack([centred(0), centred(1) * np.nan]))
    for together, alone in zip(batch, KERNELS[name](centred(0)), strict=True):
        np.testing.assert_allclose(np.asarray(together[0]), np.asarray(alone), atol=1e-9)
    if name == "full":
        assert list(batch.converged) == [True, False]
    if name == "number":
        assert (batch.counts[1] == -1).all()
