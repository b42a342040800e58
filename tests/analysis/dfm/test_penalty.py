import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxdfm
from jaxdfm.core import dfm
from tests.dfm_reference import compiled, conditioned, draw, random_parameters

X = draw(random_parameters(0, 7, 2), 40, 0)
X[3:6, 1] = np.nan


def shrinkage(params, weight):
    """Rotations would change it, so it shows whether the penalty sees the identified parameters."""
    return weight * ((params.dynamics**2).sum() + (params.loadings[0, :3, 1] ** 2).sum())


@pytest.fixture(scope="module")
def penalised():
    return jaxdfm.fit_dfm(X, 2, penalty=shrinkage, args=(10.0,), noise_floor=0.4, starts=2)


def test_the_estimate_maximises_the_penalised_likelihood_in_numpy(penalised, x64):
    x, (point, unravel) = penalised.data.to_numpy(), ravel_pytree(penalised.params)

    def objective(point):
        params = jax.tree.map(np.asarray, unravel(point))
        axes = np.linalg.svd(params.loadings[0])[2].T
        rotated = params._replace(loadings=params.loadings @ axes, dynamics=axes.T @ params.dynamics @ axes)
        return conditioned(params, x)[0] - shrinkage(rotated, 10.0)

    slopes = unravel(
        np.array([objective(point + h) - objective(point - h) for h in 1e-5 * np.eye(len(point))])
    )
    bound = penalised.at_bound.to_numpy()
    assert penalised.converged and bound.any() and (slopes.noise_variance[bound] < 0).all()
    for slope in (slopes.loadings, slopes.dynamics, slopes.noise_variance[~bound]):
        assert abs(slope).max() / 2e-5 < 0.01
    assert penalised.loglik == pytest.approx(conditioned(penalised.params, x)[0], abs=1e-8)
    # No error can exceed what the penalty alone allows.
    assert penalised.standard_errors().dynamics.max() < 20**-0.5 and "penalised" in repr(penalised)


def test_the_optimum_is_differentiable_in_a_hyperparameter_and_in_the_data(penalised, x64):
    x, model = penalised.data.to_numpy(), dfm.restrictions(7, 2, noise_floor=0.4)
    random = np.random.default_rng(0)
    weights, change = (
        random.normal(size=len(ravel_pytree(penalised.params)[0]) + 1),
        random.normal(size=x.shape),
    )

    @compiled
    @jax.value_and_grad
    def summary(given):
        x, weight = given
        found = dfm.fit(
            x, model, start=penalised.params, penalty=lambda p: shrinkage(p, weight), tolerance=1e-16
        )
        return ravel_pytree(found[:2])[0] @ weights

    def at(x, weight):
        return float(summary((x, weight))[0])

    by_data, by_weight = jax.device_get(summary((x, 10.0))[1])
    assert by_weight == pytest.approx((at(x, 10.01) - at(x, 9.99)) / 0.02, rel=1e-4)
    difference = at(x + 1e-4 * change, 10.0) - at(x - 1e-4 * change, 10.0)
    assert np.nansum(by_data * change) == pytest.approx(difference / 2e-4, rel=1e-4)


def test_what_a_penalty_rules_out_is_refused(penalised, tmp_path):
    with pytest.raises(jaxdfm.InputError, match="cannot keep a penalty"):
        penalised.save(tmp_path / "fit.npz")
    with pytest.raises(jaxdfm.InputError, match="under a penalty"):
        penalised.diagonal_dynamics_test()
    for options, message in (
        ({"penalty": 2.0}, "must be a function"),
        ({"penalty": shrinkage, "args": 2.0}, "must be a tuple"),
        ({"penalty": lambda params: params.noise_variance}, r"one real number.*\(7,\)"),
    ):
        with pytest.raises(jaxdfm.InputError, match=message):
            jaxdfm.fit_dfm(X, 2, **options)
