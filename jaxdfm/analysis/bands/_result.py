"""The result of `fit_bands`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import choice
from jaxdfm._errors import listed
from jaxdfm._plots import bands as plots
from jaxdfm._runtime import Seed
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.bands._families import BandTests, run_family
from jaxdfm.analysis.bands._goodness import goodness_of_fit
from jaxdfm.analysis.bands._hypotheses import ChiSquareTest, wald_test
from jaxdfm.analysis.bands._intervals import estimates, intervals
from jaxdfm.analysis.bands._lead_lag import LeadLagTest, run_lead_lag
from jaxdfm.analysis.bands._placebo import Placebo, run_placebo
from jaxdfm.analysis.bands._shared_noise import SharedNoise, shared_noise
from jaxdfm.analysis.bands._state import State
from jaxdfm.core.bands import AnchoredCovariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class BandFit(Result):
    """Estimates of S_b = Λ_b Φ_b Λ_bᴴ + diag(ψ_b) in the data's own units, from low to high frequency.

    Attributes:
        loadings: Λ, complex, (B, N, k). A delay of d periods behind the anchors has the phase −ωd.
        factor_spectrum: Φ, Hermitian, (B, k, k).
        noise_spectrum: ψ, (B, N). White noise of variance σ² has σ² / 2π.
        loglik: −n_b (N log π + log det S_b + tr S_b⁻¹Ŝ_b), (B,).
        converged: (B,).
        at_bound: Whether ψ is at its lower bound, (B, N).
        anchors: The series that define the factors, or None with a pattern.
        series: The labels of the series.
        bands: Each band's frequencies, in radians and as cycle lengths.
    """

    loadings: np.ndarray
    factor_spectrum: np.ndarray
    noise_spectrum: np.ndarray
    loglik: np.ndarray
    converged: np.ndarray
    at_bound: np.ndarray
    anchors: list[Any] | None
    series: pd.Index
    bands: pd.DataFrame
    _state: State

    @cached_property
    def common_spectrum(self) -> np.ndarray:
        """The diagonal of ΛΦΛᴴ, (B, N)."""
        return ((self.loadings @ self.factor_spectrum) * self.loadings.conj()).real.sum(axis=2)

    @cached_property
    def communality(self) -> np.ndarray:
        """The share of each series' spectrum that the factors explain, (B, N)."""
        return self.common_spectrum / (self.common_spectrum + self.noise_spectrum)

    @property
    def parameters(self) -> pd.Series:
        """The vector ϑ of all free parameters, labelled (band, parameter, row, column)."""
        return self._estimates["estimate"]

    @property
    def standard_errors(self) -> pd.Series:
        """Of `parameters`, from the Fisher information."""
        return self._estimates["standard_error"]

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        return estimates(self._state)

    def white_noise_test(
        self,
        level: float = 0.05,
        calibration: str | None = None,
        adjust: str | None = None,
        draws: int = 999,
        seed: Seed = 0,
        *,
        statistic: str | None = None,
        bands: Any = None,
    ) -> BandTests:
        """Which series have coloured noise? Tests, for every series, that ψ_i is the same in all bands.

        Args:
            level: The error rate to hold over the whole family.
            calibration: ``"robust"``, the default, holds under changing volatility, heavy tails and
                correlated noise. The others assume none of these: ``"asymptotic"`` (χ²), ``"bootstrap"``
                (the paper's pseudo-samples) and ``"refit"`` (spectra drawn under the hypotheses
                and fitted again).
            adjust: ``"step-down"`` (the max-statistic test, the default with draws), ``"holm"`` (the default
                for χ²), ``"bonferroni"``, ``"sidak"``, ``"hochberg"``, ``"hommel"``, ``"bh"``, ``"by"`` or
                ``"none"``.
            draws, seed: Of the sign flips or of a bootstrap.
            statistic: For the Gaussian calibrations: ``"deviance"``, ``"wald"`` (the paper's) or
                ``"log-wald"``. Naming one makes ``"asymptotic"`` the default calibration.
            bands: The band numbers to compare, or a dict of them by series. The rest compare all bands.
        """
        return run_family(self, "noise", level, calibration, adjust, draws, seed, statistic, bands)

    def instantaneous_test(
        self,
        level: float = 0.05,
        calibration: str | None = None,
        adjust: str | None = None,
        draws: int = 999,
        seed: Seed = 0,
        *,
        form: str = "complete",
        statistic: str | None = None,
        bands: Any = None,
    ) -> BandTests:
        """Which loadings have leads or lags? Tests every free loading; arguments as in `white_noise_test`.

        Args:
            form: ``"complete"``: Λ_ij is real and the same in all bands. ``"modulus"``, the paper's: |Λ_ij|²
                is the same. That cannot see a pure delay, degenerates where Λ_ij is zero, and has no
                robust test.
            statistic: For the Gaussian calibrations: ``"score"``, which needs anchors, or ``"wald"``.
            bands: A dict may also have (series, factor) keys.
        """
        family = choice("form", form, ("complete", "modulus"))
        return run_family(self, family, level, calibration, adjust, draws, seed, statistic, bands)

    def lead_lag_test(
        self,
        level: float = 0.05,
        seed: Seed = 0,
        *,
        adjust: str | None = None,
        draws: int = 999,
        max_delay: int | None = None,
    ) -> LeadLagTest:
        """Which series move before or after the common factors, and by how many periods?

        The test is robust, and needs neither anchors nor bands. It compares how a series relates to the
        factors h periods earlier and h periods later. The delay is the d of x_it = λ_iᵀ f_{t−d} + ε_it.

        Args:
            level, seed, adjust, draws: As in `white_noise_test`.
            max_delay: The longest lead or lag to look for. By default T / 25, from 1 to 6 periods.
        """
        return run_lead_lag(self._state, level, seed, adjust, draws, max_delay)

    def placebo(
        self,
        repetitions: int = 200,
        seed: Seed = 0,
        *,
        level: float = 0.05,
        calibration: str = "robust",
        adjust: str | None = None,
    ) -> Placebo:
        """How often do the tests raise a false alarm on this panel? Warns if that is clearly above ``level``.

        Args:
            repetitions: Of each of the two placebos, which keep the panel's factors, tails, volatility and
                correlations, and make the hypotheses true.
            calibration: ``"robust"``, or ``"asymptotic"``, which fits every placebo and is much slower.
            seed, level, adjust: As in `white_noise_test`.
        """
        return run_placebo(self._state, repetitions, seed, level, calibration, adjust)

    def shared_noise(self, level: float = 0.05, *, threshold: float = 0.5) -> SharedNoise:
        """Which groups of series share more than the factors? Unlike `goodness_of_fit`, it suits wide panels.

        Args:
            level: The chance of linking any two series whose noises are uncorrelated.
            threshold: The least correlation, in size, that links two series.
        """
        return shared_noise(self._state, level, threshold)

    def linear_test(
        self,
        contrast: Any,
        value: Any = 0.0,
        *,
        calibration: str = "asymptotic",
        draws: int = 999,
        seed: Seed = 0,
    ) -> ChiSquareTest:
        """The Wald test of ``contrast @ parameters == value``. Redundant restrictions do not count.

        Args:
            contrast: A matrix with one column for each of `parameters`; or for each restriction a dict from
                their labels to weights, such as ``{(0, "noise", "gdp"): 1, (1, "noise", "gdp"): -1}``.
            value: One number, or one for each restriction.
            calibration: ``"asymptotic"`` or ``"bootstrap"``, with ``draws`` and ``seed``.
        """
        return wald_test(self._state, self.at_bound, contrast, value, calibration, draws, seed)

    def goodness_of_fit(
        self,
        *,
        correction: bool | None = None,
        calibration: str | None = None,
        draws: int = 999,
        seed: Seed = 0,
    ) -> ChiSquareTest:
        """Do the factors account for all that the series share? Uses the bands with n_b > N.

        Args:
            calibration: ``"robust"``, the default with anchors, looks for the pair of series that shares
                most beyond the factors, and holds under changing volatility. ``"asymptotic"`` is the
                likelihood-ratio test against any spectrum, which assumes Gaussian noise of constant variance.
            correction: Whether the likelihood ratio gets the mean and variance of χ² in a finite sample,
                as it does by default. Giving it selects that test.
            draws, seed: Of the sign flips.
        """
        return goodness_of_fit(self._state, self.at_bound, correction, calibration, draws, seed)

    def confidence_intervals(
        self,
        parameters: str = "noise",
        level: float = 0.95,
        *,
        adjust: str = "sidak",
        draws: int = 9999,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Intervals that cover a whole group of parameters, in all bands, with probability ``level``.

        Args:
            parameters: ``"noise"``, ``"loadings"``, ``"factor_spectrum"`` or ``"all"``.
            adjust: ``"sidak"``, ``"bonferroni"``, ``"none"`` for single intervals, or ``"max"``, which uses
                the estimates' correlation through ``draws`` draws of the largest error.
        """
        return intervals(self._state, self.at_bound, parameters, level, adjust, draws, seed)

    def to_frame(self) -> pd.DataFrame:
        """Spectra and communality, with one row for each band and series."""
        index = pd.MultiIndex.from_product(
            [self.bands.index, self.series.to_flat_index()], names=["band", "series"]
        )
        names = ("common_spectrum", "noise_spectrum", "communality", "at_bound")
        return pd.DataFrame({name: getattr(self, name).ravel() for name in names}, index)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "communality") -> "Axes":
        """The ``"communality"`` of every series by band, or the average common and noise ``"spectra"``."""
        if choice("kind", kind, ("communality", "spectra")) == "communality":
            return plots.communality(ax, self.communality, self.series, self.bands)
        variances = self._state.coordinates.scale**2
        common, noise = (
            (part / variances).mean(axis=1) for part in (self.common_spectrum, self.noise_spectrum)
        )
        return plots.spectra(ax, common, noise, self.bands)

    def _headline(self) -> str:
        bands, series, factors = self.loadings.shape
        state = "" if self.converged.all() else "; NOT converged"
        return (
            f"Band model of {series} series: {factors} factor{'s' * (factors > 1)}, {bands} "
            f"band{'s' * (bands > 1)}{state}"
        )

    def _shown(self) -> pd.DataFrame:
        return self.bands[["frequencies", "longest_cycle", "shortest_cycle"]].assign(
            communality=self.communality.mean(axis=1),
            loglik=self.loglik,
            at_bound=self.at_bound.sum(axis=1),
            converged=self.converged,
        )

    def _notes(self) -> list[str]:
        notes = []
        if self.anchors is not None:
            notes.append(f"Anchors: {listed(self.anchors, 20)}. Leads and lags are relative to these series.")
        if self.at_bound.any():
            notes.append(
                f"Noise is at its bound of {self._state.noise_floor:.1%} of the spectrum, in some band, for: "
                f"{listed(self.series[self.at_bound.any(axis=0)])}."
            )
        return notes + self._weak_anchor_notes()

    def _weak_anchor_notes(self) -> list[str]:
        """Flags bands where the anchors' weakest common part is under about three standard errors."""
        covariance = self._state.covariance
        if not isinstance(covariance, AnchoredCovariance):
            return []
        precision, scores = np.asarray(covariance.precision), np.asarray(covariance.scores)
        noise = np.take_along_axis(np.asarray(covariance.model.noise), np.asarray(covariance.anchors), axis=1)
        variance = (np.einsum("bii->bi", precision @ scores @ precision).real * noise).sum(axis=1)
        weak = ~(variance < 0.1 * np.array(self._state.sizes))
        text = (
            "The anchors carry little of the factors in band "
            f"{listed(np.flatnonzero(weak))}. Standard errors and "
            "Wald tests of the loadings are unreliable there, and the score test loses power."
        )
        return [text] * bool(weak.any())
