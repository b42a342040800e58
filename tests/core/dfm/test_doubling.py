from contextlib import nullcontext

import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from jaxdfm._runtime import as_accelerator
from jaxdfm.core import dfm
from jaxdfm.core.dfm._chain import running_log_integrals
from tests.dfm_reference import by_quarter, compiled, draw, random_parameters, with_gaps

pytestmark = pytest.mark.usefixtures("x64")


def depth(jaxpr):
    """The most operations that have to run one after another, taking all in a program to be in sequence."""
    total = 0
    for equation in jaxpr.eqns:
        inner = [depth(part) for part in jaxprs_in_params(equation.params)]
        assert equation.primitive.name != "while" or not _over_periods(equation)
        total += equation.params.get("length", 1) * max(inner, default=1)
    return total


def _over_periods(equation):
    return any(max(variable.aval.shape, default=0) >= 256 for variable in equation.invars)


def traced_depth(periods, batch=None):
    params = random_parameters(0, 5, 2, order=2)

    def everything(x):
        return jax.value_and_grad(dfm.kalman_loglik)(params, x), dfm.smooth(params, x)

    shape = (periods, 5) if batch is None else (batch, periods, 5)
    function = everything if batch is None else jax.vmap(everything)
    return depth(jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, float)).jaxpr)


def test_depth_grows_with_the_logarithm_unless_the_batch_or_the_device_speaks_against_it():
    with as_accelerator():
        short, long = traced_depth(256), traced_depth(16384)
        assert short < long <= short * 14 / 8 and long < 16384
        assert traced_depth(16384, batch=4) < 16384 < traced_depth(16384, batch=100)
    assert traced_depth(16384) > 16384


def both_forms(function, *arguments):
    results = []
    for context in (as_accelerator(), nullcontext()):
        with context:
            results.append(jax.tree.leaves(compiled(function)(*arguments)))
    return zip(*results, strict=True)


def test_values_and_derivatives_equal_the_sequential_forms():
    params, weights = random_parameters(1, 4, 1, noise_order=1), dfm.aggregation_weights(["growth"])
    x = by_quarter(draw(params, 62, 0), weights)
    x[:, :3] = with_gaps(x[:, :3], 0)

    def everything(params):
        def gradient(params):
            return jax.value_and_grad(dfm.kalman_loglik)(params, x, weights=weights)

        return jax.jvp(gradient, (params,), (params,)), dfm.smooth(params, x, weights=weights)

    for got, want in both_forms(everything, params):
        np.testing.assert_allclose(got, want, rtol=1e-9, atol=1e-9)


def test_the_filter_has_the_same_reverse_derivative_in_a_batch():
    roots = np.random.default_rng(0).normal(size=(2, 37, 4, 6))

    def size(roots):
        return (running_log_integrals(roots @ roots.mT, 1) ** 2).sum()

    for got, want in both_forms(jax.vmap(jax.grad(size)), roots):
        np.testing.assert_allclose(got, want, rtol=1e-9, atol=1e-9)


def test_float32_stays_accurate_near_a_unit_root():
    params = random_parameters(3, 6, 2)._replace(dynamics=np.array([[[0.9995, 0], [0.1, 0.9]]]))
    x = draw(params, 4096, 0)
    x[1000:1100] = np.nan

    def everything(params, x):
        return dfm.kalman_loglik(params, x), dfm.smooth(params, x).factors

    want = compiled(everything)(params, x)
    with jax.enable_x64(False), as_accelerator():
        got = compiled(everything)(*jax.tree.map(np.float32, (params, x)))
    assert got[1].dtype == np.float32 and float(got[0]) == pytest.approx(float(want[0]), rel=2e-4)
    np.testing.assert_allclose(got[1], want[1], atol=1e-5 * abs(want[1]).max())
