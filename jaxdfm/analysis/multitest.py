"""Multiple testing on p-values, with checks and labels."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, listed
from jaxdfm._runtime import (
    chunk_size,
    is_traced,
    kernel,
    map_batch,
    precision,
    require_memory,
    shared_size,
    untraced,
)
from jaxdfm.analysis._arrays import as_numbers, labelled_like
from jaxdfm.core import multitest

__all__ = ["adjust_pvalues", "simes_pvalue", "step_up_down"]

_OPTIONS: dict[str, tuple[Callable[[str, Any], float], tuple[str, ...]]] = {
    "k": (integer, ("bonferroni", "holm")),
    "proportion": (fraction, ("lehmann-romano", "lehmann-romano-general")),
    "threshold": (fraction, ("storey",)),
    "order": (integer, ("step-up-down",)),
}
_BYTES_PER_PVALUE = 120
_CPU_PVALUES_PER_CHUNK = 2**14


def adjust_pvalues(
    p: Any,
    method: str,
    *,
    k: int | None = None,
    proportion: float | None = None,
    threshold: float | None = None,
    order: int | None = None,
    dtype: Any = "float64",
) -> Any:
    """Adjust p-values for the number of tests: reject at level α where the result is at most α.

    A family of tests lies along the last axis, so each row of a DataFrame is one. A NaN stays NaN and does
    not count as a test.

    Parameters
    ----------
    p
        The p-values, of any shape.
    method
        For the family-wise error rate, ``"bonferroni"``, ``"sidak"``, ``"holm"``, ``"holm-sidak"``,
        ``"hochberg"`` or ``"hommel"``. For the false discovery rate, ``"bh"``, ``"by"``, the adaptive
        ``"storey"`` and ``"two-stage"``, or ``"step-up-down"`` with Simes' critical values. For the false
        discovery proportion, ``"lehmann-romano"`` or, under any dependence, ``"lehmann-romano-general"``.
    k
        Bonferroni and Holm bound the chance of ``k`` or more false rejections. Default 1.
    proportion
        Lehmann–Romano bounds the chance of a larger share of false rejections. Default 0.1.
    threshold
        Storey estimates the number of true nulls from the p-values above it. Default 0.5.
    order
        The rank at which the step-up-down test starts.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    array, Series or DataFrame
        The smallest level at which each hypothesis is rejected, with the shape and labels of ``p``. Under
        ``jit`` or ``vmap`` it is a JAX array in the precision of ``p``, and a value outside [0, 1], which
        cannot raise an error there, makes its family NaN.

    References
    ----------
    Lee (2020), *Introduction to Econometrics II: Recitation 8*. Dickhaus and Pauly, "Simultaneous statistical
    inference in dynamic factor models", section 2.

    Examples
    --------
    >>> import jaxdfm
    >>> import pandas as pd
    >>> p = pd.Series({"output": 0.01, "prices": 0.02, "rates": 0.06})
    >>> jaxdfm.adjust_pvalues(p, "holm").round(3).to_dict()
    {'output': 0.03, 'prices': 0.04, 'rates': 0.06}
    >>> jaxdfm.adjust_pvalues(p, "bh").round(3).to_dict()
    {'output': 0.03, 'prices': 0.03, 'rates': 0.06}
    """
    choice("method", method, multitest.METHODS)
    options = _options(method, k=k, proportion=proportion, threshold=threshold, order=order)
    if is_traced(p, options):
        return multitest.adjust_pvalues(jax.numpy.asarray(p), method, **options)
    values = _pvalues(p)
    if order is not None:
        _check_order(order, values)
    return labelled_like(p, _by_family(_adjust_chunk, values, options, dtype=dtype, method=method))


def simes_pvalue(p: Any, *, dtype: Any = "float64") -> Any:
    """Combine p-values into one, for the hypothesis that every null of a family holds.

    Simes' p-value is min_i m p_(i) / i, for the m p-values in ascending order. It is valid for independent
    and for positively dependent tests.

    Parameters
    ----------
    p
        The p-values, with a family along the last axis. A NaN is not a test.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    float, array or Series
        A p-value for each family, and NaN for one without tests. A DataFrame gives a Series by row.

    References
    ----------
    Dickhaus and Pauly, "Simultaneous statistical inference in dynamic factor models", section 2.

    Examples
    --------
    >>> import jaxdfm
    >>> print(f"{jaxdfm.simes_pvalue([0.03, 0.04, 0.045]):.3f}")
    0.045
    """
    if is_traced(p):
        return multitest.simes_pvalue(jax.numpy.asarray(p))
    adjusted = np.atleast_1d(adjust_pvalues(p, "bh", dtype=dtype))
    least = np.fmin.reduce(adjusted, axis=-1, initial=np.nan)
    return pd.Series(least, p.index) if isinstance(p, pd.DataFrame) else least


def step_up_down(p: Any, critical: Any, order: int, *, dtype: Any = "float64") -> Any:
    """Decide a family of hypotheses by the step-up-down test, with critical values of your own.

    The test starts at the p-value of rank ``order``. If that is at most its critical value, it rejects up to
    the first later one that is not. Otherwise it rejects up to the last earlier one that is.

    Parameters
    ----------
    p
        The p-values, with a family along the last axis. A NaN is not a test, so its family uses one critical
        value less, from the end.
    critical
        One ascending critical value for each rank.
    order
        From 1, the step-down test, to the size of a family, the step-up test.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    array, Series or DataFrame
        Whether each hypothesis is rejected, with the shape and labels of ``p``.

    References
    ----------
    Dickhaus and Pauly, "Simultaneous statistical inference in dynamic factor models", section 2.

    Examples
    --------
    >>> import jaxdfm
    >>> p, critical = [0.02, 0.025, 0.3], [0.05 / 3, 0.1 / 3, 0.05]
    >>> jaxdfm.step_up_down(p, critical, order=1).tolist()
    [False, False, False]
    >>> jaxdfm.step_up_down(p, critical, order=2).tolist()
    [True, True, False]
    """
    if is_traced(p, critical, order):
        return multitest.step_up_down(jax.numpy.asarray(p), jax.numpy.asarray(critical), order)
    values, cutoffs = _pvalues(p), as_numbers("critical", critical)
    size = np.atleast_1d(values).shape[-1]
    if cutoffs.shape != (size,) or not (np.diff(cutoffs, prepend=0, append=1) >= 0).all():
        raise InputError(f"critical must hold {size} ascending values in [0, 1], one for each rank.")
    _check_order(integer("order", order), values)
    padded = np.pad(cutoffs, (0, shared_size(size, 16) - size))
    rejected = _by_family(multitest.step_up_down, values, padded, int(order), dtype=dtype)
    return labelled_like(p, rejected.astype(bool))


@kernel("method")
def _adjust_chunk(p: jax.Array, options: dict[str, Any], *, method: str) -> jax.Array:
    return multitest.adjust_pvalues(p, method, **options)


def _options(method: str, **given: Any) -> dict[str, Any]:
    if method == "step-up-down" and given["order"] is None:
        raise InputError("The step-up-down test needs order=, from 1 (step-down) to the number of tests.")
    options = {}
    for name, value in given.items():
        check, methods = _OPTIONS[name]
        if value is None:
            continue
        if method not in methods:
            raise InputError(f"{name}= applies to {listed(map(repr, methods))}, not to {method!r}.")
        options[name] = value if is_traced(value) else check(name, value)
    return options


def _check_order(order: int, values: np.ndarray) -> None:
    size = np.atleast_1d(values).shape[-1]
    if 0 < size < order:
        raise InputError(f"order is {order}, but a family has {size} p-values. Choose 1 to {size}.")


def _by_family(chunk_kernel: Any, values: np.ndarray, *shared: Any, dtype: Any, **static: Any) -> np.ndarray:
    """Run a kernel that maps families to results of the same shape. Padding is NaN, which is not a test."""
    # Concrete p-values may reach here while a caller's function is being traced.
    with precision(dtype) as resolved, untraced():
        if values.size == 0:
            return values.astype(resolved)
        size = np.atleast_1d(values).shape[-1]
        width = shared_size(size, 16)
        require_memory(_BYTES_PER_PVALUE * width, f"A family of {size:,} p-values", "Split the family.")
        families = np.full((values.size // size, width), np.nan, resolved)
        families[:, :size] = values.reshape(-1, size)
        chunk = chunk_size(_BYTES_PER_PVALUE * width, cpu_limit=max(1, _CPU_PVALUES_PER_CHUNK // width))
        result = map_batch(chunk_kernel, families, *shared, chunk=chunk, **static)
    return result[:, :size].reshape(values.shape)


def _pvalues(p: Any) -> np.ndarray:
    values = as_numbers("p", p)
    if (outside := (values < 0) | (values > 1)).any():
        first = tuple(int(place) for place in np.argwhere(outside)[0])
        labelled = isinstance(p, pd.Series | pd.DataFrame)
        where = [axis[place] for axis, place in zip(p.axes, first, strict=True)] if labelled else first
        raise InputError(
            f"p-values must lie in [0, 1], but p[{listed(where)}] is {float(values[first])!r} "
            f"({outside.sum()} outside in all). Use NaN for a missing test; for test statistics with null "
            "draws, use jaxdfm.romano_wolf."
        )
    return values
