from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdfm._runtime._jit import kernel
from jaxdfm._runtime._serial import DEADLOCKS

pytestmark = pytest.mark.quick


def factorise(a):
    def body(_, sums):
        solved = jnp.linalg.solve(jnp.linalg.cholesky(a + 1e-9 * sums[0]), a)
        values = jnp.linalg.eigvalsh(a + 1e-9 * sums[1])
        return solved.mean(), values.mean() + abs(jnp.fft.rfft(a + 1e-9 * sums[1])).mean()

    return jnp.stack(jax.lax.fori_loop(0, 5, body, (0.0, 0.0)))


def test_overlapping_batched_factorisations_end_with_the_right_answer(x64):
    """With plain ``jit``, this deadlocks on two cores under JAX 0.10."""
    roots = np.random.default_rng(0).normal(size=(2, 33, 40, 60))
    a = roots @ roots.mT
    want = np.linalg.cholesky(a).mean(), np.linalg.eigvalsh(a).mean() + abs(np.fft.rfft(a)).mean()
    guarded = kernel()(factorise)

    def run(_):
        with jax.enable_x64(True):
            return np.asarray(guarded(a))

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(list(pool.map(run, range(8))), [want] * 8, rtol=1e-7)


def test_a_kernel_with_compiler_options_still_nests():
    double = kernel(quick_compile=True)(lambda a: 2 * a)
    assert double(3.0) == jax.jit(lambda: double(3.0))() == 6
    assert jax.grad(double)(3.0) == 2


@pytest.mark.parametrize("outer", [jax.jit, lambda function: function])
def test_a_users_vmap_of_a_derivative_is_guarded_too(x64, outer):
    logdet = kernel()(lambda a: jnp.log(jnp.diag(jnp.linalg.cholesky(a))).sum())
    roots = np.random.default_rng(0).normal(size=(33, 40, 60))
    a, slopes = roots @ roots.mT, outer(jax.vmap(jax.grad(logdet)))

    def run(_):
        with jax.enable_x64(True):
            return np.asarray(slopes(a))

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_allclose(list(pool.map(run, range(6))), [np.linalg.inv(a) / 2] * 6, atol=1e-10)
    calls = [line for line in jax.jit(slopes).lower(a).as_text().splitlines() if "@lapack" in line]
    assert calls and any("33x40x40" in line for line in calls) != DEADLOCKS


def test_the_users_own_functions_are_lowered_as_ever():
    jax.jit(kernel()(jnp.linalg.cholesky)).lower(np.eye(2))
    text = jax.jit(lambda a: jnp.linalg.cholesky(a)).lower(np.ones((33, 40, 40))).as_text()
    assert "while" not in text
