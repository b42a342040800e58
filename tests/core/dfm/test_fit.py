import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from jaxdfm import InputError
from jaxdfm.core import dfm
from tests.dfm_reference import compiled, draw, random_parameters, with_gaps
from tests.lowering import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")
# The shapes of the labelled tests, so that the compiled fit is shared.
TRUTH, MODEL = random_parameters(0, 19, 2), dfm.restrictions(19, 2)


def test_each_panel_of_a_batch_has_its_own_status():
    panels = np.stack([draw(TRUTH, 75, seed) for seed in range(4)]).reshape(2, 2, 75, 19)
    panels[0, 1] = with_gaps(panels[0, 1], 0)
    panels[1, 0, 3, 3] = np.inf
    found = dfm.fit(panels, MODEL)
    assert found.status.tolist() == [
        [dfm.Status.CONVERGED] * 2,
        [dfm.Status.NOT_FINITE, dfm.Status.CONVERGED],
    ]
    assert found.params.loadings.shape == (2, 2, 1, 19, 2)
    assert found.loglik[1, 1] == dfm.fit(panels[1, 1], MODEL).loglik
    assert dfm.fit(panels[0, 0], MODEL, max_iterations=1).status == dfm.Status.ITERATION_LIMIT
    with pytest.raises(InputError, match="exact likelihood"):
        dfm.fit(panels[0], MODEL, likelihood="whittle")
    with pytest.raises(InputError, match="shapes"):
        dfm.fit(panels, MODEL, start=random_parameters(0, 19, 1))


def test_the_estimate_is_differentiable_in_the_data():
    x, direction = draw(TRUTH, 75, 0), np.random.default_rng(1).normal(size=(75, 19))
    weights = np.random.default_rng(2).normal(size=len(ravel_pytree(TRUTH)[0]) + 1)

    def summary(x, model):
        found = dfm.fit(x, model, tolerance=1e-16)
        return weights @ jnp.append(ravel_pytree(found.params)[0], found.loglik / 100)

    gradient = compiled(jax.grad(summary))
    for model in (MODEL, dfm.restrictions(19, 2, noise="scalar", dynamics="diagonal")):
        difference = (summary(x + 1e-4 * direction, model) - summary(x - 1e-4 * direction, model)) / 2e-4
        assert (np.asarray(gradient(x, model)) * direction).sum() == pytest.approx(
            float(difference), rel=1e-4
        )


@pytest.mark.parametrize(
    "function",
    [
        lambda params, x: jax.grad(dfm.kalman_loglik)(params, x),
        lambda params, x: jax.grad(dfm.whittle_loglik)(params, x),
        lambda params, x: dfm.smooth(params, x),
        lambda params, x: dfm.constrain(dfm.unconstrain(params)),
        lambda params, x: (dfm.spectral_density(params, x[0, 0]), dfm.simulate(jax.random.key(0), params, 5)),
        lambda params, x: jax.vmap(dfm.fit, (0, None))(
            jnp.stack([x, x]), dfm.restrictions(3, 2, noise_order=1)
        ),
        lambda params, x: dfm.covariance(params, x, dfm.restrictions(3, 2, noise_order=1), kind="sandwich"),
    ],
    ids=["kalman", "whittle", "smooth", "constrain", "density-simulate", "fit", "covariance"],
)
def test_lowers_for_cuda(function):
    assert_lowers_for_cuda(function, random_parameters(0, 3, 2, noise_order=1), np.ones((12, 3)))
