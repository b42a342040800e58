"""The bootstrap of any statistic: compiled if JAX can trace it, and otherwise in Python."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import jax
import numpy as np

from jaxdfm._arguments import integer
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._runtime import Seed, as_key, precision
from jaxdfm.analysis.bootstrap._data import as_data, first_gap, rows
from jaxdfm.analysis.bootstrap._draws import Draws
from jaxdfm.analysis.bootstrap._job import Job
from jaxdfm.analysis.bootstrap._layout import Layout, flatten
from jaxdfm.analysis.bootstrap._program import OnData, Program
from jaxdfm.analysis.bootstrap._python import prepared
from jaxdfm.analysis.bootstrap._result import BootstrapResult
from jaxdfm.analysis.bootstrap._scheme import check_options, make_plan
from jaxdfm.core.resample import BLOCKS, MODELLED, samples_of

__all__ = ["BootstrapResult", "bootstrap"]


def bootstrap(
    statistic: Callable[..., Any],
    x: Any,
    scheme: str = "iid",
    draws: int | None = None,
    block_length: float | None = None,
    seed: Seed = 0,
    *,
    weights: str | None = None,
    fitted: Any = None,
    sampler: Callable[..., Any] | None = None,
    size: int | None = None,
    rate: float | Callable[[float], float] | None = None,
    under_null: bool = False,
    standard_error: Callable[..., Any] | None = None,
    inner_draws: int = 100,
    labels: Iterable[Hashable] | None = None,
    dtype: Any = "float64",
    paired: bool | None = None,
    compiled: bool | None = None,
) -> BootstrapResult:
    """Estimate the standard error, bias and distribution of any statistic by resampling.

    Parameters
    ----------
    statistic
        A function of the data that returns a number, an array, or a dict or tuple of them. One that is
        written with ``jax.numpy`` is compiled. One in NumPy, SciPy or pandas runs on a slower path, with a
        warning.
    x
        An array or DataFrame with a row for each observation, or a tuple or dict of them. A tuple is spread
        over the arguments of ``statistic``, unless it takes just one.
    scheme
        ``"iid"``; for time series ``"moving"``, ``"circular"`` or ``"stationary"`` blocks; around a fitted
        model ``"wild"`` or ``"residual"``; ``"parametric"``; or with fewer rows ``"m-out-of-n"``,
        ``"subsample"`` or, for time series, ``"contiguous-subsample"``.
    draws
        The number of replicates. By default 9,999, or every window of contiguous subsampling.
    block_length
        For the block schemes, by default the Politis–White length. The wild and residual schemes keep blocks
        together if it is given.
    seed
        An integer or a JAX key.
    weights
        ``"rademacher"`` (the default), ``"mammen"`` or ``"gaussian"``, for the wild scheme.
    fitted
        For the wild and residual schemes, the fitted values of the first array of ``x``, or a function of the
        data that gives them. By default, least squares on a constant and the others.
    sampler
        For the parametric scheme, ``sampler(key, x)`` or ``sampler(key)`` draws data like ``x``.
    size
        Rows in a smaller replicate. By default n^(2/3), or √n for contiguous subsampling.
    rate
        The statistic's rate of convergence, as an exponent of n (default 0.5) or a function of n.
    under_null
        Says that ``fitted`` or ``sampler`` imposes a null hypothesis. P-values then compare the estimate with
        the replicates as they are, and there are no intervals.
    standard_error
        A function like ``statistic`` that gives its standard errors, for studentising.
    inner_draws
        Draws of the nested bootstrap that studentises if ``standard_error`` is not given.
    labels
        A name for each component, for tables and plots.
    dtype
        ``"float64"`` or ``"float32"``.
    paired
        Whether the rows of the items of ``x`` belong together. If not, each item is a sample that is
        resampled on its own. By default, items of equal length are paired, and unequal ones are not.
    compiled
        True gives ``statistic``, ``standard_error`` and ``fitted`` JAX arrays, and refuses what JAX cannot
        trace. False calls them in Python on NumPy arrays or DataFrames, without a warning.

    Returns
    -------
    BootstrapResult
        ``estimate``, ``standard_error``, ``bias`` and ``replicates`` in the structure of the statistic, with
        `confidence_interval` and `pvalue`.

    References
    ----------
    Lee (2020), *Introduction to Econometrics II: Recitation 8*, for the schemes. Politis and Romano (1994)
    for the stationary bootstrap, and Politis and White (2004) for the block length.

    Examples
    --------
    This series is autocorrelated, so resampling single periods understates the error of its mean.

    >>> import jax.numpy as jnp
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> for scheme in ["iid", "stationary"]:
    ...     result = jaxdfm.bootstrap(jnp.mean, x["x04"], scheme, draws=999)
    ...     print(f"{scheme}: {result.standard_error:.2f}")
    iid: 0.06
    stationary: 0.10
    """
    options = {"block_length": block_length, "weights": weights, "fitted": fitted, "sampler": sampler}
    options |= {"size": size, "rate": rate}
    check_options(scheme, options)
    if under_null and fitted is None and sampler is None:
        raise InputError("under_null=True needs fitted= or sampler= to impose the null hypothesis.")
    inner_draws = integer("inner_draws", inner_draws, 2)
    for name, value in (("paired", paired), ("compiled", compiled)):
        if not isinstance(value, bool | None):
            raise InputError(f"{name} must be True, False or None, not {value!r}.")
    with precision(dtype) as resolved:
        function = OnData("statistic", statistic, resolved)
        ordered = scheme in (*BLOCKS, "contiguous-subsample") or block_length is not None
        given, key = as_data(x, resolved, ordered=ordered, paired=paired), as_key(seed)
        if scheme in MODELLED:
            (response, *others), structure = jax.tree.flatten(given.arrays)
            given = given._replace(
                arrays=jax.tree.unflatten(structure, [response.astype(resolved, copy=False), *others])
            )
        data, plan = (
            given.arrays,
            make_plan(scheme, given, draws, key, resolved, options | {"compiled": compiled}),
        )
        program, error = prepared(function, data, given.forms, compiled), None
        layout = Layout.of(program.output, getattr(program, "labels", None) if labels is None else labels)
        if standard_error is not None:
            error = prepared(OnData("standard_error", standard_error, resolved), data, given.forms, compiled)
            if error.output != program.output:
                raise InputError("standard_error must return the same structure and shapes as statistic.")
        estimate = flatten(program.evaluate(data))
        _check_estimate(estimate, data, layout)
        job = Job(function, program, data, plan, key, inner_draws)
        values = job.replicates(error)
        errors = None if error is None else (flatten(error.evaluate(data)), values[:, 1])
    description = plan.description
    if given.independent and scheme != "parametric":
        description += f" The samples, of {listed(map(rows, samples_of(data)[0]))} rows, are resampled apart."
    result = BootstrapResult(
        scheme=scheme,
        block_length=np.asarray(plan.scheme.block_length).item() if scheme in BLOCKS else block_length,
        size=plan.scheme.size,
        scale=plan.scale,
        under_null=bool(under_null),
        compiled=isinstance(program, Program),
        _description=description,
        _layout=layout,
        _draws=Draws(estimate, values[:, 0], errors, plan.pivot_scale, job),
    )
    if result.failed:
        warn(result._failure_note(), ConvergenceWarning)
    if scheme == "parametric" and result._draws.constant.all():
        warn("All replicates are equal. The sampler must draw with jax.random from the key that it is given.")
    return result


def _check_estimate(estimate: np.ndarray, data: Any, layout: Layout) -> None:
    undefined = ~np.isfinite(estimate)
    if not undefined.any():
        return
    problem = f"The statistic is NaN or infinite on x itself, in {listed(layout.labels[undefined])}."
    if gap := first_gap(data):
        raise InputError(
            f"{problem} There is a NaN in {gap}: remove it, or skip it in the statistic, as jnp.nanmean does."
        )
    if undefined.all():
        raise InputError(f"{problem} Check statistic(x) before bootstrapping it.")
    warn(f"{problem} Results for these components are NaN.")
