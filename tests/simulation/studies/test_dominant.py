import jax
import numpy as np
import pandas as pd
import pytest

from benchmarks._dominant_peer import numpy_smt
from jaxdfm import InputError
from jaxdfm.simulation.designs.dominant import dominant_panel
from jaxdfm.simulation.studies import reproduce
from jaxdfm.simulation.studies._dominant import grid, smt_trial
from jaxdfm.simulation.studies._study import published
from tests.lowering import assert_lowers_for_cuda


@pytest.mark.slow
def test_hard_cells_of_the_published_tables():
    result = reproduce("kapetanios-pesaran-reese-smt", quick=True, repetitions=400)
    table = result.to_frame().dropna(subset="published")
    smt = table[table["method"] == "smt"]
    assert len(smt) == 15 and smt["published"].between(30, 90).sum() >= 12
    assert (smt["z"].abs() < 3).all() and table["failed"].sum() == 0
    assert (table["z"].abs() < 3).mean() >= 0.9
    assert result.findings["figures"] == 9


@pytest.mark.slow
def test_the_other_methods_are_reported_where_they_apply():
    table = reproduce("kapetanios-pesaran-reese", quick=True, repetitions=40).to_frame()
    assert table["method"].nunique() == 10 and "smt-alternative" not in set(table["method"])
    rivals = table[table["method"].isin(["sequential", "brownlees-mesters"])].dropna(subset="published")
    assert len(rivals) == 18 and (rivals["z"].abs() < 3).all()
    without_units = table[table["method"].str.startswith("brownlees") & (table["dominant"] == 0)]
    assert (without_units["ours"] == 0).all() and (without_units["false_units"] >= 1).all()
    several = table[table["method"] == "parker-sul"].set_index(["exponent", "dominant", "external"])
    assert several["several_factors"][1.0, 0, 0] == 0 and several["several_factors"][0.8, 2, 2] > 80


@pytest.mark.slow
def test_ties_at_the_hurdle_are_those_of_plain_numpy(x64):
    keys, design = jax.random.split(jax.random.key(0), 200), {"dominant": 1, "external": 2, "exponent": 1.0}
    found = jax.jit(jax.vmap(lambda key: smt_trial(key, 110, 25, **design)["smt by_tie"]))(keys)
    runs = [numpy_smt(np.asarray(dominant_panel(key, 110, 25, **design)), 4) for key in keys]
    tied = [units == [0] and steps[-1].get("rejections") == 5 for units, steps in runs]
    assert any(tied) and list(found) == [100 * tie for tie in tied]


def test_every_published_figure_has_one_cell():
    main = published("dominant_units_monte_carlo.csv").assign(exponent=1.0)
    figures, cells = pd.concat([main, published("dominant_units_supplement.csv")]), grid(False)
    assert not figures.duplicated(["method", *cells]).any()
    assert len(figures.merge(cells)) == len(figures)


def test_weak_dominance_reaches_a_power_of_the_series(x64):
    x = np.asarray(dominant_panel(jax.random.key(0), 50_000, 33, exponent=0.8))
    slopes, levels = np.polyfit(x[:, 0], x[:, 1:], 1)
    assert (abs(slopes[16:]) < 0.03).all() and slopes[:16].mean() > 0.3 and slopes[15] > 0.03
    noise = x[:, 1:] - np.outer(x[:, 0], slopes) - levels
    persistence = (noise[1:] * noise[:-1]).mean(axis=0) / noise.var(axis=0)
    assert (abs(persistence - 0.35) < 0.17).all()
    np.testing.assert_allclose(np.diag(np.corrcoef(noise.T), 1), 0.5, atol=0.04)
    np.testing.assert_allclose([x[:, 0].var(), ((x[:, 0] - x[:, 0].mean()) ** 3).mean()], [1, 2], rtol=0.1)


def test_the_design_checks_its_counts_and_lowers_for_cuda():
    with pytest.raises(InputError, match="most=2"):
        dominant_panel(jax.random.key(0), 20, 10, dominant=3)
    assert_lowers_for_cuda(lambda key: dominant_panel(key, 20, 10), jax.random.PRNGKey(0))
