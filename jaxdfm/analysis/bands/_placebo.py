"""How often the tests raise a false alarm on placebos of the user's own panel."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtrc

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError, listed, warn
from jaxdfm._plots import bands as plots
from jaxdfm._runtime import Seed, as_key, chunk_size, draw_keys, kernel, map_draws, precision, progress_bar
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._adjust import Outcome, chosen_adjustment, flip_outcome
from jaxdfm.analysis.bands._robust import obstacle, pattern_of
from jaxdfm.analysis.bands._state import State
from jaxdfm.core import robust
from jaxdfm.core.bands import FAMILIES, Edges, family_test, fit_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOUBT = 0.01  # the chance that a test which holds its level is said not to


@dataclass(frozen=True, repr=False, eq=False)
class Placebo(Result):
    """False alarms on panels like yours in which every hypothesis is true, from `BandFit.placebo`.

    A ``"flipped"`` placebo gives each period's residuals a random sign, which makes the noise white. A
    ``"shifted"`` one moves them in time, and keeps their serial correlation. Each Series has an entry for
    each placebo and test.

    Attributes
    ----------
    rate
        The share of repetitions with any rejection.
    standard_error
        Its Monte Carlo error.
    rejections
        The mean number of rejections in a repetition.
    exceeds
        Whether the rate is above ``level`` by more than chance explains.
    level
        The level at which the tests were run.
    calibration
        The calibration of the tests.
    adjust
        Their adjustment for the number of hypotheses.
    repetitions
        The number of placebos of each kind.

    Notes
    -----
    The placebos are jaxdfm's own. The manual's page on the robust band tests has the method.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> found = jaxdfm.fit_bands(demo_panel(0), 2).placebo(20)
    >>> found.rate["flipped"].to_dict()
    {'white_noise': 0.05, 'loadings': 0.05, 'lead_lag': 0.1}
    """

    rate: pd.Series
    standard_error: pd.Series
    rejections: pd.Series
    exceeds: pd.Series
    level: float
    calibration: str
    adjust: str
    repetitions: int
    _failed: int

    def to_frame(self) -> pd.DataFrame:
        """The false alarms of every test.

        Returns
        -------
        DataFrame
            A row for each placebo and test, with ``rate``, ``standard_error``, ``rejections`` and
            ``exceeds``.
        """
        return pd.concat([self.rate, self.standard_error, self.rejections, self.exceeds], axis=1)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "rates") -> "Axes":
        """Draw the rates of false alarms with their Monte Carlo intervals, against the level.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            ``"rates"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("rates",))
        table = self.to_frame().reset_index().rename(columns={"placebo": "design"})
        return plots.error_rates(ax, table, self._headline(), self.level)

    def _headline(self) -> str:
        span = f"{self.rate.min():.1%} to {self.rate.max():.1%}"
        return f"False alarms in {span} of {self.repetitions} placebos, at a nominal {100 * self.level:g}%"

    def _excess(self) -> list[str]:
        names = [
            f"{test} ({rate:.0%} of {kind} placebos)"
            for (kind, test), rate in self.rate[self.exceeds].items()
        ]
        return [f"On this panel, false alarms are more frequent than stated: {listed(names)}."] * bool(names)

    def _notes(self) -> list[str]:
        notes = [
            "A placebo keeps the panel's principal components. Flipped: each period's residuals get a "
            "random sign, which makes the noise white. Shifted: they are moved in time and keep their serial "
            f"correlation. Calibration: {self.calibration}. Adjustment: {self.adjust}.",
            *self._excess(),
        ]
        return notes + [f"{self._failed} placebos were left out because a fit failed."] * bool(self._failed)


