import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import jaxdfm
from jaxdfm import InputError, adjust_pvalues
from jaxdfm.core.multitest import METHODS

STATSMODELS = {
    "bonferroni": "bonferroni",
    "sidak": "sidak",
    "holm": "holm",
    "holm-sidak": "holm-sidak",
    "hochberg": "simes-hochberg",
    "hommel": "hommel",
    "bh": "fdr_bh",
    "by": "fdr_by",
}
LEVELS = (0.0113, 0.0507, 0.2031)
pvalue = st.one_of(st.floats(0, 1), st.floats(0, 0.05), st.sampled_from([0.0, 0.01, 1.0, np.nan]))


@pytest.fixture(autouse=True)
def _no_collection(monkeypatch):
    # statsmodels' Holm runs the garbage collector at every call, which takes long with JAX loaded.
    monkeypatch.setattr("gc.collect", lambda: None)


def by_statsmodels(p, method):
    tests, expected = ~np.isnan(p), np.full(len(p), np.nan)
    if tests.any():
        with np.errstate(divide="ignore"):
            expected[tests] = multipletests(p[tests], method=STATSMODELS[method])[1]
    return expected


def families(count=60, size=14):
    rng = np.random.default_rng(0)
    p = rng.uniform(size=(count, size)) ** rng.uniform(1, 12, (count, 1))
    p[::3] = p[::3].round(2)
    p[::4, 2] = np.nan
    return p


def by_definition(p, cutoffs, order=1):
    """Dickhaus and Pauly's Definition 1, for critical values cutoffs(ranks, tests)."""
    ordered = np.sort(p[~np.isnan(p)])
    critical = cutoffs(np.arange(1, len(ordered) + 1), len(ordered))
    below, last = ordered <= critical, min(order, len(ordered)) - 1
    if below[last]:
        while last + 1 < len(ordered) and below[last + 1]:
            last += 1
    else:
        while last >= 0 and not below[last]:
            last -= 1
    return p <= (critical[last] if last >= 0 else -1)


@pytest.mark.parametrize("method", STATSMODELS)
@given(p=st.lists(pvalue, max_size=16))
def test_equals_statsmodels(method, p):
    p = np.array(p)
    np.testing.assert_allclose(adjust_pvalues(p, method), by_statsmodels(p, method), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("method", "size"), [("hommel", 100), ("hommel", 256), ("hommel", 700), ("by", 700)])
def test_large_families_equal_statsmodels(method, size):
    grid = np.arange(1, size + 1) / size
    shapes = [
        grid,
        grid**2,
        grid**9,
        np.sqrt(grid),
        0 * grid,
        0 * grid + 0.03,
        np.where(grid < 0.9, np.nan, grid),
    ]
    p = np.vstack([families(12, size), 0.05 * families(4, size), *shapes])
    expected = [by_statsmodels(family, method) for family in p]
    np.testing.assert_allclose(adjust_pvalues(p, method), expected, rtol=0, atol=1e-12)


@pytest.mark.quick
def test_nan_is_not_a_test_and_labels_stay():
    p = pd.Series([0.01, 0.02, None, 0.03], list("abcd"), name="p", dtype="Float64")
    expected = pd.Series([0.03, 0.03, np.nan, 0.03], list("abcd"), name="p")
    pd.testing.assert_series_equal(adjust_pvalues(p, "bh"), expected)
    pd.testing.assert_frame_equal(adjust_pvalues(p.to_frame().T, "bh"), expected.to_frame().T)


@pytest.mark.parametrize("method", METHODS)
def test_none_one_ties_and_batches(method):
    options = {"order": 1} if method == "step-up-down" else {}
    assert adjust_pvalues([], method, **options).shape == (0,)
    assert adjust_pvalues(np.empty((3, 0)), method, **options).shape == (3, 0)
    assert np.isnan(adjust_pvalues([np.nan, np.nan], method, **options)).all()
    one = {"storey": 0.04, "two-stage": 0.02 / 0.98}.get(method, 0.02)
    np.testing.assert_allclose(adjust_pvalues([0.02], method, **options), [one])
    p = families()
    adjusted = adjust_pvalues(p.reshape(3, 20, 14), method, **options).reshape(p.shape)
    np.testing.assert_array_equal(adjusted[7], adjust_pvalues(p[7], method, **options))
    assert not ((p[:, :, None] <= p[:, None]) & (adjusted[:, :, None] > adjusted[:, None])).any()


