"""Tests of whether lagged cross-correlations are symmetric, as an exact factor model implies."""

from numbers import Real
from typing import Any

import numpy as np

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, warn
from jaxdfm._runtime import Seed, as_key, precision, progress_bar, require_memory, to_numpy
from jaxdfm.analysis._panel import as_panel, refuse_duplicates, warn_unsuitable
from jaxdfm.analysis._scaling import scaled
from jaxdfm.analysis._symmetry_result import Evidence, SymmetryTest
from jaxdfm.core import symmetry as core

__all__ = ["SymmetryTest", "symmetry_test"]

_DEFAULT_DRAWS = {"sign-flip": 999, "bootstrap": 100, "analytic": None, "wald": None}
_WALD_LIMIT = 3000
# With fewer blocks, too few sign patterns exist for a small p-value.
_FEWEST_FLIPPED_BLOCKS = 8
_FEWEST_BLOCKS = 4
_BYTES_PER_SCORE = 40


def symmetry_test(
    x: Any,
    lags: int = 3,
    calibration: str = "sign-flip",
    level: float = 0.05,
    seed: Seed = 0,
    *,
    draws: int | None = None,
    block_length: int | None = None,
    dependence: str | float | None = None,
    dtype: str = "float64",
) -> SymmetryTest:
    """Test whether any series leads another, which an exact factor model rules out.

    If the factors are uncorrelated with one another and act without lags, then corr(x_it, x_j,t−ℓ) =
    corr(x_jt, x_i,t−ℓ). This is tested for all pairs of series and ℓ = 1 … ``lags`` at once. No model is
    fitted.

    Parameters
    ----------
    x
        Periods × series: a DataFrame or an array, stationary and without gaps.
    lags
        The longest lag, at most a quarter of the periods.
    calibration
        ``"sign-flip"`` compares the largest standardised asymmetry with its distribution under random signs
        on blocks of periods. ``"bootstrap"``, the paper's, and ``"analytic"`` compare it with a Gumbel law,
        using block-bootstrap or Bartlett standard errors. ``"wald"`` is the paper's χ² test, for at most
        3,000 pairs times lags.
    level
        The level of the test, and the chance that ``pairs`` lists any pair wrongly.
    seed
        An integer or a JAX key.
    draws
        Sign patterns (999 by default) or bootstrap resamples. Their default, the paper's 100, rejects too
        often from about 20 series on; 1,000 are enough.
    block_length
        Periods in a block or in the lag window. By default the cube root of the number of periods, rounded
        up.
    dependence
        Adjusts the Gumbel law of ``"bootstrap"`` and ``"analytic"`` for correlated scores: ``"mean"`` (the
        paper's τ_a), ``"median"`` (τ_b), ``"eigenvalue"`` (τ_c), or τ itself.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    SymmetryTest
        The ``pvalue``, whether symmetry is ``rejected``, and the ``pairs`` in which one series leads.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis. The sign flips are jaxdfm's own.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> test = jaxdfm.symmetry_test(demo_panel(0))  # x08 and x17 are a month late
    >>> test.rejected, test.pvalue
    (True, 0.001)
    """
    calibration = choice("calibration", calibration, _DEFAULT_DRAWS)
    lags, level, key = integer("lags", lags), fraction("level", level), as_key(seed)
    dependence = _checked_dependence(dependence, calibration)
    draws = _checked_draws(draws, calibration, level, dependence)
    panel = as_panel(x, min_periods=16, min_series=2)
    periods, count = panel.values.shape
    length = _checked_block_length(block_length, calibration, periods, lags)
    _check_size(calibration, periods, count, lags, draws or 0)
    refuse_duplicates(panel)
    warn_unsuitable(panel)

    values = scaled(panel.values, True, np.dtype(float)).values
    with precision(dtype) as real:
        y = values.astype(real, copy=False)
        if calibration == "wald":
            evidence = _wald(y, lags, length)
        else:
            evidence = _maximum(key, y, lags, calibration, length, draws or 0, dependence)
    return SymmetryTest._from(evidence, panel._replace(values=values), calibration, level, length, draws)


def _wald(y: Any, lags: int, window: int) -> Evidence:
    found = to_numpy(core.wald(y, lags, window))
    if found.singular:
        raise InputError(
            "The Wald test's covariance matrix is singular: some series are combinations of others, or "
            "there are too few periods for so many series. Use calibration='sign-flip'."
        )
    return Evidence(found.scores, found.statistic, found.pvalue)


