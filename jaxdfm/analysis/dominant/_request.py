"""Checking a request for dominant units, before any kernel runs."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, listed, warn
from jaxdfm._runtime import require_memory
from jaxdfm.analysis._panel import Panel, refuse_duplicates, warn_unit_roots
from jaxdfm.analysis._scaling import Scaled, scaled
from jaxdfm.core.dominant import METHODS, working_bytes

_THRESHOLDING = {"standardize": False, "covariance_level": 0.01, "covariance_exponent": 1.5}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "smt": _THRESHOLDING | {"threshold": "standard", "level": 0.01},
    "sequential": _THRESHOLDING | {"threshold": "standard"},
    "brownlees-mesters": {"standardize": False, "modified": True},
    "parker-sul": {"restandardize": False},
}
_UNEVEN_SCALES = 100


class Request(NamedTuple):
    """A method with all its options. ``max_factors`` is 0 for the method that has none."""

    method: str
    max_factors: int
    options: dict[str, Any]


def checked_request(shape: tuple[int, int], max_factors: Any, method: str, given: dict[str, Any]) -> Request:
    """Fill in the method's defaults, and refuse what it cannot do on a panel of this shape."""
    defaults = _DEFAULTS.get(choice("method", method, METHODS), _THRESHOLDING)
    given = {name: value for name, value in given.items() if value is not None}
    if foreign := [name for name in given if name not in defaults]:
        raise InputError(f"method={method!r} has no option {listed(foreign)}. It has {listed(defaults)}.")
    options = {name: _checked_option(name, value) for name, value in (defaults | given).items()}
    periods, series = shape
    require_memory(working_bytes(periods, series), "Detecting dominant units", "Use fewer series or periods.")
    if method == "brownlees-mesters":
        if periods <= series:
            raise InputError(
                "Brownlees–Mesters inverts the covariance matrix, which needs more periods than series "
                f"(T > N), but there are {periods} periods and {series} series. Use method='smt'."
            )
        return Request(method, 0, options)
    most = min(series, periods - 1) - (2 if method == "parker-sul" else 1)
    if max_factors is None and method != "parker-sul":
        raise InputError(
            f"method={method!r} needs max_factors: at least one more than the number of dominant units and "
            "other factors. jaxdfm.select_factors(x).count + 1 is a natural choice."
        )
    max_factors = min(10, max(1, most // 2)) if max_factors is None else integer("max_factors", max_factors)
    if max_factors > most:
        remedy = f"Use max_factors={most} or fewer." if most > 0 else "The method needs a larger panel."
        raise InputError(
            f"max_factors={max_factors} leaves no noise in {periods} periods of {series} series. {remedy}"
        )
    return Request(method, max_factors, options)


def kernel_input(panel: Panel, request: Request, real: np.dtype) -> Scaled:
    """The panel as the kernel takes it, after the checks that depend on its values."""
    refuse_duplicates(panel)
    warn_unit_roots(panel)
    data = scaled(panel.values, request.options.get("standardize", True), real)
    if data.variance.max() > _UNEVEN_SCALES**2 * data.variance.min():
        warn(
            f"The standard deviation of {panel.series[data.variance.argmax()]} is over {_UNEVEN_SCALES} "
            f"times that of {panel.series[data.variance.argmin()]}. This method compares variances across "
            "series, so it needs them in like units. Rescale them, or pass standardize=True."
        )
    return data


def positive(name: str, value: Any) -> float:
    """``value`` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def _checked_option(name: str, value: Any) -> Any:
    if name == "threshold":
        return choice(name, value, ("standard", "alternative"))
    if name == "covariance_exponent":
        return positive(name, value)
    return fraction(name, value) if name.endswith("level") else bool(value)
