"""`fit_bands`: checking the request, running the kernels and labelling what they return."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, fraction, integer, iteration_limit
from jaxdfm._errors import ConvergenceWarning, InputError, listed, warn
from jaxdfm._runtime import precision, quiet_blas, require_memory, to_numpy
from jaxdfm.analysis._panel import Panel, as_panel, refuse_duplicates, warn_unsuitable
from jaxdfm.analysis.bands._bands import choose_bands, describe_bands
from jaxdfm.analysis.bands._confirmatory import as_pattern, fit_confirmatory
from jaxdfm.analysis.bands._result import BandFit
from jaxdfm.analysis.bands._state import Coordinates, State, standardise
from jaxdfm.core import bands as core
from jaxdfm.core.bands import (
    MAX_ITERATIONS,
    NOISE_FLOOR,
    band_sizes,
    default_starts,
    fit_bytes,
    identify,
    power,
)


def fit_bands(
    x: Any,
    factors: int,
    bands: int | Sequence[float] | Sequence[tuple[float, float]] | None = None,
    anchors: Sequence[Hashable] | None = None,
    pattern: Any = None,
    *,
    cycles: Sequence[float] | Sequence[tuple[float, float]] | None = None,
    factor_spectrum: str = "free",
    starts: int | None = None,
    noise_floor: float = NOISE_FLOOR,
    max_iterations: int | None = None,
    dtype: Any = "float64",
    max_steps: int | None = None,
) -> BandFit:
    """Fit a factor model in each band of frequencies, to test for leads, lags and serially correlated noise.

    In band b the spectrum of the panel is S_b = Λ_b Φ_b Λ_bᴴ + diag(ψ_b), with loadings Λ, the factors'
    spectrum Φ and the noise's ψ. It is fitted by maximum likelihood. If the factors act without delay, Λ is
    real and the same in all bands. If the noise is white, so is ψ.

    Parameters
    ----------
    x
        Periods × series: stationary, without gaps, and equally spaced.
    factors
        The number of factors k, with (N − k)² ≥ N unless there is a pattern.
    bands
        A number of equal bands, or edges in radians, or (low, high) pairs. By default 2 to 8 equal bands of
        at least max(50, 10k) frequencies.
    anchors
        k series that define the factors: each factor is the common part of one, and the loadings are relative
        to them. By default, series that load strongly and without delay on different factors.
    pattern
        In place of anchors, a table of series × factors with ``"free"`` for a loading to estimate and a
        number for one to fix. Each factor needs one loading fixed at a value other than 0.
    cycles
        In place of ``bands``, edges or pairs as cycle lengths in periods: ``[2, 6, 32, np.inf]``.
    factor_spectrum
        With a pattern, whether Φ is ``"free"``, or ``"diagonal"`` for uncorrelated factors.
    starts
        Starting values to try in each band. By default 8k and at most 64, or 4 for more than 500 series.
    noise_floor
        The least share of a series' spectrum that its noise may have.
    max_iterations
        The most iterations from each start. By default 1,000, or 5,000 with a pattern.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    BandFit
        The estimates by band, with the tests as its methods.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*; Geweke and Singleton
    (1981), for the model.

    Examples
    --------
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> fit = jaxdfm.fit_bands(demo_panel(0), 2)
    >>> fit.communality.mean(axis=1).round(2).tolist()  # the factors' share, from slow cycles to fast
    [0.77, 0.59, 0.52, 0.4, 0.38]
    """
    factors = integer("factors", factors)
    noise_floor = fraction("noise_floor", noise_floor)
    diagonal = choice("factor_spectrum", factor_spectrum, ("free", "diagonal")) == "diagonal"
    max_iterations = iteration_limit(max_iterations, max_steps)
    max_iterations = None if max_iterations is None else integer("max_iterations", max_iterations)
    panel = as_panel(x, min_series=2)
    periods, series = panel.values.shape
    _check_identification(series, factors, anchors, pattern, diagonal)
    edges = choose_bands(periods, factors, bands, cycles)
    sizes: Any = band_sizes(edges)
    starts = default_starts(series, factors) if starts is None else integer("starts", starts)
    chosen = None if anchors is None else _anchor_positions(panel, anchors, factors)
    table = None if pattern is None else as_pattern(pattern, panel.series, factors)
    needed = 48 * panel.values.size + 2 * fit_bytes(min(periods, series), series, factors, starts)
    require_memory(needed, "This fit", "Use fewer series, factors or starts.")

    values: Any
    covariance: Any
    with precision(dtype) as real, quiet_blas(panel.values.size):
        refuse_duplicates(panel)
        warn_unsuitable(panel)
        values, order, scale = standardise(panel.values)
        values = values.astype(real)
        spectra = np.asarray(core.band_spectra(values, edges, compact=True))
        _refuse_silent_bands(spectra, panel.series[order])
        limits: dict[str, Any] = {
            "max_iterations": max_iterations or MAX_ITERATIONS,
            "tolerance": core.panel_tolerance(real),
        }
        if table is None:
            shapes = core.fit_shapes((len(sizes),), series, factors, real)
            identify.prepare(shapes, np.arange(factors), sizes)  # type: ignore[attr-defined]
        fitted = core.fit(spectra, factors, starts=starts, noise_floor=noise_floor, **limits)
        if table is None:
            if chosen is None:
                chosen = order[
                    np.asarray(core.choose_anchors(values, factors, starts=starts, noise_floor=noise_floor))
                ]
            coordinates = Coordinates(order, scale, scale[chosen])
            covariance, internal = identify(fitted, coordinates.places[chosen], sizes).covariance, None
            names = panel.series[chosen]
            free_loadings = np.repeat(~np.isin(np.arange(series), chosen), factors)
            free = np.concatenate([free_loadings, free_loadings, np.ones(factors**2 + series, bool)])
            outcome: Any = fitted
        else:
            coordinates, internal, outcome, covariance = fit_confirmatory(
                table, diagonal, order, scale, spectra, sizes, fitted, starts, noise_floor, max_iterations
            )
            names, free = table.columns, np.asarray(internal.free())[coordinates.layout()[0]]
        outcome, covariance = to_numpy((outcome, covariance))

    state = State(
        panel.series, names, coordinates, tuple(sizes.tolist()), spectra, outcome.objective.astype(float),
        outcome.converged, covariance, internal, free, noise_floor, real, values, edges, panel.periods,
    )  # fmt: skip
    result = _labelled(state, describe_bands(edges, periods), outcome.at_bound)
    if not result.converged.all():
        warn(
            "The fit did not converge in band "
            f"{listed(np.flatnonzero(~result.converged))}. Its estimates and "
            "tests are unreliable. Try fewer factors, wider bands or a larger max_iterations.",
            ConvergenceWarning,
        )
    return result


def most_factors(series: int) -> int:
    """The largest k with (N − k)² ≥ N, beyond which an anchored model has more parameters than Ŝ."""
    return int(series - np.ceil(np.sqrt(series)))


def _check_identification(series: int, factors: int, anchors: Any, pattern: Any, diagonal: bool) -> None:
    if pattern is not None and anchors is not None:
        raise InputError("Give anchors= or pattern=, not both: a pattern fixes its own loadings.")
    if pattern is None and diagonal:
        raise InputError("factor_spectrum='diagonal' needs a pattern= that says which loadings are fixed.")
    most = most_factors(series) if pattern is None else series - 1
    if factors > most:
        raise InputError(f"Too many factors: {series} series identify at most {most}, but factors={factors}.")


def _anchor_positions(panel: Panel, anchors: Any, factors: int) -> np.ndarray:
    single = not pd.api.types.is_list_like(anchors) or (
        isinstance(anchors, tuple) and anchors in list(panel.series)
    )
    named = [anchors] if single else list(anchors)
    places = panel.positions(
        [np.asarray(name).item() if isinstance(name, jax.Array) else name for name in named], "anchors"
    )
    if len(places) != factors or len(set(places)) != factors:
        raise InputError(
            f"anchors must name {factors} different series, one for each factor; got {listed(named)}."
        )
    return np.array(places)


def _refuse_silent_bands(spectra: Any, names: pd.Index) -> None:
    # The series are standardised, so their average spectrum is 1 / 2π.
    silent = np.asarray(power(spectra)) < (100 * np.finfo(spectra.dtype).eps) ** 2
    if silent.any():
        band = silent.any(axis=1).argmax()
        raise InputError(
            f"These series do not vary at the frequencies of band {band}: {listed(names[silent[band]])}. "
            "They are deterministic or band-pass filtered: leave them out, or choose other bands."
        )


def _labelled(state: State, bands: pd.DataFrame, at_bound: np.ndarray) -> BandFit:
    model, (_, scale, factor_scale), places = (
        state.covariance.model,
        state.coordinates,
        state.coordinates.places,
    )
    constant = len(scale) * np.log(np.pi) + 2 * np.log(abs(scale)).sum()
    return BandFit(
        loadings=np.asarray(model.loadings)[:, places] * np.outer(scale, 1 / factor_scale),
        factor_spectrum=np.asarray(model.factor_spectrum) * np.outer(factor_scale, factor_scale),
        noise_spectrum=model.noise[:, places] * scale**2,
        loglik=-np.array(state.sizes) * (constant + state.objective),
        converged=state.converged,
        at_bound=at_bound[:, places],
        anchors=list(state.factors) if state.pattern is None else None,
        series=state.series,
        bands=bands,
        _state=state,
    )