@pytest.mark.parametrize("level", LEVELS)
def test_generalised_procedures_follow_their_cutoffs(level):
    def fdp(i, m):
        return (i // 5 + 1) * level / (m + i // 5 + 1 - i)

    cases = [
        ("bonferroni", {"k": 3}, lambda i, m: 3 * level / m + 0 * i),
        ("holm", {"k": 3}, lambda i, m: 3 * level / np.minimum(m - i + 3, m)),
        ("lehmann-romano", {"proportion": 0.2}, fdp),
        ("lehmann-romano-general", {"proportion": 0.2}, lambda i, m: fdp(i, m) / (1 + 1 / 2 + 1 / 3)),
        *[("step-up-down", {"order": order}, lambda i, m: i * level / m) for order in (1, 6, 14)],
    ]
    p = families()
    for method, options, cutoffs in cases:
        expected = [by_definition(family, cutoffs, options.get("order", 1)) for family in p]
        np.testing.assert_array_equal(adjust_pvalues(p, method, **options) <= level, expected, method)


@pytest.mark.parametrize("level", LEVELS)
def test_adaptive_procedures(level):
    p = families()
    two_stage, storey = adjust_pvalues(p, "two-stage"), adjust_pvalues(p, "storey", threshold=0.3)
    for family, found, found_storey in zip(p, two_stage, storey, strict=True):
        tests = ~np.isnan(family)
        assert ((found[tests] <= level) == multipletests(family[tests], level, "fdr_tsbky")[0]).all()
        nulls = (1 + (family > 0.3).sum()) / 0.7
        expected = by_definition(family, lambda i, m, nulls=nulls: i * level / nulls, order=14)
        assert ((found_storey <= level) == expected).all()


def test_error_rates_are_controlled_in_simulation():
    p = np.random.default_rng(2).uniform(size=(20_000, 16))
    p[:, :8] *= 1e-3

    def errors(method, **options):
        rejected = adjust_pvalues(p, method, **options) <= 0.05
        false = rejected[:, 8:].sum(axis=1)
        return false, false / np.maximum(rejected.sum(axis=1), 1)

    assert errors("bh")[1].mean() == pytest.approx(0.025, abs=0.002)
    assert 0.04 < errors("storey")[1].mean() < 0.052
    assert 0.04 < errors("two-stage")[1].mean() < 0.052
    assert (errors("holm", k=2)[0] >= 2).mean() < 0.05
    assert (errors("lehmann-romano", proportion=0.15)[1] > 0.15).mean() < 0.05
    assert (jaxdfm.simes_pvalue(p[:, 8:]) <= 0.05).mean() == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize("order", [1, 5, 14])
def test_step_up_down_with_any_critical_values(order):
    ranks = np.arange(1, 15)
    critical = ranks * 0.05 / (15 - ranks * 0.95)
    expected = [by_definition(family, lambda i, m: critical[:m], order) for family in families()]
    np.testing.assert_array_equal(jaxdfm.step_up_down(families(), critical, order), expected)


def test_simes():
    assert jaxdfm.simes_pvalue([0.03, np.nan, 0.04, 0.5]) == pytest.approx(0.06)
    assert np.isnan(jaxdfm.simes_pvalue([])) and np.isnan(jaxdfm.simes_pvalue([np.nan]))
    assert jax.jit(jaxdfm.simes_pvalue)(np.array([0.03, np.nan, 0.04, 0.5])) == pytest.approx(0.06)


@pytest.mark.quick
def test_works_under_jit_on_tracers_and_constants():
    p = families(4)
    both = jax.jit(lambda q: jnp.stack([adjust_pvalues(q, "hommel"), adjust_pvalues(p, "hommel")]))(p)
    np.testing.assert_allclose(both, [adjust_pvalues(p, "hommel")] * 2, atol=1e-6)


def test_float32():
    found = adjust_pvalues(families(), "hommel", dtype="float32")
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, adjust_pvalues(families(), "hommel"), atol=1e-6)


def test_other_options_and_batch_sizes_compile_nothing(compilations):
    adjust_pvalues(families(), "holm", k=2)
    compilations.clear()
    adjust_pvalues(families(7, 11), "holm", k=3)
    assert not compilations


@pytest.mark.parametrize(
    ("p", "method", "options", "message"),
    [
        ([0.1, 1.5], "bh", {}, r"p\[1\] is 1.5"),
        (pd.Series({"gdp": -0.1}), "bh", {}, r"p\[gdp\]"),
        ([np.inf], "bh", {}, "must lie in"),
        (["a"], "bh", {}, "real numbers"),
        ([[0.1], [0.1, 0.2]], "bh", {}, "rectangular"),
        ([0.1], "fdr_bh", {}, "'bh'"),
        ([0.1], "bh", {"k": 2}, "'holm'"),
        ([0.1], "holm", {"k": 0}, "k must"),
        ([0.1], "step-up-down", {}, "needs order"),
        ([0.1], "step-up-down", {"order": 2}, "Choose 1 to 1"),
    ],
)
def test_bad_input(p, method, options, message):
    with pytest.raises(InputError, match=message):
        adjust_pvalues(p, method, **options)


def test_critical_values_must_ascend():
    with pytest.raises(InputError, match="ascending"):
        jaxdfm.step_up_down([0.1, 0.2], [0.05, 0.01], 1)
