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
    """A factor model for each band of frequencies, from `fit_bands`.

    The estimates of S_b = Λ_b Φ_b Λ_bᴴ + diag(ψ_b) are in the data's own units. Arrays run over B bands, from
    low to high frequency, N series and k factors.

    Attributes
    ----------
    loadings
        Λ, complex, (B, N, k). A delay of d periods behind the anchors has the phase −ωd at frequency ω.
    factor_spectrum
        Φ, Hermitian, (B, k, k).
    noise_spectrum
        ψ, (B, N). White noise of variance σ² has σ² / 2π.
    common_spectrum
        The diagonal of ΛΦΛᴴ, (B, N).
    communality
        The share of each series' spectrum that the factors explain, (B, N).
    parameters
        All free parameters in one Series, labelled (band, parameter, row, column). The kinds are
        ``loading_real``, ``loading_imag``, ``factor_real``, ``factor_imag`` and ``noise``.
    standard_errors
        Those of ``parameters``, from the Fisher information. They assume Gaussian data.
    loglik
        The log-likelihood of each band, −n_b (N log π + log det S_b + tr S_b⁻¹Ŝ_b), (B,).
    converged
        Whether each band's fit converged, (B,).
    at_bound
        Whether ψ is at its lower bound, (B, N).
    anchors
        The series that define the factors, or None with a pattern.
    series
        The labels of the series.
    bands
        A row for each band: its number n_b of ``frequencies``, the ``lowest`` and ``highest`` in radians, and
        the ``longest_cycle`` and ``shortest_cycle`` in periods.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*; Geweke and Singleton
    (1981), for the model.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
    >>> fit.loadings.shape
    (5, 30, 2)
    >>> fit.bands["shortest_cycle"].round(1).tolist()
    [10.0, 5.0, 3.3, 2.5, 2.0]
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
        """Which series have serially correlated ("coloured") noise?

        Tests, for every series, that the spectrum ψ_i of its noise is the same in all bands.

        Parameters
        ----------
        level
            The chance of any false rejection in the whole family; with ``adjust="bh"`` or ``"by"``, the false
            discovery rate.
        calibration
            ``"robust"``, the default, holds under changing volatility, heavy tails and correlated noise. The
            others assume none of these: ``"asymptotic"`` (χ²), ``"bootstrap"`` (the paper's pseudo-samples)
            and ``"refit"`` (spectra drawn under the hypotheses and fitted again).
        adjust
            How to allow for the number of tests: ``"step-down"`` (the max-statistic test, the default with
            draws), ``"holm"`` (the default for χ²), ``"bonferroni"``, ``"sidak"``, ``"hochberg"``,
            ``"hommel"``, ``"bh"``, ``"by"`` or ``"none"``.
        draws
            The number of random sign patterns, or of bootstrap draws.
        seed
            An integer or a JAX key.
        statistic
            For the Gaussian calibrations: ``"deviance"``, ``"wald"`` (the paper's) or ``"log-wald"``. Naming
            one makes ``"asymptotic"`` the default calibration.
        bands
            The band numbers to compare, or a dict of them by series. The rest compare all bands.

        Returns
        -------
        BandTests
            A test for each series. ``rejected`` marks those with coloured noise.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> fit.white_noise_test().to_frame().query("rejected").index.tolist()  # x20 is a false alarm
        ['x04', 'x11', 'x20', 'x23']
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
        """Which series respond to which factors with a lead or a lag, relative to the anchors?

        Tests, for every free loading, that it is real and the same in all bands. `lead_lag_test` asks a
        coarser question, with more power.

        Parameters
        ----------
        level
            The chance of any false rejection in the whole family; with ``adjust="bh"`` or ``"by"``, the false
            discovery rate.
        calibration
            ``"robust"``, ``"asymptotic"``, ``"bootstrap"`` or ``"refit"``, as in `white_noise_test`.
        adjust
            How to allow for the number of tests, as in `white_noise_test`.
        draws
            The number of random sign patterns, or of bootstrap draws.
        seed
            An integer or a JAX key.
        form
            ``"complete"``: Λ_ij is real and the same in all bands. ``"modulus"``, the paper's: |Λ_ij|² is the
            same. That cannot see a pure delay, degenerates where Λ_ij is zero, and has no robust test.
        statistic
            For the Gaussian calibrations: ``"score"``, which needs anchors, or ``"wald"``.
        bands
            The band numbers to compare, or a dict of them by series or by (series, factor).

        Returns
        -------
        BandTests
            A test for each series and factor whose loading is free.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> fit.instantaneous_test().to_frame().query("rejected").index.unique("series").tolist()
        ['x08', 'x17']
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

        Parameters
        ----------
        level
            The chance of any false rejection in the whole family; with ``adjust="bh"`` or ``"by"``, the false
            discovery rate.
        seed
            An integer or a JAX key.
        adjust
            How to allow for the number of tests, as in `white_noise_test`.
        draws
            The number of random sign patterns.
        max_delay
            The longest lead or lag to look for. By default T / 25, from 1 to 6 periods.

        Returns
        -------
        LeadLagTest
            Each series' ``delay`` with an interval, and the series found ``leading`` and ``lagging``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> fit.lead_lag_test().lagging.sort_index().round(1).to_dict()
        {'x08': 0.9, 'x17': 1.0}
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

        The tests are run on placebos, which keep the panel's factors, tails, volatility and correlations, and
        in which every hypothesis is true.

        Parameters
        ----------
        repetitions
            How many placebos of each of the two kinds.
        seed
            An integer or a JAX key.
        level
            The level at which the tests are run.
        calibration
            ``"robust"``, or ``"asymptotic"``, which fits every placebo and is much slower.
        adjust
            How to allow for the number of tests, as in `white_noise_test`.

        Returns
        -------
        Placebo
            Each test's ``rate`` of false alarms, and whether it ``exceeds`` the level.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> print(fit.placebo(20).exceeds.any())
        False
        """
        return run_placebo(self._state, repetitions, seed, level, calibration, adjust)

    def shared_noise(self, level: float = 0.05, *, threshold: float = 0.5) -> SharedNoise:
        """Which groups of series share more than the factors? Unlike `goodness_of_fit`, it suits wide panels.

        Parameters
        ----------
        level
            The chance of linking any two series whose noises are uncorrelated.
        threshold
            The least correlation, in size, that links two series.

        Returns
        -------
        SharedNoise
            The ``groups``, and the ``pairs`` that link them.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> x = demo_panel(0)
        >>> x["x02"] = x["x01"] + 0.3 * x["x02"]
        >>> jaxdfm.fit_bands(x, 2).shared_noise().groups
        [['x01', 'x02']]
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
        """Test any linear restrictions on the parameters, within or across bands.

        This is the Wald test of ``contrast @ parameters == value``, and assumes Gaussian data. Redundant
        restrictions do not count.

        Parameters
        ----------
        contrast
            A matrix with one column for each of ``parameters``; or for each restriction a dict from their
            labels to weights, such as ``{(0, "noise", "gdp"): 1, (1, "noise", "gdp"): -1}``.
        value
            One number, or one for each restriction.
        calibration
            ``"asymptotic"`` (χ²) or ``"bootstrap"``.
        draws
            The number of bootstrap draws.
        seed
            An integer or a JAX key.

        Returns
        -------
        ChiSquareTest
            The ``statistic``, its ``df`` and the ``pvalue``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> test = fit.linear_test({(0, "noise", "x04"): 1, (4, "noise", "x04"): -1})
        >>> round(test.statistic), test.df, test.pvalue < 0.001
        (42, 1, True)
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
        """Do the factors account for all that the series share?

        Only the bands with more frequencies than there are series can be used.

        Parameters
        ----------
        correction
            Whether the likelihood ratio gets the mean and variance of χ² in a finite sample, as it does by
            default. Giving it selects that test.
        calibration
            ``"robust"``, the default with anchors, looks for the pair of series that shares most beyond the
            factors, and holds under changing volatility. ``"asymptotic"`` is the likelihood-ratio test
            against any spectrum, which assumes Gaussian noise of constant variance.
        draws
            The number of random sign patterns.
        seed
            An integer or a JAX key.

        Returns
        -------
        ChiSquareTest
            A small ``pvalue`` speaks against the model. Its ``to_frame()`` has the test of each band.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> round(fit.goodness_of_fit(calibration="asymptotic").pvalue, 2)
        0.43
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
        """Intervals that cover a whole group of parameters at once, in all bands.

        They assume Gaussian data. Spectra get the intervals of a gamma law, and anchored loadings get
        Fieller's, which are unbounded where the data cannot pin a loading down.

        Parameters
        ----------
        parameters
            ``"noise"``, ``"loadings"``, ``"factor_spectrum"`` or ``"all"``.
        level
            The probability that all the intervals cover.
        adjust
            ``"sidak"``, ``"bonferroni"``, ``"none"`` for single intervals, or ``"max"``, which uses the
            correlation of the estimates.
        draws
            For ``"max"``, the number of draws of the largest error.
        seed
            An integer or a JAX key.

        Returns
        -------
        DataFrame
            A row for each parameter, with ``estimate``, ``low``, ``high`` and ``at_bound``.

        Examples
        --------
        >>> import jaxdfm
        >>> from jaxdfm.simulation.designs.demo import demo_panel
        >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
        >>> table = fit.confidence_intervals("noise")
        >>> table.loc[(0, "noise", "x04", ""), ["low", "high"]].astype(float).round(1).tolist()
        [0.3, 0.8]
        """
        return intervals(self._state, self.at_bound, parameters, level, adjust, draws, seed)

    def to_frame(self) -> pd.DataFrame:
        """How each series' spectrum divides between the factors and its noise.

        Returns
        -------
        DataFrame
            A row for each band and series, with ``common_spectrum``, ``noise_spectrum``, ``communality`` and
            ``at_bound``.
        """
        index = pd.MultiIndex.from_product(
            [self.bands.index, self.series.to_flat_index()], names=["band", "series"]
        )
        names = ("common_spectrum", "noise_spectrum", "communality", "at_bound")
        return pd.DataFrame({name: getattr(self, name).ravel() for name in names}, index)

    def plot(self, ax: "Axes | None" = None, *, kind: str = "communality") -> "Axes":
        """Draw how much the factors explain in each band.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default those of a new figure.
        kind
            The ``"communality"`` of every series, or the average common and noise ``"spectra"``.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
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
