"""Turning the options of `bootstrap` into a checked scheme."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import InputError, listed
from jaxdfm.analysis.block_length import block_lengths
from jaxdfm.analysis.bootstrap._data import Data, as_array, first_gap, rows
from jaxdfm.analysis.bootstrap._program import OnData, Program, accepts
from jaxdfm.analysis.bootstrap._python import Interpreted, prepared
from jaxdfm.core.resample import (
    BLOCKS,
    MODELLED,
    SCHEMES,
    SMALLER,
    WEIGHTS,
    Scheme,
    default_size,
    least_squares_fit,
    rescaling,
    samples_of,
)

DEFAULT_DRAWS = 9999
_USED_BY = {
    "block_length": (*BLOCKS, *MODELLED),
    "weights": ("wild",),
    "fitted": MODELLED,
    "sampler": ("parametric",),
    "size": SMALLER,
    "rate": SMALLER,
}


class Plan(NamedTuple):
    """A scheme, with what its replicates mean."""

    scheme: Scheme
    draws: int
    description: str = ""
    scale: float = 1.0  # takes θ* − θ̂ to the size of the whole sample
    pivot_scale: float = 1.0  # the same for studentised deviations
    refit: Callable[..., Any] | None = None  # gives a replicate's fitted values
    nestable: bool = True  # whether a replicate can itself be bootstrapped


def check_options(name: str, options: dict[str, Any]) -> None:
    """Refuse an option that the scheme would ignore."""
    choice("scheme", name, SCHEMES)
    for option, value in options.items():
        if value is not None and name not in _USED_BY[option]:
            raise InputError(
                f"{option}= is for the schemes {listed(map(repr, _USED_BY[option]))}, not for {name!r}."
            )


def make_plan(
    name: str, given: Data, draws: int | None, key: jax.Array, dtype: np.dtype, options: dict[str, Any]
) -> Plan:
    """The plan for checked data."""
    data, scheme = given.arrays, Scheme(name, independent=given.independent)
    if given.independent and name in (*MODELLED, *SMALLER):
        raise InputError(
            f"scheme={name!r} needs paired arrays with the same number of rows. Independent samples take "
            "'iid', the block schemes or 'parametric'."
        )
    plan = Plan(scheme, DEFAULT_DRAWS if draws is None else integer("draws", draws, 2))
    if name in BLOCKS:
        return _blocks(plan, data, dtype, options["block_length"])
    if name in MODELLED:
        return _modelled(plan, given, dtype, options)
    if name in SMALLER:
        return _smaller(plan, rows(data), options["size"], options["rate"], every_window=draws is None)
    if name == "parametric":
        return _parametric(plan, data, key, options["sampler"])
    return plan._replace(description="Rows are drawn independently, which ignores serial dependence.")


def _blocks(plan: Plan, data: Any, dtype: np.dtype, given: Any) -> Plan:
    periods, stationary = rows(data), plan.scheme.name == "stationary"
    automatic = given is None or (isinstance(given, str) and given == "auto")
    if automatic:
        samples = map(jax.tree.leaves, samples_of(data)[0] if plan.scheme.independent else [data])
        columns = (np.hstack([array.reshape(len(array), -1) for array in sample]) for sample in samples)
        lengths = [float(block_lengths(each, dtype).for_scheme(plan.scheme.name)) for each in columns]
        longest = min(max(lengths), periods / 2)
        given = float(longest) if stationary else int(longest)
    length = _block_length(given, periods, whole=not stationary)
    source = ", the longest that the Politis–White rule gives for any column" if automatic else ""
    return plan._replace(
        scheme=replace(plan.scheme, block_length=length),
        description=f"Blocks have {'mean ' if stationary else ''}length {length:.4g}{source}.",
    )


def _block_length(given: Any, periods: int, *, whole: bool = True) -> float:
    if not whole and (isinstance(given, bool) or not isinstance(given, Real) or not float(given) >= 1):
        raise InputError(f"block_length must be a number of at least 1, not {given!r}.")
    length = integer("block_length", given) if whole else float(given)
    if length > periods / 2:
        raise InputError(
            f"block_length={given} is too long for {periods} rows, which must hold two blocks. Choose at "
            f"most {periods // 2}, or leave it out for the default."
        )
    return length


def _modelled(plan: Plan, given: Data, dtype: np.dtype, options: dict[str, Any]) -> Plan:
    data, (fitted, weights, block_length) = (
        given.arrays,
        (options[n] for n in ("fitted", "weights", "block_length")),
    )
    name, response = plan.scheme.name, jax.tree.leaves(data)[0]
    if isinstance(data, dict) and len(data) > 1:
        raise InputError(f"scheme={name!r} redraws the response alone. Pass x=(response, regressors, ...).")
    refit: Callable[..., Any] | None = None
    if fitted is None:
        _refuse_regressors_first(name, data)
        if gap := first_gap(data):
            raise InputError(f"Least squares cannot fit the NaN in {gap}. Remove it, or pass fitted=.")
        refit, values = least_squares_fit, np.asarray(least_squares_fit(data))
        alone = len(jax.tree.leaves(data)) == 1
        source = "the mean" if alone else "least squares of the first array on a constant and the others"
    elif callable(fitted):
        model = prepared(OnData("fitted", fitted, dtype), data, given.forms, options["compiled"])
        values, source = model.evaluate(data), "the given model"
        refit = None if isinstance(model, Interpreted) else model
    else:
        values, source = as_array("fitted", fitted, dtype).astype(dtype), "the given fitted values"
    if (
        getattr(values, "shape", None) != response.shape
        or (np.isfinite(response) > np.isfinite(values)).any()
    ):
        raise InputError(f"fitted must give a finite array of the response's shape, {response.shape}.")
    length = 1 if block_length is None else _block_length(block_length, len(response))
    weights = choice("weights", "rademacher" if weights is None else weights, WEIGHTS)
    action = f"multiplied by {weights.capitalize()} weights" if name == "wild" else "centred and redrawn"
    return plan._replace(
        scheme=replace(plan.scheme, fitted=values, weights=weights, block_length=length),
        description=f"Residuals from {source} are {action}{f' in blocks of {length}' if length > 1 else ''}.",
        refit=refit,
        nestable=refit is not None,
    )


def _refuse_regressors_first(name: str, data: Any) -> None:
    """The order (X, y) is as common as (y, X), and would redraw the regressors without any sign of it."""
    first, *others = jax.tree.leaves(data)
    if first.ndim > 1 and len(others) == 1 and others[0].ndim == 1:
        raise InputError(
            f"scheme={name!r} redraws the first array of x, but a matrix followed by a vector looks like "
            "(regressors, response). Pass x=(response, regressors). If the matrix is the response, give the "
            "regressor as a column, regressor[:, None], or pass fitted=."
        )


def _smaller(plan: Plan, periods: int, size: Any, rate: Any, *, every_window: bool) -> Plan:
    name = plan.scheme.name
    size = default_size(name, periods) if size is None else integer("size", size)
    if size >= periods:
        raise InputError(f"size must be below the {periods} rows of x, not {size}. For all, use 'iid'.")
    windows = periods - size + 1
    exhaustive = name == "contiguous-subsample" and every_window and windows <= plan.draws
    scheme = replace(plan.scheme, size=size, exhaustive=exhaustive)
    scale, pivot_scale = rescaling(scheme, periods, partial(_rate, 0.5 if rate is None else rate))
    description = (
        f"Replicates have {size} of {periods} rows{', one for every window' if exhaustive else ''}; their "
        f"deviations from the estimate are multiplied by {scale:.4g}."
    )
    return Plan(
        scheme, windows if exhaustive else plan.draws, description, scale, pivot_scale, nestable=False
    )


def _rate(rate: Any, count: float) -> float:
    if callable(rate):
        value = float(rate(count))
    else:
        value = count ** float(rate) if isinstance(rate, Real) and 0 < float(rate) <= 10 else math.nan
    if not 0 < value < math.inf:
        raise InputError(
            f"rate must be a positive exponent (0.5 for √n) or a positive function of n, not {rate!r}."
        )
    return value


@dataclass(frozen=True)
class _KeyOnly:
    sampler: Callable[..., Any]

    def __call__(self, key: jax.Array, _: Any) -> Any:
        return self.sampler(key)


def _parametric(plan: Plan, data: Any, key: jax.Array, sampler: Any) -> Plan:
    if not callable(sampler):
        raise InputError("scheme='parametric' needs sampler=, a function (key, x) that draws a data set.")
    # In `lambda key, mean=mean: ...` the second argument is not meant for the data.
    reads_data = not accepts(sampler, 1)
    program = Program.of("sampler", sampler if reads_data else _KeyOnly(sampler), key, data)
    drawn, given = (jax.tree.map(lambda leaf: leaf.shape, tree) for tree in (program.output, data))
    if drawn != given:
        raise InputError(f"sampler must return data shaped like x, {given}, but returns {drawn}.")
    return plan._replace(
        scheme=replace(plan.scheme, sampler=program),
        description="Data are drawn from the given sampler.",
        nestable=reads_data,
    )
