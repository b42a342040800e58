import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdfm
from jaxdfm._runtime._batching import chunk_size, draw_keys, map_batch, map_draws
from jaxdfm._runtime._jit import kernel

pytestmark = pytest.mark.quick


@kernel("size")
def normals(numbers, key, scale, size):
    return {"z": jax.vmap(lambda k: scale * jax.random.normal(k, (size,)))(draw_keys(key, numbers))}


@pytest.mark.parametrize("chunk", [1, 8, 64])
def test_a_draw_depends_on_its_number_alone(x64, chunk):
    key, done = jax.random.key(1), []
    got = map_draws(normals, 21, key, 2.0, chunk=chunk, progress=done.append, size=3)["z"]
    want = [2 * jax.random.normal(jax.random.fold_in(key, i), (3,)) for i in range(21)]
    assert got.dtype == np.float64 and sum(done) == 21
    np.testing.assert_allclose(got, want, rtol=1e-14)


def test_traced_and_concrete_agree():
    double, x = jax.jit(lambda a: 2 * a), jnp.arange(22.0).reshape(11, 2)
    np.testing.assert_array_equal(jax.jit(lambda a: map_batch(double, a, chunk=4))(x), 2 * x)
    np.testing.assert_array_equal(map_batch(double, x, chunk=4), 2 * x)


def test_more_draws_compile_nothing(compilations):
    key = jax.random.key(0)
    map_draws(normals, 5, key, 1.0, chunk=4, size=7)
    assert compilations
    compilations.clear()
    map_draws(normals, 50, key, 3.0, chunk=4, size=7)
    assert not compilations


def test_chunks_follow_the_budget():
    with jaxdfm.settings(memory_budget=1e6):
        assert 1 <= chunk_size(1e4) <= 100
        assert chunk_size(1e9) == 1


def test_several_devices_give_the_same_draws():
    code = (
        "import jax, numpy as np; from tests.runtime.test_batching import normals, map_draws\n"
        "key = jax.random.key(1); assert jax.local_device_count() == 4\n"
        "got = map_draws(normals, 21, key, 2.0, chunk=2, size=3)['z']\n"
        "np.testing.assert_allclose(got, normals(np.arange(21), key, 2.0, size=3)['z'], rtol=1e-6)"
    )
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