def run_placebo(
    state: State, repetitions: int, seed: Seed, level: float, calibration: str, adjust: Any
) -> Placebo:
    """The work behind `BandFit.placebo`."""
    repetitions, level, key = integer("repetitions", repetitions), fraction("level", level), as_key(seed)
    calibration = choice("calibration", calibration, ("robust", "asymptotic"))
    adjust, draws = chosen_adjustment(adjust, calibration), max(99, math.ceil(5 / level) - 1)
    if calibration == "asymptotic" and state.pattern is not None:
        raise InputError(
            "Placebos of the asymptotic calibration need a fit with anchors, not with a pattern."
        )
    if hindrance := obstacle(state, FAMILIES["complete"]):
        raise InputError(hindrance)
    item, factors = 100 * state.values.size * (len(state.sizes) + 6), len(state.factors)
    static = {
        "edges": state.edges,
        "anchored": state.pattern is None,
        "flips": draws * (calibration == "robust"),
    }
    rows, failed, x = {}, 0, state.values
    with precision(state.dtype), progress_bar("Placebos", 2 * repetitions) as advance:
        space = robust.principal_space(x, factors)  # type: ignore[arg-type]
        for kind in ("flipped", "shifted"):
            shared = (key, space, pattern_of(state), np.bool_(kind == "shifted"), state.noise_floor)
            chunk = chunk_size(item, cpu_limit=1)
            tests, valid = map_draws(_tested, repetitions, *shared, chunk=chunk, progress=advance, **static)
            failed += int((~valid).sum())
            for name in ("white_noise", "loadings", "lead_lag"):
                # Shifted noise is as coloured as the panel's own.
                if name in tests and (kind, name) != ("shifted", "white_noise"):
                    lags = robust.default_max_delay(len(x)) if name == "lead_lag" else 1
                    rejected = _outcome(tests[name], draws, lags).adjusted(adjust)[valid] <= level
                    rows[kind, name] = rejected.sum(axis=1)
    if not all(map(len, rows.values())):
        raise InputError("The fit failed on every placebo. Use fewer factors.")
    labels = pd.MultiIndex.from_tuples(rows, names=["placebo", "test"])
    alarms, used, total = np.array([[np.count_nonzero(row), len(row), row.sum()] for row in rows.values()]).T
    rate = alarms / used
    columns = {
        "rate": rate,
        "standard_error": np.sqrt(rate * (1 - rate) / used),
        "rejections": total / used,
        "exceeds": bdtrc(alarms - 1, used, level) < _DOUBT / len(rows),
    }
    table: list[Any] = [pd.Series(column, labels, name=name) for name, column in columns.items()]
    result = Placebo(*table, *[level, calibration, adjust, repetitions, failed])
    for text in result._excess():
        warn(text)
    return result


def _outcome(test: Any, draws: int, lags: int) -> Outcome:
    if isinstance(test, robust.FlipTest):
        return flip_outcome(test, draws, lags)
    return Outcome(test.statistic, test.df, chdtrc(test.df, test.statistic.astype(float)), None, 0)


@kernel("edges", "anchored", "flips", quick_compile=True)
def _tested(
    numbers: jax.Array,
    key: jax.Array,
    space: Any,
    pattern: jax.Array,
    shifted: jax.Array,
    noise_floor: float,
    edges: Edges,
    anchored: bool,
    flips: int,
) -> tuple[dict[str, Any], jax.Array]:
    """Every family's tests on a chunk of placebos: the robust ones or, without flips, those of a new fit."""
    factors = pattern.shape[1]

    def one(key: jax.Array) -> tuple[dict[str, Any], jax.Array]:
        panel_key, key = jax.random.split(key)
        x = robust.placebo_panel(panel_key, space.panel - space.residual, space.residual, shifted)
        if flips:
            tests = robust.every_family(key, x, pattern, edges, anchored=anchored, draws=flips)
            return tests, jnp.isfinite(tests["lead_lag"].statistic).all()
        fitted = fit_panel(
            x, factors, edges, anchors=jnp.nan_to_num(pattern).argmax(0), noise_floor=noise_floor
        )
        noise = family_test(fitted.covariance, jnp.ones_like(fitted.at_bound), "noise")
        loadings = family_test(fitted.covariance, fitted.free_loadings(), "complete")
        return {"white_noise": noise, "loadings": loadings}, fitted.converged.all()

    return jax.vmap(one)(draw_keys(key, numbers))
