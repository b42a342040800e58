"""Static principal components, from the smaller side of the panel."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import kernel
from jaxdfm.core._lanczos import block_eigenpairs, checked_eigenpairs, krylov_size
from jaxdfm.core._linalg import dense_eigenpairs, gram, rounding_level

SOLVERS = ("auto", "full", "partial", "iterative")
_LARGEST_FULL, _LARGEST_DIFFERENTIABLE, _LARGEST_GRAM = 100, 400, 1000


class Components(NamedTuple):
    """Principal components: x ≈ factors @ loadings.T.

    Attributes
    ----------
    factors
        (T, k), uncorrelated and of unit variance.
    loadings
        (N, k).
    eigenvalues
        The variance that each component explains, (k,).
    rank
        How many components have any variance. The factors of the others are arbitrary.
    converged
        Whether the solver reached its tolerance.
    iterations
        The solver's restarts.
    """

    factors: Float[Array, "T k"]
    loadings: Float[Array, "N k"]
    eigenvalues: Float[Array, " k"]
    rank: Int[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


def chosen_solver(shape: tuple[int, ...], factors: int, solver: str = "auto") -> str:
    """The solver to use. A Krylov space as large as the smaller side is a full decomposition."""
    side = min(shape)
    if solver != "auto":
        return solver if side >= krylov_size(factors) else "full"
    if side <= max(_LARGEST_FULL, 12 * factors):
        return "full"
    return "partial" if side <= max(_LARGEST_GRAM, 4 * krylov_size(factors)) else "iterative"


@kernel("factors", "solver")
def components(
    x: Float[Array, "T N"],
    factors: int,
    *,
    solver: str = "auto",
    tolerance: float | None = None,
    max_iterations: int = 200,
) -> Components:
    """The leading principal components of a centred panel.

    The eigenvalues are those of xᵀx / (T − 1). Factors F satisfy FᵀF / (T − 1) = I, and the loadings are xᵀF
    / (T − 1). Each factor's largest loading in absolute value is positive; the first series wins a tie.

    Parameters
    ----------
    x
        A centred panel, (T, N).
    factors
        The number of factors k; static.
    solver
        ``"full"`` decomposes the smaller of xᵀx and xxᵀ, ``"partial"`` finds its leading eigenpairs only, and
        ``"iterative"`` does so without forming it. ``"auto"`` chooses by size. Static.
    tolerance
        The last two stop when every singular triplet's residual is below this times the largest singular
        value. By default 1e-10, or 1e-5 in float32.
    max_iterations
        The most restarts of those solvers.

    Returns
    -------
    Components
        The ``factors``, ``loadings`` and ``eigenvalues``.

    References
    ----------
    Stock and Watson (2002).

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import pca
    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(200, 1)) + random.normal(size=(200, 20))  # one factor
    >>> x -= x.mean(axis=0)
    >>> print(np.asarray(pca.components(x, 2).eigenvalues).round(1))
    [18.7  1.7]
    """
    require_matrix("x", x)
    if solver == "auto" and min(x.shape) <= max(_LARGEST_DIFFERENTIABLE, 4 * krylov_size(factors)):
        solver = "full"  # it alone has reverse derivatives, and batches well
    solver = chosen_solver(x.shape, factors, solver)
    return padded_components(x, len(x), factors, solver, False, tolerance, max_iterations)


@kernel("factors", "solver", "transposed", brief=True)
def padded_components(
    x: Array,
    periods: Array | int,
    factors: int,
    solver: str,
    transposed: bool,
    tolerance: float | None = None,
    max_iterations: int = 200,
) -> Components:
    """`components` of ``periods`` periods, padded with periods and series of zeros. x may be transposed."""
    x = x.T if transposed else x
    wide, root = x.shape[0] <= x.shape[1], jnp.sqrt(jnp.asarray(periods - 1, x.dtype))
    rows = x if wide else x.T
    if solver == "full":
        pairs = dense_eigenpairs(gram(rows), factors)
    elif solver == "partial":
        pairs = checked_eigenpairs(gram(rows), factors, tolerance, max_iterations)
    else:
        pairs = block_eigenpairs(
            lambda block: (rows @ (block @ rows).T).T, len(rows), factors, x.dtype, tolerance, max_iterations
        )
    scores = (pairs.vectors if wide else jnp.linalg.qr(x @ pairs.vectors)[0]) * root
    loadings = (scores.T @ x).T / root**2
    signs = _signs(loadings)[None, :]
    rank = (pairs.values > rounding_level(pairs.values[0], len(rows))).sum()
    eigenvalues = (loadings**2).sum(axis=0)
    return Components(scores * signs, loadings * signs, eigenvalues, rank, pairs.converged, pairs.iterations)


def _signs(loadings: Float[Array, "N k"]) -> Float[Array, " k"]:
    # Two standardised series always tie, and rounding must not decide between them.
    largest = abs(loadings) >= (1 - 1e-5) * abs(loadings).max(axis=0, keepdims=True)
    leading = jnp.take_along_axis(loadings, largest.argmax(axis=0, keepdims=True), axis=0)[0]
    return jnp.where(leading < 0, -1, 1).astype(loadings.dtype)
