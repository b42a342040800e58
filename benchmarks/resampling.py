"""The bootstrap, multiple testing and the multivariate χ² distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jaxdfm
from benchmarks._harness import Speed, timed

Job = Callable[[], Any]


def _mean(x: Any) -> Any:
    return x.mean(axis=0)


def _normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def _pvalues(*shape: int) -> np.ndarray:
    """A fifth of them come from false hypotheses."""
    rng = np.random.default_rng(0)
    return rng.uniform(size=shape) ** np.where(rng.uniform(size=shape) < 0.2, 12, 1)


def speed_moving_block_bootstrap() -> Speed:
    from arch.bootstrap import MovingBlockBootstrap

    x = _normal(500, 10)
    ours = timed(lambda: jaxdfm.bootstrap(_mean, x, "moving", 10_000, 10).standard_error, 5)
    theirs = timed(lambda: MovingBlockBootstrap(10, x, seed=0).apply(_mean, 10_000).std(axis=0, ddof=1))
    gap = abs(ours.value / theirs.value - 1).max()
    assert gap < 0.04, gap  # each ratio has a Monte Carlo error of 0.01
    return Speed(
        "Moving-block bootstrap of a 500 × 10 mean, 10,000 draws",
        "arch",
        ours.first,
        ours.warm,
        theirs.warm,
        f"standard errors within {gap:.1%}",
        target=3,
    )


def speed_hommel() -> Speed:
    from statsmodels.stats.multitest import multipletests

    p = _pvalues(1000, 100)
    ours = timed(lambda: jaxdfm.adjust_pvalues(p, "hommel"), 5)
    theirs = timed(lambda: np.array([multipletests(family, method="hommel")[1] for family in p]), 1)
    gap = abs(ours.value - theirs.value).max()
    assert gap < 1e-12, gap
    job = "Hommel on 1,000 families of 100"
    return Speed(job, "statsmodels", ours.first, ours.warm, theirs.warm, f"within {gap:.0e}", target=20)


def scale_million_pvalues() -> None:
    """Holm, BH, BY and two-stage BH on one family of 1,000,000 p-values"""
    p = _pvalues(1_000_000)
    holm, bh, by, two_stage = (
        jaxdfm.adjust_pvalues(p, name) <= 0.05 for name in ("holm", "bh", "by", "two-stage")
    )
    assert 0 < holm.sum() < by.sum() < bh.sum() < two_stage.sum()


def scale_hommel() -> None:
    """Hommel on one family of 100,000 p-values"""
    p = _pvalues(100_000)
    hommel = jaxdfm.adjust_pvalues(p, "hommel")
    assert (p <= hommel).all() and (hommel <= jaxdfm.adjust_pvalues(p, "hochberg") + 1e-12).all()


def _bootstrap(scheme: str, N: int, T: int, draws: int, method: str | None = None) -> Job:
    x = _normal(T, N)
    return lambda: jaxdfm.bootstrap(_mean, x, scheme, draws).confidence_interval(method=method)


def _adjust(method: str, N: int) -> Job:
    return partial(jaxdfm.adjust_pvalues, _pvalues(N), method)


def _romano_wolf(N: int, draws: int) -> Job:
    values = abs(_normal(draws + 1, N))
    return partial(jaxdfm.romano_wolf, values[0], values[1:])


def _chi_square(N: int, draws: int) -> Job:
    df = 1 + np.arange(N) % 8
    return lambda: jaxdfm.multivariate_chi_square(df, "ar1", rho=0.5, draws=draws).quantile()


_SIZES = {"N": 10, "T": 500, "draws": 4999}
GROWTH = {
    "bootstrap, iid with BCa": (partial(_bootstrap, "iid", method="bca"), _SIZES),
    "bootstrap, stationary": (partial(_bootstrap, "stationary"), _SIZES),
    "bootstrap, wild": (partial(_bootstrap, "wild"), _SIZES),
    "bootstrap, subsample": (partial(_bootstrap, "subsample"), _SIZES),
    "adjust_pvalues, BH": (partial(_adjust, "bh"), {"N": 100_000}),
    "adjust_pvalues, Hommel": (partial(_adjust, "hommel"), {"N": 10_000}),
    "romano_wolf": (_romano_wolf, {"N": 500, "draws": 1999}),
    "multivariate_chi_square": (_chi_square, {"N": 10, "draws": 50_000}),
}


def float32_decisions() -> list[tuple[str, int, int]]:
    def compare(description: str, decide: Callable[[str], Any]) -> tuple[str, int, int]:
        differing = np.not_equal(decide("float32"), decide("float64"))
        return description, int(differing.sum()), differing.size

    def excludes_zero(dtype: str) -> np.ndarray:
        result = jaxdfm.bootstrap(_mean, _normal(100, 1000) + 0.2, draws=999, dtype=dtype)
        low, high = result.confidence_interval(method="bca")
        return (low > 0) | (high < 0)

    p = _pvalues(1000, 100)
    return [
        compare(
            "Hommel rejects at 5%", lambda dtype: jaxdfm.adjust_pvalues(p, "hommel", dtype=dtype) <= 0.05
        ),
        compare("BH rejects at 5%", lambda dtype: jaxdfm.adjust_pvalues(p, "bh", dtype=dtype) <= 0.05),
        compare("A 95% BCa interval for a mean excludes 0", excludes_zero),
    ]
