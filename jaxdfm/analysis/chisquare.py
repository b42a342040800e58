"""Draws and equi-coordinate quantiles of the multivariate χ² distribution."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxdfm._arguments import choice, fraction, integer
from jaxdfm._errors import InputError
from jaxdfm._runtime import (
    Seed,
    as_key,
    chunk_size,
    draw_keys,
    kernel,
    map_draws,
    precision,
    progress_bar,
    require_memory,
)
from jaxdfm.analysis._arrays import as_numbers
from jaxdfm.analysis._result import Result
from jaxdfm.core import chisquare

__all__ = ["MultivariateChiSquare", "multivariate_chi_square"]

_TOLERANCE = 1e-6  # of a correlation matrix, which may have been computed in float32


@dataclass(frozen=True, repr=False, eq=False)
class MultivariateChiSquare(Result):
    """A simulated distribution of dependent χ² statistics, from `multivariate_chi_square`.

    Attributes
    ----------
    df
        The degrees of freedom of each component.
    correlation
        The correlation matrix of the underlying normal variables: m × m, or Σν × Σν if it was given so.
    samples
        Draws × components.

    References
    ----------
    Dickhaus and Pauly, "Simultaneous statistical inference in dynamic factor models", Definition 2.

    Examples
    --------
    >>> import jaxdfm
    >>> law = jaxdfm.multivariate_chi_square([2, 2, 5], "compound", rho=0.9)
    >>> law.samples.mean(axis=0).round(1).tolist()
    [2.0, 2.0, 5.0]
    """

    df: pd.Series
    correlation: np.ndarray
    samples: np.ndarray

    def quantile(self, probability: float = 0.95) -> float:
        """The one cut-off below which all components lie together with a given probability.

        Parameters
        ----------
        probability
            That probability.

        Returns
        -------
        float
            The equi-coordinate quantile, which is the quantile of the largest component.

        Examples
        --------
        >>> import jaxdfm
        >>> law = jaxdfm.multivariate_chi_square([2, 2, 5], "compound", rho=0.9)
        >>> round(law.quantile(0.95), 1)
        11.2
        """
        return float(np.quantile(self.samples.max(axis=1), self._resolved("probability", probability)))

    def critical_values(self, level: float = 0.05) -> pd.Series:
        """Cut-offs for testing all components at once, each with the same chance of being exceeded.

        With unequal degrees of freedom, one common cut-off would spend the whole level on the largest.

        Parameters
        ----------
        level
            The chance that any component exceeds its cut-off.

        Returns
        -------
        Series
            A cut-off for each component.

        Examples
        --------
        >>> import jaxdfm
        >>> law = jaxdfm.multivariate_chi_square([2, 2, 5], "compound", rho=0.9)
        >>> law.critical_values(0.05).round(1).tolist()
        [7.5, 7.5, 13.0]
        """
        return self._critical_values(self._resolved("level", level))

    def to_frame(self) -> pd.DataFrame:
        """The cut-offs at 5%.

        Returns
        -------
        DataFrame
            By component: ``df``, and its cut-off ``alone``, ``simultaneous`` with the others, and by
            ``bonferroni``.
        """
        return self.df.to_frame().assign(
            alone=special.chdtri(self.df, 0.05),
            simultaneous=self._critical_values(0.05),
            bonferroni=special.chdtri(self.df, 0.05 / len(self.df)),
        )

    def _critical_values(self, level: float) -> pd.Series:
        df = self.df.to_numpy()
        tails = [special.chdtrc(value, self.samples[:, df == value].max(axis=1)) for value in np.unique(df)]
        return pd.Series(special.chdtri(df, np.quantile(np.min(tails, axis=0), level)), self.df.index)

    def _resolved(self, name: str, probability: Any) -> float:
        probability = fraction(name, probability)
        if (tail := min(probability, 1 - probability)) * (len(self.samples) + 1) < 1:
            raise InputError(
                f"{name}={probability} lies beyond the draws. Use about {100 / tail:,.0f} of them."
            )
        return probability

    def _headline(self) -> str:
        return f"{len(self.samples):,} draws of {len(self.df)} dependent χ² components"

    def _notes(self) -> list[str]:
        error = np.sqrt(0.05 * 0.95 / len(self.samples))
        return [
            f"Cut-offs are at 5%. The level of the simultaneous ones has a simulation error of {error:.2g}."
        ]


def multivariate_chi_square(
    df: Any,
    correlation: Any,
    *,
    rho: float | None = None,
    draws: int = 100_000,
    seed: Seed = 0,
    dtype: Any = "float64",
) -> MultivariateChiSquare:
    """Simulate dependent χ² statistics, to find critical values for testing them together.

    Component k = 1 … m is Q_k = Z_k1² + … + Z_kν_k², for standard normal Z that are independent within a
    component and correlated between components.

    Parameters
    ----------
    df
        The degrees of freedom ν of the m components, which may differ.
    correlation
        The m × m correlation of Z_1ℓ … Z_mℓ, the same for every ℓ; or the name of a structure for it:
        ``"ar1"`` or ``"compound"`` with ``rho``, or the random ``"toeplitz"`` or ``"unstructured"``. Or the
        Σν × Σν correlation of all Z, component after component.
    rho
        The parameter of the first two structures.
    draws
        The number of draws.
    seed
        An integer or a JAX key, for the draws and for a random structure.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    MultivariateChiSquare
        The ``samples``, with `quantile` and `critical_values`.

    References
    ----------
    Dickhaus and Pauly, "Simultaneous statistical inference in dynamic factor models", Definition 2.

    Examples
    --------
    The cut-offs lie between those of a single test and Bonferroni's.

    >>> import jaxdfm
    >>> law = jaxdfm.multivariate_chi_square([2, 2, 5], "compound", rho=0.9)
    >>> law.to_frame().round(1)
       df  alone  simultaneous  bonferroni
    0   2    6.0           7.5         8.2
    1   2    6.0           7.5         8.2
    2   5   11.1          13.0        13.8
    """
    degrees, draws = _degrees(df), integer("draws", draws)
    count = len(degrees)
    if rho is not None and not (isinstance(correlation, str) and correlation in ("ar1", "compound")):
        raise InputError("rho= applies only to the 'ar1' and 'compound' structures.")
    require_memory(
        16 * draws * count + 48 * count**2, f"{draws:,} draws of {count:,} components", "Use fewer of either."
    )
    with precision(dtype) as resolved:
        structure_key, key = jax.random.split(as_key(seed))
        if isinstance(correlation, str):
            matrix = _structure(correlation, count, rho, structure_key)
        else:
            matrix = _checked_matrix(correlation, degrees.to_numpy())
        # With the correlation of all Z, each is a component of its own, and their squares are summed after.
        layered = len(matrix) == count
        owners = np.repeat(np.arange(count, dtype=np.int32), 1 if layered else degrees)
        own_df = degrees.to_numpy(np.int32) if layered else np.ones_like(owners)
        law = chisquare.distribution(own_df, matrix.astype(resolved))
        chunk = chunk_size(256 * len(matrix), cpu_limit=max(16, 2**15 // len(matrix)))
        with progress_bar("Multivariate χ²", draws) as advance:
            samples = map_draws(
                _sample_chunk, draws, key, law, owners, chunk=chunk, progress=advance, count=count
            )
    return MultivariateChiSquare(degrees, matrix, samples)


@kernel("count")
def _sample_chunk(
    numbers: jax.Array, key: jax.Array, law: chisquare.Distribution, owners: jax.Array, *, count: int
) -> jax.Array:
    def draw(own: jax.Array) -> jax.Array:
        squares = chisquare.sample(own, law)
        return squares if len(owners) == count else jax.ops.segment_sum(squares, owners, count)

    return jax.vmap(draw)(draw_keys(key, numbers))


def _degrees(df: Any) -> pd.Series:
    values = as_numbers("df", df)
    if (
        values.ndim != 1
        or not values.size
        or not ((values >= 1) & (values < 2**31) & (values.round() == values)).all()
    ):
        raise InputError("df must list a positive whole number for each component, such as [3, 3, 7].")
    return pd.Series(values.astype(int), df.index if isinstance(df, pd.Series) else None, name="df")


def _structure(name: str, count: int, rho: Any, key: jax.Array) -> np.ndarray:
    if choice("correlation", name, chisquare.STRUCTURES) not in ("ar1", "compound"):
        return np.asarray(chisquare.correlation_matrix(name, count, key=key))
    lowest = -1 if name == "ar1" else -1 / max(count - 1, 1)
    if not isinstance(rho, Real) or not lowest <= float(rho) <= 1:
        raise InputError(f"The {name!r} structure needs rho= between {lowest:.4g} and 1, not {rho!r}.")
    return np.asarray(chisquare.correlation_matrix(name, count, rho=float(rho)))


def _checked_matrix(correlation: Any, df: np.ndarray) -> np.ndarray:
    matrix, count, total = as_numbers("correlation", correlation).copy(), len(df), int(df.sum())
    if matrix.shape not in ((count, count), (total, total)) or not np.isfinite(matrix).all():
        raise InputError(f"correlation must be a finite {count} × {count} or {total} × {total} matrix.")
    owners = np.repeat(np.arange(count), 1 if len(matrix) == count else df)
    within = (matrix - np.eye(len(matrix)))[owners[:, None] == owners]
    if max(abs(within).max(), abs(matrix - matrix.T).max()) > _TOLERANCE:
        raise InputError(
            "correlation must be symmetric, with ones on its diagonal and zeros between the normal variables "
            "of one component."
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_TOLERANCE * len(matrix):
        raise InputError(
            f"correlation is not a correlation matrix: it has the negative eigenvalue {least:.3g}."
        )
    return matrix
