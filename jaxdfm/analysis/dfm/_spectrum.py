"""The labelled Whittle fit of a spectral density that the user writes."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._arguments import choice, integer
from jaxdfm._errors import ConvergenceWarning, InputError, warn
from jaxdfm._runtime import precision, require_memory, to_numpy
from jaxdfm.analysis._panel import as_panel
from jaxdfm.analysis._result import Result
from jaxdfm.analysis.dfm._labels import unflattened
from jaxdfm.core import dfm
from jaxdfm.core.dfm import KINDS, Penalty, Spectrum


@dataclass(frozen=True, repr=False, eq=False)
class SpectrumResult(Result):
    """The Whittle fit of a spectral density of your own, from `fit_spectrum`.

    Attributes
    ----------
    params
        The estimate, in the structure of the start.
    standard_errors
        In the same structure.
    covariance
        Parameters × parameters, for all entries of ``params``, labelled by their paths.
    kind
        ``"information"`` or ``"sandwich"``; or None, with NaN for the errors and no covariance columns.
    loglik
        The Whittle log-likelihood, without any penalty.
    converged
        Whether the optimiser reached a stationary point.
    iterations
        The steps it took.

    Notes
    -----
    The estimate maximises Whittle's approximation to the Gaussian likelihood. See `fit_spectrum`.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import jaxdfm
    >>> def white_noise(variance, frequency):
    ...     return variance / (2 * jnp.pi)
    >>> fit = jaxdfm.fit_spectrum(white_noise, 1.0, [1.0, -2.0, 0.0, 3.0, -2.0], kind=None)
    >>> fit.converged, round(float(fit.params), 2)  # the sample variance
    (True, 4.5)
    """

    params: Any
    standard_errors: Any
    covariance: pd.DataFrame
    kind: str | None
    loglik: float
    converged: bool
    iterations: int

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        DataFrame
            A row for each number in ``params``: its ``estimate`` and its ``standard_error``.
        """
        columns = {"estimate": self.params, "standard_error": self.standard_errors}
        flat = {
            name: np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])
            for name, tree in columns.items()
        }
        return pd.DataFrame(flat, self.covariance.index)

    def _headline(self) -> str:
        ending = "" if self.converged else ", not converged"
        return f"Whittle fit of {len(self.covariance)} parameters: log-likelihood {self.loglik:.3f}{ending}"

    def _notes(self) -> list[str]:
        notes = []
        if not self.converged:
            notes.append(
                f"The fit did not converge in {self.iterations} iterations. Raise max_iterations, start "
                "elsewhere, or use parameters of similar scale that no value makes invalid."
            )
        if self.kind and np.isnan(self.covariance.iloc[0, 0]):
            notes.append(
                "The information matrix is not positive definite, so there are no standard errors. Check "
                "that the spectrum identifies every parameter."
            )
        return notes


