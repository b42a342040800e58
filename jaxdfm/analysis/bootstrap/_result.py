"""What a bootstrap gives: standard errors, bias, intervals and p-values."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._plots import bootstrap as plots
from jaxdfm.analysis._result import Result, takes_axes_first
from jaxdfm.analysis.bootstrap._draws import Draws
from jaxdfm.analysis.bootstrap._layout import Layout
from jaxdfm.analysis.multitest import adjust_pvalues
from jaxdfm.analysis.stepdown import marginal_pvalues, romano_wolf
from jaxdfm.core import multitest, resample
from jaxdfm.core.resample import pivots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = ("percentile", "basic", "normal", "studentized", "bca", "simultaneous")
_SPELLINGS = {"studentised": "studentized", "BCa": "bca"}
_FOLDS = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResult(Result):
    """A bootstrap distribution, from `bootstrap`.

    Values have the structure, shapes and units of the statistic. Each number in it is a component.

    Attributes
    ----------
    estimate
        The statistic of the data.
    standard_error
        The standard deviation of the replicates, times ``scale``.
    bias
        The mean of the replicates less the estimate, times ``scale``. NaN under a null hypothesis.
    bias_corrected
        The estimate less its bias.
    replicates
        The statistic of each replicate, on a new first axis and not rescaled. NaN where it failed.
    constant
        Whether a component is the same in all replicates, up to rounding.
    draws
        The number of replicates.
    failed
        How many have a NaN or infinite component. Their other components are still used.
    scheme
        How replicates were drawn.
    block_length
        The length used, or its mean for the stationary scheme; None without blocks.
    size
        The rows in a replicate, where they are fewer than in the data; else None.
    scale
        What deviations from the estimate are multiplied by to stand for the whole sample. It is 1 unless
        replicates have fewer rows.
    under_null
        Whether the replicates were drawn under a null hypothesis.
    compiled
        Whether the statistic was compiled. If not, it ran in Python on one replicate at a time.

    References
    ----------
    Lee (2020), *Introduction to Econometrics II: Recitation 8*.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x = demo_panel(0)
    >>> result = jaxdfm.bootstrap(jnp.mean, x["x04"], "stationary", draws=999, block_length=10)
    >>> print(f"{result.estimate:.2f} ({result.standard_error:.2f}) from {result.draws} draws")
    0.15 (0.10) from 999 draws
    """

    scheme: str
    block_length: float | None
    size: int | None
    scale: float
    under_null: bool
    _description: str
    _layout: Layout
    _draws: Draws
    compiled: bool = True

    @property
    def estimate(self) -> Any:
        """The statistic of the data."""
        return self._layout.unflatten(self._draws.estimate.copy())

    @property
    def replicates(self) -> Any:
        """The statistic of each replicate, on a new first axis and not rescaled. NaN where it failed."""
        return self._layout.unflatten(self._draws.values.copy())

    @property
    def draws(self) -> int:
        """The number of replicates."""
        return len(self._draws.values)

    @property
    def failed(self) -> int:
        """Replicates with a NaN or infinite component. Their other components are still used."""
        return int(self._draws.failures.any(axis=1).sum())

    @property
    def constant(self) -> Any:
        """Whether a component is the same in all replicates, up to rounding."""
        return self._layout.unflatten(self._draws.constant.copy())

    @property
    def standard_error(self) -> Any:
        """The standard deviation of the replicates, times ``scale``."""
        return self._layout.unflatten(self.scale * self._draws.spread)

    @property
    def bias(self) -> Any:
        """The mean of the replicates minus the estimate, times ``scale``. NaN under a null hypothesis."""
        return self._layout.unflatten(self._bias())

    @property
    def bias_corrected(self) -> Any:
        """The estimate minus its bias."""
        return self._layout.unflatten(self._draws.estimate - self._bias())

    def confidence_interval(self, level: float = 0.95, method: str | None = None) -> tuple[Any, Any]:
        """A confidence interval for each component.

        Parameters
        ----------
        level
            The coverage aimed at.
        method
            ``"percentile"``, ``"basic"``, ``"normal"``, ``"studentized"``, ``"bca"`` (iid scheme only), or
            ``"simultaneous"`` for a band that covers all components at once. By default percentile, or basic
            where replicates have fewer rows than the data.

        Returns
        -------
        tuple
            The lower and the upper ends, each shaped like the statistic. A constant component gets its
            estimate for both.

        Examples
        --------
        >>> import jax.numpy as jnp
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> result = jaxdfm.bootstrap(jnp.mean, x["x04"], "stationary", draws=999, block_length=10)
        >>> low, high = result.confidence_interval(0.9)
        >>> print(f"{low:.2f} to {high:.2f}")
        -0.01 to 0.31
        """
        level = fraction("level", level)
        method = self._default_method() if method is None else method
        method = choice("method", _SPELLINGS.get(str(method), method), _METHODS)
        if self.under_null:
            raise InputError("Replicates drawn under a null hypothesis give p-values, not intervals.")
        if method == "bca" and self.scheme != "iid":
            raise InputError(
                f"BCa rests on a jackknife of iid rows, so it is not valid for scheme={self.scheme!r}. "
                "Use method='studentized' or 'basic'."
            )
        low, high = self._interval(level, method)
        if (lost := np.isnan(low + high) & (self._draws.spread > 0)).any():
            warn(
                f"The {method} interval is undefined for {listed(self._layout.labels[lost])}: replicates lie "
                "on one side of the estimate, or standard errors are not positive. Try method='basic'.",
                ConvergenceWarning,
            )
        if method != "normal" and (self.draws + 1) * (1 - level) < 2 - 1e-9:
            warn(f"{self.draws} draws are too few to find the ends of a {level:.4g} interval. Use more.")
        return self._layout.unflatten(low), self._layout.unflatten(high)

    def pvalue(
        self,
        null: Any = 0.0,
        alternative: str = "two-sided",
        *,
        studentized: bool | None = None,
        adjust: str | None = None,
    ) -> Any:
        """Test each component against a value.

        The p-value is (1 + count) / (1 + draws), counting the replicates that are at least as extreme as the
        data. θ̂ − null is compared with θ* − θ̂, or with θ* − null if replicates were drawn under the null.

        Parameters
        ----------
        null
            The value under the null hypothesis: a number, or values shaped like the statistic.
        alternative
            ``"two-sided"``, ``"greater"`` or ``"less"``.
        studentized
            Divide each deviation by its own standard error. By default, if `bootstrap` was given
            ``standard_error``.
        adjust
            ``"romano-wolf"`` or a method of `adjust_pvalues`, to treat the components as a family.

        Returns
        -------
        Any
            P-values shaped like the statistic. A constant component is not a test, and gets NaN.

        Examples
        --------
        >>> import jax.numpy as jnp
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> result = jaxdfm.bootstrap(jnp.mean, x["x04"], "stationary", draws=999, block_length=10)
        >>> print(f"{result.pvalue(0):.2f}, {result.pvalue(1):.3f}")
        0.14, 0.001
        """
        fold = _FOLDS[choice("alternative", alternative, _FOLDS)]
        if adjust is not None:
            choice("adjust", adjust, ("romano-wolf", *multitest.METHODS))
        draws = self._draws
        null = self._layout.flatten("null", null).astype(draws.estimate.dtype)
        deviations = draws.values - (null if self.under_null else draws.estimate)
        if draws.has_errors if studentized is None else studentized:
            error, errors = draws.studentizers
        else:
            error, errors = self.scale * draws.spread, draws.spread
        observed = fold(pivots(draws.estimate - null, np.where(draws.constant, np.nan, error)))
        # A discrete statistic ties with its replicates, and rounding must not break the tie.
        observed = observed * (1 - 64 * np.finfo(observed.dtype).eps * np.sign(observed))
        simulated = fold(pivots(deviations, errors))
        if adjust == "romano-wolf":
            return self._layout.unflatten(romano_wolf(observed, simulated).adjusted.to_numpy(copy=True))
        pvalues = marginal_pvalues(observed, simulated)
        return self._layout.unflatten(pvalues if adjust is None else adjust_pvalues(pvalues, adjust))

    def to_frame(self) -> pd.DataFrame:
        """The bootstrap as a table.

        Returns
        -------
        DataFrame
            By component: ``estimate``, ``standard_error``, ``bias``, the default 95% interval ``low`` to
            ``high``, whether it is ``constant``, and how many replicates ``failed``. Under a null hypothesis
            there is no bias and no interval.
        """
        draws = self._draws
        table = {"estimate": draws.estimate, "standard_error": self.scale * draws.spread}
        if not self.under_null:
            low, high = self._interval(0.95, self._default_method())
            table |= {"bias": self._bias(), "low": low, "high": high}
        table |= {"constant": draws.constant, "failed": draws.failures.sum(axis=0)}
        return pd.DataFrame(table, self._layout.labels)

    @takes_axes_first
    def plot(
        self, component: Hashable | None = None, *, ax: "Axes | None" = None, kind: str = "auto"
    ) -> "Axes":
        """Draw the distribution of one component, or the intervals of all.

        Parameters
        ----------
        component
            The label of one component, as in `to_frame`. By default, a histogram shows the first.
        ax
            The matplotlib axes to draw on, which may also come first. By default, those of a new figure.
        kind
            The ``"histogram"`` of the replicates, or the 95% ``"intervals"``. ``"auto"`` draws intervals if
            there are several components, none is named, and no null hypothesis was imposed.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        labels = self._layout.labels
        if choice("kind", kind, ("auto", "histogram", "intervals")) == "auto":
            several = component is None and len(labels) > 1 and not self.under_null
            kind = "intervals" if several else "histogram"
        if component is not None and component not in labels:
            raise InputError(f"component must be one of {listed(labels)}; got {component!r}.")
        place = 0 if component is None else labels.get_loc(component)
        if kind == "intervals":
            if self.under_null:
                raise InputError("Replicates drawn under a null hypothesis give p-values, not intervals.")
            table = self.to_frame() if component is None else self.to_frame().iloc[[place]]
            return plots.intervals(ax, table, f"Bootstrap: {self.scheme}")
        ending = " under the null" if self.under_null else " rescaled" if self.size else ""
        row, title = self.to_frame().iloc[place], f"Bootstrap: {self.scheme}{ending}"
        return plots.histogram(ax, self._rescaled()[:, place], row, title, interval=not self.under_null)

    def _default_method(self) -> str:
        return "percentile" if self.size is None else "basic"

    def _bias(self) -> np.ndarray:
        return self._draws.shift * (np.nan if self.under_null else self.scale)

    def _rescaled(self) -> np.ndarray:
        estimate, values = self._draws.estimate, self._draws.values
        return values if self.scale == 1 else estimate + self.scale * (values - estimate)

    def _interval(self, level: float, method: str) -> tuple[np.ndarray, np.ndarray]:
        draws = self._draws
        estimate, values = draws.estimate, np.where(draws.constant, np.nan, self._rescaled())
        with np.errstate(all="ignore"):
            if method == "percentile":
                ends = resample.percentile_interval(values, level)
            elif method == "studentized":
                error, errors = draws.studentizers
                error = np.where(error > 0, error, np.nan)
                ends = resample.studentized_interval(estimate, error, draws.values, errors, level)
            elif method == "bca":
                ends = resample.bca_interval(estimate, values, draws.left_out, level)
            else:
                ends = getattr(resample, f"{method}_interval")(estimate, values, level)
        low, high = (np.where(draws.constant, estimate, end) for end in ends)
        return low, high

    def _headline(self) -> str:
        count = len(self._draws.estimate)
        found = f"{count} components"
        if count == 1:
            found = (
                f"{self._draws.estimate[0]:.4g} with standard error {self.scale * self._draws.spread[0]:.4g}"
            )
        return f"{found}, from {self.draws:,} {self.scheme} draws"

    def _failure_note(self) -> str:
        affected = listed(self._layout.labels[self._draws.failures.any(axis=0)])
        return (
            f"{self.failed:,} of {self.draws:,} replicates failed, with NaN or infinity in {affected}. They "
            "are left out for those components, which may understate the uncertainty."
        )

    def _notes(self) -> list[str]:
        notes = [self._description]
        if not self.compiled:
            notes.append(
                "The statistic ran in Python on one replicate at a time, which is slower than compiled."
            )
        if self.under_null:
            notes.append("Replicates are drawn under the null hypothesis; pvalue() tests it.")
        else:
            notes.append(f"low and high are the 95% {self._default_method()} interval of each component.")
        if self._draws.constant.any():
            notes.append(f"The same in every replicate: {listed(self._layout.labels[self._draws.constant])}.")
        return [*notes, self._failure_note()] if self.failed else notes
