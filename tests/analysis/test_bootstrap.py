"""The bootstrap's numbers, against SciPy, arch and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from arch import bootstrap as arch
from scipy import signal, stats

import jaxdfm
from jaxdfm import bootstrap

SKEWED = np.random.default_rng(0).exponential(size=60)
SERIES = signal.lfilter([1], [1, -0.5], np.random.default_rng(1).normal(size=(200, 3)), axis=0)
REGRESSOR, SHOCK = np.random.default_rng(2).normal(size=(2, 60))
RESPONSE = 1 + 0.2 * REGRESSOR + abs(REGRESSOR) * SHOCK
OLS = sm.OLS(RESPONSE, sm.add_constant(REGRESSOR)).fit()


def mean(x):
    return x.mean(axis=0)


def mean_error(x):
    return x.std(axis=0) / len(x) ** 0.5


def slope(y, x):
    return (x - x.mean()) @ y / (len(x) * x.var())


def assert_same_interval(result, method, expected, tolerance=0.15):
    """An end from 10,000 draws has a Monte Carlo error of about 0.03 standard errors, on each side."""
    gap = np.array(result.confidence_interval(0.95, method)) - np.squeeze(expected)
    assert abs(gap / result.standard_error).max() < tolerance


@pytest.mark.quick
@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_intervals_agree_with_scipy(method):
    result = bootstrap(mean, SKEWED)
    theirs = stats.bootstrap((SKEWED,), np.mean, method=method, random_state=0)
    assert_same_interval(result, method, theirs.confidence_interval)
    # Given our replicates, SciPy must find the very same ends.
    theirs.bootstrap_distribution = result.replicates
    same = stats.bootstrap((SKEWED,), np.mean, method=method, n_resamples=0, bootstrap_result=theirs)
    assert_same_interval(result, method, same.confidence_interval, 1e-9)
    assert result.standard_error == pytest.approx(same.standard_error)


def test_paired_rows_agree_with_scipy():
    data = (RESPONSE, REGRESSOR)
    theirs = stats.bootstrap(data, slope, paired=True, vectorized=False, random_state=0)
    assert_same_interval(bootstrap(slope, data), "bca", theirs.confidence_interval)


@pytest.mark.parametrize(
    ("scheme", "peer"),
    [
        ("moving", arch.MovingBlockBootstrap),
        ("circular", arch.CircularBlockBootstrap),
        ("stationary", arch.StationaryBootstrap),
    ],
)
def test_block_intervals_agree_with_arch(scheme, peer):
    result, theirs = bootstrap(mean, SERIES, scheme, block_length=7), peer(7, SERIES, seed=0)
    for method, name in {"percentile": "percentile", "basic": "basic", "normal": "norm"}.items():
        assert_same_interval(result, method, theirs.conf_int(mean, 10_000, name, reuse=name != "percentile"))


def test_studentized_intervals_agree_with_arch():
    theirs = arch.IIDBootstrap(SKEWED[:, None], seed=0).conf_int(
        mean, 10_000, "studentized", std_err_func=lambda _, x: mean_error(x)
    )
    assert_same_interval(bootstrap(mean, SKEWED, standard_error=mean_error), "studentized", theirs, 0.2)


def test_nested_errors_estimate_the_analytic_ones():
    analytic = bootstrap(mean, SKEWED, draws=999, standard_error=mean_error)
    nested = bootstrap(mean, SKEWED, draws=999, inner_draws=400)
    assert_same_interval(nested, "studentized", analytic.confidence_interval(method="studentized"))


def test_a_nested_wild_bootstrap_refits_each_replicate():
    def white(y, x):
        centred = x - x.mean()
        return jnp.linalg.norm(centred * (y - y.mean() - slope(y, x) * centred)) / (centred @ centred)

    data = (RESPONSE, REGRESSOR)
    analytic = bootstrap(slope, data, "wild", 999, standard_error=white)
    nested = bootstrap(slope, data, "wild", 999, inner_draws=400)
    assert_same_interval(nested, "studentized", analytic.confidence_interval(method="studentized"))


@pytest.mark.parametrize("weights", ["rademacher", "mammen", "gaussian"])
def test_the_wild_scheme_gives_whites_standard_error(weights):
    result = bootstrap(slope, (RESPONSE, REGRESSOR), "wild", weights=weights)
    assert result.standard_error == pytest.approx(OLS.HC0_se[1], rel=0.025)


def test_wild_blocks_give_the_clustered_standard_error():
    sums = (SERIES - mean(SERIES)).reshape(20, 10, 3).sum(axis=1)
    result = bootstrap(mean, SERIES, "wild", block_length=10)
    np.testing.assert_allclose(result.standard_error, np.linalg.norm(sums, axis=0) / 200, rtol=0.025)


def test_the_residual_scheme_gives_the_classical_standard_error():
    result = bootstrap(slope, (RESPONSE, REGRESSOR), "residual")
    assert result.standard_error == pytest.approx(OLS.bse[1] * np.sqrt(58 / 60), rel=0.025)
    given = bootstrap(slope, (RESPONSE, REGRESSOR), "residual", fitted=OLS.fittedvalues)
    np.testing.assert_allclose(given.replicates, result.replicates, atol=1e-12)


def test_a_parametric_studentized_interval_is_the_exact_one():
    def sampler(key, x):
        return x.mean() * jax.random.exponential(key, x.shape)

    result = bootstrap(
        mean, SKEWED, "parametric", sampler=sampler, standard_error=lambda x: x.mean() / 60**0.5
    )
    assert_same_interval(result, "studentized", SKEWED.sum() / stats.gamma.ppf([0.975, 0.025], 60))


def test_a_sampler_under_the_null_gives_the_t_test():
    def t(x):
        return x.mean() / x.std(ddof=1) * len(x) ** 0.5

    x = SHOCK + 0.2
    result = bootstrap(t, x, "parametric", sampler=lambda key: jax.random.normal(key, (60,)), under_null=True)
    for alternative in ("two-sided", "greater", "less"):
        expected = stats.ttest_1samp(x, 0, alternative=alternative).pvalue
        assert result.pvalue(alternative=alternative) == pytest.approx(expected, abs=0.015)
    with pytest.raises(jaxdfm.InputError, match="not intervals"):
        result.confidence_interval()
    with pytest.raises(jaxdfm.InputError, match="not intervals"):
        result.plot(kind="intervals")


@pytest.mark.parametrize("scheme", ["m-out-of-n", "subsample"])
def test_smaller_replicates_are_rescaled(scheme):
    result = bootstrap(mean, SKEWED, scheme, size=20)
    assert result.standard_error == pytest.approx(mean_error(SKEWED), rel=0.03)
    scale = np.sqrt(20 / 60 if scheme == "m-out-of-n" else 20 / (60 - 20))
    assert (result.size, result.scale) == (20, pytest.approx(scale))
    deviations = scale * (result.replicates - SKEWED.mean())
    ends = SKEWED.mean() - np.quantile(deviations, [0.975, 0.025])
    row = result.to_frame().iloc[0]
    assert (row["estimate"], row["bias"]) == pytest.approx((SKEWED.mean(), deviations.mean()))
    assert row["standard_error"] == pytest.approx(deviations.std(ddof=1))
    assert [row["low"], row["high"]] == pytest.approx(ends)


def test_subsampling_at_rate_n_handles_the_maximum():
    x = np.random.default_rng(3).uniform(size=2000)
    ends = bootstrap(jnp.max, x, "subsample", size=20, rate=1).confidence_interval(0.8)
    # n (1 − max) is standard exponential.
    np.testing.assert_allclose(2000 * (ends - x.max()), stats.expon.ppf([0.1, 0.9]), rtol=0.25)


def test_contiguous_subsampling_takes_every_window():
    result = bootstrap(mean, SERIES, "contiguous-subsample", size=15)
    windows = np.lib.stride_tricks.sliding_window_view(SERIES, 15, axis=0).mean(axis=-1)
    np.testing.assert_allclose(result.replicates, windows, atol=1e-12)
    drawn = bootstrap(mean, SERIES, "contiguous-subsample", 50, size=15).replicates
    assert len(drawn) == 50 and abs(drawn[:, None] - windows).max(axis=2).min(axis=1).max() < 1e-12


def test_bias_correction_of_a_squared_mean():
    result = bootstrap(lambda x: x.mean() ** 2, SKEWED - SKEWED.mean() + 0.05)
    assert result.bias == pytest.approx(SKEWED.var() / 60, rel=0.06)
    assert result.bias_corrected == pytest.approx(2 * result.estimate - result.replicates.mean())


def test_pvalues_count_replicates_and_ties():
    successes = (SKEWED > 1).astype(float)
    result = bootstrap(mean, successes, draws=999)
    deviations = np.round(60 * result.replicates) - successes.sum()
    assert result.pvalue((successes.sum() - 4) / 60) == (1 + (abs(deviations) >= 4).sum()) / 1000
    assert result.pvalue((successes.sum() + 4) / 60, "less") == (1 + (deviations <= -4).sum()) / 1000
    assert result.pvalue(-1) == 1 / 1000
    assert result.pvalue(result.estimate) == 1


def test_simultaneous_inference_on_nearly_independent_means():
    result = bootstrap(mean, SERIES)
    margin = stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2) * result.standard_error
    assert_same_interval(result, "simultaneous", [result.estimate - margin, result.estimate + margin], 0.06)
    null = result.estimate + np.array([0.5, 2, 2.5]) * result.standard_error
    joint, sidak = (result.pvalue(null, adjust=name) for name in ("romano-wolf", "holm-sidak"))
    np.testing.assert_allclose(joint, sidak, atol=0.005)


def test_a_grouped_jackknife_keeps_the_acceleration(monkeypatch):
    x = np.sort(np.random.default_rng(4).lognormal(size=600))
    exact = bootstrap(mean, x).confidence_interval(method="bca")
    monkeypatch.setattr("jaxdfm.analysis.bootstrap._job._MOST_JACKKNIFE_GROUPS", 200)
    assert_same_interval(bootstrap(mean, x), "bca", exact, 0.03)


@pytest.mark.parametrize("periods", [30, 200])
def test_block_lengths_equal_arch(periods):
    shocks = np.random.default_rng(5).normal(size=(40, periods))
    roots = np.linspace(-0.9, 0.99, 40)
    x = np.column_stack(
        [signal.lfilter([1], [1, -root], row) for root, row in zip(roots, shocks, strict=True)]
    )
    np.testing.assert_allclose(
        jaxdfm.optimal_block_length(x * 1e-12), arch.optimal_block_length(x), rtol=1e-8
    )


def test_the_default_block_length_is_the_longest():
    theirs = arch.optimal_block_length(SERIES).max()
    assert bootstrap(mean, SERIES, "moving").block_length == np.ceil(theirs["circular"])
    assert bootstrap(mean, SERIES, "stationary").block_length == pytest.approx(theirs["stationary"])


def test_float32_sees_the_same_replicates():
    single, double = (bootstrap(mean, SKEWED, dtype=dtype) for dtype in ("float32", "float64"))
    assert single.replicates.dtype == single.standard_error.dtype == np.float32
    np.testing.assert_allclose(single.replicates, double.replicates, rtol=1e-5)
    assert_same_interval(single, "bca", double.confidence_interval(method="bca"), 0.01)