def fit_spectrum(
    spectrum: Spectrum,
    start: Any,
    x: Any,
    *,
    args: tuple[Any, ...] = (),
    penalty: Penalty = None,
    kind: str | None = "information",
    max_iterations: int = 1000,
    dtype: Any = "float64",
) -> SpectrumResult:
    """Fit a spectral density of your own by the Whittle likelihood, and give standard errors.

    To differentiate the estimate, or to fit many panels, use `jaxdfm.core.dfm.fit_spectrum`.

    Parameters
    ----------
    spectrum
        A JAX function. ``spectrum(params, frequency, *args)`` gives the N × N matrix (2π)⁻¹ Σ_h Cov(x_{t+h},
        x_t) exp(−iωh) at one frequency in radians; a number for one series. Or it gives a pair (root,
        diagonal), N × k and N, for root rootᴴ + diag(diagonal), and the fit's time and memory are linear in
        N.
    start
        The parameters to start from: real numbers and arrays, alone or in dicts, tuples and lists.
    x
        A complete panel or one series. It is not scaled, and its mean does not matter.
    args
        The further arguments of ``spectrum`` and ``penalty``.
    penalty
        ``penalty(params, *args)`` is subtracted from the log-likelihood.
    kind
        Standard errors from the ``"information"``, or the ``"sandwich"``. They need a matrix over all pairs
        of parameters; ``None`` goes without them.
    max_iterations
        The most L-BFGS steps.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    SpectrumResult
        ``params`` and ``standard_errors`` in the structure of ``start``, with ``loglik`` and ``converged``.

    Notes
    -----
    With d_j the discrete Fourier transform of the panel over √T and S the spectrum, Whittle's log-likelihood
    is −Σ_j [N log 2π + log det 2πS(ω_j) + d_jᴴ (2πS(ω_j))⁻¹ d_j], over the frequencies ω_j = 2πj/T strictly
    between 0 and π.

    Examples
    --------
    This series is an AR(1) with the coefficient 0.5.

    >>> import jax.numpy as jnp
    >>> import jaxdfm
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> def autoregression(params, frequency):
    ...     gain = 1 - 2 * params["slope"] * jnp.cos(frequency) + params["slope"] ** 2
    ...     return params["variance"] / (2 * jnp.pi * gain)
    >>> fit = jaxdfm.fit_spectrum(autoregression, {"slope": 0.0, "variance": 1.0}, demo_panel(0)["x04"])
    >>> print(f"{fit.params['slope']:.2f} ({fit.standard_errors['slope']:.2f})")
    0.47 (0.04)
    """
    if not callable(spectrum):
        raise InputError(
            f"spectrum must be a function of (params, frequency), not a {type(spectrum).__name__}."
        )
    kind = None if kind is None else choice("kind", kind, KINDS)
    limit = integer("max_iterations", max_iterations)
    values = as_panel(x, allow_missing=True).values
    with precision(dtype) as resolved:
        values = values.astype(resolved)
        # Memory goes to some 6 complex arrays over half the frequencies, for each of 16 Hessian columns.
        needed = 8.0 * 6 * values.size * dfm.spectrum_columns(spectrum, start, values, args)
        remedy = "Return a pair (root, diagonal) from spectrum, or use fewer series."
        require_memory(2 * needed, "A spectral matrix at every frequency", remedy)
        count = sum(np.size(leaf) for leaf in jax.tree.leaves(start))
        if kind:
            remedy = "Give kind=None to fit without standard errors."
            require_memory(16 * needed + 40.0 * count**2, f"The covariance of {count:,} parameters", remedy)
        found = to_numpy(
            dfm.fit_spectrum(spectrum, start, values, args=args, penalty=penalty, max_iterations=limit)
        )
        if found.status == dfm.Status.NOT_FINITE and found.iterations == 0:
            raise InputError(
                "The likelihood or its gradient is not finite at start. The spectrum must be positive "
                "definite there, at every frequency between 0 and π."
            )
        matrix = np.empty((count, 0))
        if kind:
            options: dict[str, Any] = {"args": args, "penalty": penalty, "kind": kind}
            matrix = np.asarray(dfm.spectrum_covariance(spectrum, found.params, values, **options))
    names = pd.Index(
        [
            jax.tree_util.keystr(path, simple=True, separator=".") + (str(list(place)) if place else "")
            for path, leaf in jax.tree.leaves_with_path(found.params)
            for place in np.ndindex(leaf.shape)
        ],
        name="parameter",
    )
    errors = unflattened(np.sqrt(np.diagonal(matrix)) if kind else np.full(count, np.nan), found.params)
    result = SpectrumResult(
        found.params,
        errors,
        pd.DataFrame(matrix, names, names[: matrix.shape[1]]),
        kind,
        float(found.loglik),
        bool(found.converged),
        int(found.iterations),
    )
    for note in result._notes():
        warn(note, ConvergenceWarning)
    return result