def _maximum(
    key: Any, y: Any, lags: int, calibration: str, length: int, draws: int, dependence: Any
) -> Evidence:
    found: core.Scores | core.SignFlips
    with progress_bar("Symmetry test, percent", 100) as advance:

        def progress(share: Any) -> None:
            advance(100 * share)

        if calibration == "sign-flip":
            found = core.sign_flips(key, y, lags, length, draws, progress=progress)
        elif calibration == "bootstrap":
            found = core.bootstrap_scores(key, y, lags, length, draws, progress=progress)
        else:
            found = core.analytic_scores(y, lags, length, progress=progress)
    if found.unresolved:
        warn(
            f"{found.unresolved} of {found.scores.size} asymmetries have a standard error of zero within "
            "rounding and count as symmetric. Look for series that are nearly copies of each other, or "
            "deterministic" + (", or use dtype='float64'." if y.dtype == np.float32 else ".")
        )
    scores = np.asarray(found.scores)
    if isinstance(found, core.SignFlips):
        statistic, pvalue = to_numpy(core.flip_test(found))
        return Evidence(scores, statistic, pvalue, np.asarray(found.maxima), -(-len(y) // length))
    tau: Any = None
    if isinstance(dependence, str):
        tau = np.asarray(getattr(core.dependence(key, y, lags, length, draws), dependence))
    elif dependence is not None:
        tau = np.full((2, lags), dependence)
    statistic, pvalue = to_numpy(core.gumbel_test(found.scores, tau))
    return Evidence(scores, statistic, pvalue, dependence=tau)


def _checked_dependence(dependence: Any, calibration: str) -> str | float | None:
    if dependence is None:
        return None
    if calibration not in ("bootstrap", "analytic"):
        raise InputError(
            f"calibration={calibration!r} already allows for dependence between pairs. Leave dependence "
            "unset, or use calibration='bootstrap' or 'analytic'."
        )
    if isinstance(dependence, str) and dependence in core.Dependence._fields:
        return dependence
    if isinstance(dependence, Real) and not isinstance(dependence, bool) and 0 <= float(dependence) < 1:
        return float(dependence)
    raise InputError(
        "dependence must be 'mean' (τ_a), 'median' (τ_b), 'eigenvalue' (τ_c) or a number in [0, 1), "
        f"not {dependence!r}."
    )


def _checked_draws(draws: Any, calibration: str, level: float, dependence: Any) -> int | None:
    default = _DEFAULT_DRAWS["bootstrap" if isinstance(dependence, str) else calibration]
    if default is None:
        if draws is not None:
            raise InputError(f"calibration={calibration!r} makes no draws. Leave draws unset.")
        return None
    draws = default if draws is None else integer("draws", draws, 2)
    if calibration == "sign-flip" and 1 / (1 + draws) > level:
        raise InputError(
            f"With {draws} draws no p-value can reach the level {level:g}. "
            f"Set draws to at least {np.ceil(1 / level) - 1:.0f}."
        )
    return int(draws)


def _checked_block_length(block_length: Any, calibration: str, periods: int, lags: int) -> int:
    if lags > periods // 4:
        raise InputError(
            f"lags={lags} is too long for {periods} periods. Use lags of at most {periods // 4}, or a "
            "longer sample."
        )
    blocks = _FEWEST_FLIPPED_BLOCKS if calibration == "sign-flip" else _FEWEST_BLOCKS
    longest = (periods - lags) // blocks
    if block_length is None:
        return min(core.default_block_length(periods), longest)
    if integer("block_length", block_length) > longest:
        raise InputError(
            f"block_length={block_length} is too long for {periods} periods: calibration={calibration!r} "
            f"needs {blocks} blocks. Use a block_length of at most {longest}, or leave it unset."
        )
    return int(block_length)


def _check_size(calibration: str, periods: int, count: int, lags: int, draws: int) -> None:
    scores = lags * count * (count - 1) // 2
    needed = _BYTES_PER_SCORE * scores + 48 * periods * count + 64 * lags * draws
    if calibration == "wald":
        if scores > _WALD_LIMIT:
            raise InputError(
                f"The Wald test of {count} series at {lags} lags has {scores:,} restrictions, and its limit "
                f"is {_WALD_LIMIT:,}. Use calibration='sign-flip', which has no such limit."
            )
        needed += 32 * scores**2 + 16 * count**4
    require_memory(needed, f"The symmetry test of {count:,} series", "Use fewer series, lags or draws.")
