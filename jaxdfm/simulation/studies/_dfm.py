"""The parametric model: coverage of its intervals, and the size of its test of diagonal dynamics."""

from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from scipy.special import chdtri

from jaxdfm._plots import dfm as plots
from jaxdfm.core import dfm
from jaxdfm.core.dfm import KINDS, parameter_count
from jaxdfm.simulation.designs.dfm import design, panel
from jaxdfm.simulation.studies._study import Options, StudyResult

_SERIES, _PERIODS = 20, 500
_OUTLIERS = {"Gaussian": 0.0, "heavy-tailed": 0.1}
_GROUPS = ("loadings", "dynamics", "noise_variance")


def coverage_trial(key: jax.Array, outliers: float) -> dict[str, jax.Array]:
    """Whether each parameter's 95% interval holds the truth, for each kind of standard error."""
    truth, model = design(_SERIES, 2), dfm.restrictions(_SERIES, 2)
    x = panel(key, truth, _PERIODS, outliers)
    found = dfm.fit(x, model)
    (estimate, unravel), true = ravel_pytree(found.params), ravel_pytree(truth)[0]
    outputs = {"failed": ~found.converged}
    for kind in KINDS:
        errors = jnp.sqrt(jnp.diagonal(dfm.covariance(found.params, x, model, kind=kind)))
        excess = unravel(abs(estimate - true) - NormalDist().inv_cdf(0.975) * errors)
        outputs |= {f"{kind} {group}": getattr(excess, group).ravel() <= 0 for group in _GROUPS}
        outputs["failed"] |= jnp.isnan(errors).any()
    return outputs


def coverage(options: Options) -> StudyResult:
    result = options.sweep(coverage_trial, {"outliers": list(_OUTLIERS.values())}, 500, quick=40)
    rows = []
    for cell, shocks in enumerate(_OUTLIERS):
        usable = ~result.draws["failed"][cell]
        for kind in KINDS:
            for group in _GROUPS:
                covered = result.draws[f"{kind} {group}"][cell][usable]
                rates, error = covered.mean(axis=0), covered.mean(axis=1).std(ddof=1) / np.sqrt(len(covered))
                labels = (shocks, kind, group.replace("_", " "))
                rows.append((*labels, rates.mean(), error, rates.min(), rates.max(), int((~usable).sum())))
    columns = ["shocks", "errors", "parameters", "coverage", "standard_error", "lowest", "highest", "failed"]
    note = (
        f"{result.repetitions} panels of {_SERIES} series and {_PERIODS} periods, with two VAR(1) factors, "
        "fitted by the exact likelihood. Coverage is the mean over a group's parameters, and lowest and "
        "highest are those of single parameters. One in ten heavy-tailed shocks is three times as large."
    )
    title = "Coverage of the factor model's 95% intervals"
    return StudyResult(title, pd.DataFrame(rows, columns=columns), notes=(note,), picture=plots.coverage)


def dynamics_trial(key: jax.Array, coupling: float) -> dict[str, jax.Array]:
    """Whether the likelihood ratio rejects at 5%, with our degrees of freedom and with the paper's."""
    factors, truth = 3, design(_SERIES, 3, coupling=0.0)
    truth = truth._replace(dynamics=truth.dynamics + coupling * jnp.eye(factors, k=1)[None])
    x = panel(key, truth, _PERIODS)
    models = [dfm.restrictions(_SERIES, factors, dynamics=name) for name in ("diagonal", "full")]
    both = jax.lax.map(
        lambda model: dfm.fit(x, model), jax.tree.map(lambda *masks: jnp.stack(masks), *models)
    )
    statistic = 2 * (both.loglik[1] - both.loglik[0])
    ours, papers = parameter_count(models[1]) - parameter_count(models[0]), factors * (factors - 1)
    return {
        "ours": statistic > float(chdtri(ours, 0.05)),
        "paper's": statistic > float(chdtri(papers, 0.05)),
        "failed": ~both.converged.all(),
    }


def dynamics(options: Options) -> StudyResult:
    table = options.sweep(dynamics_trial, {"coupling": [0.0, 0.1]}, 2000, quick=100).to_frame()
    table = table.rename(columns={"output": "df", "mean": "rejected"})
    note = (
        f"{_SERIES} series, {_PERIODS} periods and three VAR(1) factors, each of which depends on the next "
        "through the coupling. The null holds at coupling 0. We take 3 degrees of freedom, the paper 6."
    )
    columns = ["coupling", "df", "rejected", "standard_error", "repetitions", "failed"]
    title = "Rejections of diagonal dynamics at the 5% level"
    return StudyResult(title, table[columns], notes=(note,), picture=plots.rejections)
