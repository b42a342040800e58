"""The result of `symmetry_test`: its tables, its asymmetric pairs and its verdict."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._advice import advice
from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError
from jaxdfm._plots import symmetry as plots
from jaxdfm.analysis._panel import Panel
from jaxdfm.analysis._result import Result
from jaxdfm.core.symmetry import bh_test, flip_pvalues, maximum_pvalues, pair_members, pair_pvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "sign-flip": "the largest standardised asymmetry M, against {draws} random sign patterns on blocks of "
    "{length} periods",
    "bootstrap": "the largest standardised asymmetry M, against a Gumbel law, with standard errors from "
    "{draws} resamples in blocks of {length} periods",
    "analytic": "the largest standardised asymmetry M, against a Gumbel law, with standard errors from a "
    "Bartlett window of {length} periods",
    "wald": "Wald's Q, against a chi-square law, with a Bartlett window of {length} periods",
}
_FEW_SERIES = 10
_NAMED_PAIRS = 5


class Evidence(NamedTuple):
    """What a calibration found. Arrays of two rows hold single lags, then lags 1 to ℓ."""

    scores: Any
    statistic: Any
    pvalue: Any
    maxima: Any = None
    blocks: int | None = None
    dependence: Any = None


@dataclass(frozen=True, repr=False, eq=False)
class SymmetryTest(Result):
    """Whether any series leads another, from `symmetry_test`.

    Attributes
    ----------
    statistic
        M, the largest standardised asymmetry at lags 1 to ``lags``; or Q for the Wald test.
    pvalue
        Its p-value.
    rejected
        Whether ``pvalue`` is at most ``level``.
    verdict
        In plain words, whether an exact factor model is in doubt.
    pairs
        The pairs in which one series leads, as from ``find_pairs()``.
    per_lag
        A row for each lag ℓ, with ``statistic``, ``pvalue`` and ``rejected`` of that lag alone, and with
        ``joint_`` of lags 1 to ℓ. ``bh_pvalue`` and ``joint_bh_pvalue`` are the least false discovery rates
        at which Benjamini and Hochberg's procedure rejects. Also ``df`` and ``tau`` where used.
    lags
        The longest lag that was tested.
    level
        The level of the test.
    calibration
        How the p-value was found.
    block_length
        Periods in a block or in the lag window.
    draws
        The number of sign patterns or resamples, or None if there were none.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> test = jaxdfm.symmetry_test(demo_panel(0))
    >>> test.per_lag["statistic"].round(1).to_dict()
    {1: 6.4, 2: 5.1, 3: 3.1}
    """

    statistic: float
    pvalue: float
    rejected: bool
    per_lag: pd.DataFrame
    lags: int
    level: float
    calibration: str
    block_length: int
    draws: int | None
    _evidence: Evidence
    _standardized: Panel

    @classmethod
    def _from(
        cls, evidence: Evidence, panel: Panel, calibration: str, level: float, length: int, draws: int | None
    ) -> "SymmetryTest":
        lags, pairs = evidence.scores.shape
        pvalue = evidence.pvalue.astype(float)
        both = {"statistic": evidence.statistic.astype(float)}
        if calibration == "wald":
            both["df"] = pairs * np.stack([np.ones(lags, int), np.arange(1, lags + 1)])
        if evidence.dependence is not None:
            both["tau"] = evidence.dependence.astype(float)
        both |= {"pvalue": pvalue, "rejected": pvalue <= level}
        both["bh_pvalue"] = bh_test(pair_pvalues(evidence.scores.astype(float, copy=False), evidence.blocks))
        columns = {
            prefix + name: values[row]
            for row, prefix in enumerate(("", "joint_"))
            for name, values in both.items()
        }
        table = pd.DataFrame(columns, pd.RangeIndex(1, lags + 1, name="lag"))
        statistic, joint, rejected = (
            both[name][1, -1].item() for name in ("statistic", "pvalue", "rejected")
        )
        return cls(
            statistic, joint, rejected, table, lags, level, calibration, length, draws, evidence, panel
        )

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The asymmetric pairs at the family-wise error rate ``level``. See `find_pairs`."""
        return self.find_pairs()

    @property
    def verdict(self) -> str:
        """In plain words, whether an exact factor model is in doubt."""
        found = f"at {self._span()} (p = {self.pvalue:.3g}, level {self.level:g})"
        if not self.rejected:
            return (
                "This test casts no doubt on an exact factor model: it finds no series that leads another "
                f"{found}. That does not prove the model, since other models have symmetric "
                "cross-correlations too and a weak asymmetry can go unseen."
            )
        clearest = "".join(
            f" The clearest case is {pair.leader} leading {pair.follower} at lag {pair.lag}."
            for pair in self.pairs.head(1).itertuples()
        )
        return (
            f"An exact factor model is in doubt: some series lead others {found}, which mutually "
            f"uncorrelated factors with no lagged loadings cannot explain.{clearest} Consider a model whose "
            "factors affect one another or load with lags."
        )

    def find_pairs(
        self, adjust: str = "max", *, level: float | None = None, lag: int | None = None
    ) -> pd.DataFrame:
        """The pairs of series in which one leads the other, clearest first.

        Parameters
        ----------
        adjust
            ``"max"`` bounds the chance of listing any pair wrongly, by the null distribution of the largest
            score. ``"bh"`` bounds the false discovery rate, as in the paper.
        level
            That bound. By default the test's level.
        lag
            Search this lag alone. By default all lags form one family.

        Returns
        -------
        DataFrame
            A row for each pair and lag. ``correlation`` is that of the ``leader`` with the ``follower``
            ``lag`` periods later, and it is larger in size than ``reverse``, the correlation the other way
            round. ``score`` is their difference over its standard error, with its own ``pvalue`` and the
            ``adjusted`` one.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> test = jaxdfm.symmetry_test(demo_panel(0))
        >>> sorted(set(test.find_pairs(level=0.01, lag=1)["follower"]))
        ['x08', 'x17']
        """
        choice("adjust", adjust, ("max", "bh"))
        level = self.level if level is None else fraction("level", level)
        rows = slice(0, self.lags) if lag is None else slice(self._row(lag), lag)
        scores = self._evidence.scores[rows]
        places, adjusted = self._discoveries(adjust, level, rows)
        lags, positions = np.divmod(places, scores.shape[1])
        lags += rows.start + 1
        first, second = pair_members(positions, len(self._standardized.series))
        ahead, behind = self._correlations(first, second, lags)
        swap = abs(behind) > abs(ahead)
        score = scores.ravel()[places].astype(float)
        columns = {
            "leader": self._standardized.series[np.where(swap, first, second)].to_flat_index(),
            "follower": self._standardized.series[np.where(swap, second, first)].to_flat_index(),
            "lag": lags,
            "correlation": np.where(swap, behind, ahead),
            "reverse": np.where(swap, ahead, behind),
            "score": np.where(swap, -score, score),
            "pvalue": pair_pvalues(score, self._evidence.blocks),
            "adjusted": adjusted,
        }
        return pd.DataFrame(columns)

    def scores(self, lag: int = 1) -> pd.DataFrame:
        """The standardised asymmetry of every pair of series at one lag.

        Parameters
        ----------
        lag
            From 1 to ``lags``.

        Returns
        -------
        DataFrame
            Series × series: corr(row at t, column at t − lag) less the reverse, over its standard error.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> test = jaxdfm.symmetry_test(demo_panel(0))
        >>> print(f"{test.scores(1).loc['x08', 'x01']:.1f}")
        -6.0
        """
        series = self._standardized.series
        upper = np.zeros((len(series), len(series)))
        upper[np.triu_indices(len(series), 1)] = self._evidence.scores[self._row(lag)]
        return pd.DataFrame(upper - upper.T, series, series)

    def to_frame(self) -> pd.DataFrame:
        """The test at each lag.

        Returns
        -------
        DataFrame
            A copy of ``per_lag``.
        """
        return self.per_lag.copy()

    def plot(self, ax: "Axes | None" = None, *, kind: str = "scores", lag: int | None = None) -> "Axes":
        """Draw the evidence on all pairs of series.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            A map of the ``"scores"`` at one lag, or the ordered ``"pvalues"`` against Benjamini and
            Hochberg's line.
        lag
            By default the map shows the lag with the largest score, and the p-values are of all lags.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        choice("kind", kind, ("scores", "pvalues"))
        if lag is not None:
            self._row(lag)
        sizes = abs(self._evidence.scores)
        if kind == "scores":
            lag = lag or int(sizes.max(axis=1).argmax()) + 1
            return plots.scores(ax, self.scores(lag), self.pairs, lag)
        ordered: Any = np.sort(sizes if lag is None else sizes[lag - 1], axis=None)[::-1].astype(float)
        span = self._span() if lag is None else f"lag {lag}"
        return plots.pvalues(ax, np.asarray(pair_pvalues(ordered, self._evidence.blocks)), self.level, span)

    def _row(self, lag: Any) -> int:
        if integer("lag", lag) > self.lags:
            raise InputError(f"lag={lag} was not tested. Choose at most {self.lags}, or test more lags.")
        return int(lag) - 1

    def _discoveries(self, adjust: str, level: float, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Positions in the flattened scores of these lags, largest score first, and adjusted p-values."""
        evidence = self._evidence
        sizes: Any = abs(evidence.scores[rows]).ravel()
        adjusted: Any
        if adjust == "bh":
            adjusted = pair_pvalues(sizes.astype(float), evidence.blocks)
        elif evidence.maxima is not None:
            adjusted = flip_pvalues(sizes, evidence.maxima[rows])
        else:
            family = (0 if rows.start else 1, rows.stop - 1)
            tau = None if evidence.dependence is None else evidence.dependence[family]
            adjusted = maximum_pvalues(sizes, len(sizes), tau).astype(sizes.dtype).astype(float)
        places = np.flatnonzero(adjusted <= level)
        places = places[np.argsort(-sizes[places], kind="stable")]
        adjusted = adjusted[places]
        if adjust == "bh":
            # A p-value above the level is neither rejected nor lowers an adjusted one below the level.
            steps = adjusted / np.arange(1, len(places) + 1) * len(sizes)
            adjusted = np.minimum.accumulate(steps[::-1])[::-1]
        return places[adjusted <= level], adjusted[adjusted <= level]

    def _correlations(self, first: np.ndarray, second: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """corr(first at t, second at t − lag) in row 0 and the reverse in row 1."""
        found = np.empty((2, len(lags)))
        for lag in np.unique(lags):
            here = lags == lag
            involved, members = np.unique(np.append(first[here], second[here]), return_inverse=True)
            members, y = members.reshape(2, -1), self._standardized.values[:, involved]
            found[:, here] = (y[lag:].T @ y[:-lag])[members, members[::-1]] / (len(y) - 1)
        return found

    def _span(self) -> str:
        return "lag 1" if self.lags == 1 else f"lags 1 to {self.lags}"

    def _headline(self) -> str:
        return (
            f"Symmetry of cross-correlations at {self._span()} is {'' if self.rejected else 'not '}rejected "
            f"({'Q' if self.calibration == 'wald' else 'M'} = {self.statistic:.4g}, p = {self.pvalue:.3g})"
        )

    def _shown(self) -> pd.DataFrame:
        names = {
            "pvalue": "p_of_largest" if self.calibration != "wald" else "pvalue",
            "bh_pvalue": "least_fdr",
        }
        names |= {f"joint_{old}": f"joint_{new}" for old, new in names.items()}
        return self.per_lag.drop(columns=["rejected", "joint_rejected"]).rename(columns=names)

    def _notes(self) -> list[str]:
        periods, count = self._standardized.values.shape
        method = _METHODS[self.calibration].format(draws=self.draws, length=self.block_length)
        notes = [self.verdict, f"{periods} periods, {count} series. The statistic is {method}."]
        if len(self.pairs):
            named = "; ".join(
                f"{pair.leader} leads {pair.follower} at lag {pair.lag}"
                for pair in self.pairs.head(_NAMED_PAIRS).itertuples()
            )
            rest = len(self.pairs) - _NAMED_PAIRS
            more = f"; {rest} more in {advice('pairs', '--json')}" if rest > 0 else ""
            notes.append(f"Asymmetric pairs: {named}{more}.")
        floor = f", which cannot fall below 1/{1 + (self.draws or 0)}" * (self.calibration == "sign-flip")
        notes.append(
            "The joint columns are for all lags up to the row's. least_fdr is the lowest false discovery "
            f"rate at which some pair is found, and may be smaller than the p-value{floor}."
        )
        return notes + self._caveats(count)

    def _caveats(self, count: int) -> list[str]:
        caveats = []
        if self.calibration in ("bootstrap", "analytic"):
            caveats.append(
                "This calibration misses its level in short samples and under changing volatility; "
                "calibration='sign-flip' keeps it."
            )
            if count < _FEW_SERIES:
                caveats.append("With so few series the Gumbel law is conservative; see least_fdr.")
        if self.calibration == "bootstrap" and self.lags >= self.block_length:
            caveats.append(
                f"Resamples keep no dependence at lags of {self.block_length} or more. Raise block_length."
            )
        if self.calibration == "wald" and count >= _FEW_SERIES:
            caveats.append("With this many series the Wald test has little power; use the default test.")
        return caveats
