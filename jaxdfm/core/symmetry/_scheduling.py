"""The kernels over all pairs: how pairs and draws are cut into pieces that fit memory and fill the cores."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import (
    chunk_size,
    is_traced,
    kernel,
    map_batch,
    map_draws,
    memory_budget,
    on_cpu,
    stream,
    workers,
)
from jaxdfm.core.symmetry._analytic import newey_west_scores
from jaxdfm.core.symmetry._bootstrap import resampled_scores
from jaxdfm.core.symmetry._dependence import Dependence, measures, resampled_asymmetries, sampled_pairs
from jaxdfm.core.symmetry._pairs import Scores, namespace, pair_members, position, resolve, standardize
from jaxdfm.core.symmetry._sign_flip import SignFlips, blocked, flipped_scores, random_signs

_ROUND = 1024  # draws that share one computation of the block sums
_STEPS = 16  # batches of pairs in one call of the kernel


def sign_flips(
    key: PRNGKeyArray,
    x: Float[Array, "T N"],
    lags: int,
    block_length: int,
    draws: int,
    *,
    progress: Callable[[float], None] | None = None,
) -> SignFlips:
    """Standardised asymmetries, with the distribution of the largest under random signs.

    The scores are Σ_b S_b / √(Σ_b S_b²). S_b sums d_t = y_it y_j,t−ℓ − y_jt y_i,t−ℓ, on the standardised
    series, over the b-th block of periods. In a draw, each block gets a random sign that all pairs share.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    lags
        The longest lag; static.
    block_length
        Periods in a block, of which the last may be shorter; static.
    draws
        The number of sign patterns; static.
    progress
        Is called with each share of the work that is done.

    Returns
    -------
    SignFlips
        What `flip_test` takes.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, for the hypothesis. The sign flips are jaxdfm's own.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[1:, 0] += x[:-1, 1]  # series 1 leads series 0
    >>> print(np.asarray(symmetry.sign_flips(jax.random.key(0), x, 1, 6, 99).scores).round(1))
    [[ 4.4 -0.5  2.4]]
    """
    require_matrix("x", x)
    periods, count = x.shape
    pairs = count * (count - 1) // 2
    batches = -(-pairs // (128 if on_cpu() else 8192))
    batch = -(-pairs // batches)
    groups = -(-batches // _STEPS)
    shape = (groups, -(-batches // groups), batch)
    # Filling up with the last pair changes no maximum.
    positions = np.minimum(np.arange(np.prod(shape)), pairs - 1).reshape(shape)
    members = tuple(side.astype(np.int32) for side in pair_members(positions, count))

    y = blocked(x, lags=lags, block_length=block_length)
    xp = namespace(key, y)
    size = draws if is_traced(key, y) else _ROUND
    starts = range(0, draws, size)
    advance = None if progress is None else lambda done: progress(done / (groups * len(starts)))
    maxima = []
    for start in starts:
        signs = random_signs(
            key, np.arange(start, start + size, dtype=np.uint32), -(-periods // block_length)
        )
        scores, largest = map_batch(_flipped, members, y, signs, chunk=1, progress=advance, lags=lags)
        maxima.append(largest.max(axis=0))
    scores = xp.moveaxis(scores, 1, 0).reshape(lags, -1)[:, :pairs]
    return SignFlips(*resolve(scores), xp.concatenate(maxima, axis=1)[:, :draws])


def analytic_scores(
    x: Float[Array, "T N"], lags: int, window: int, *, progress: Callable[[float], None] | None = None
) -> Scores:
    """Asymmetries over their Newey–West standard errors.

    A score is Σ_t d_t over the root of Σ_{s,t} max(0, 1 − |s − t| / window) (d_s − d̄)(d_t − d̄), where d_t =
    y_it y_j,t−ℓ − y_jt y_i,t−ℓ on the standardised series, for t > ℓ.

    Parameters
    ----------
    x
        The panel, (T, N).
    lags
        The longest lag; static.
    window
        One more than the number of lags in the long-run variance; static.
    progress
        Is called with each share of the work that is done.

    Returns
    -------
    Scores
        The ``scores`` that `gumbel_test` takes.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, with these standard errors in place of the bootstrap's.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[1:, 0] += x[:-1, 1]  # series 1 leads series 0
    >>> print(np.asarray(symmetry.analytic_scores(x, 1, 6).scores).round(1))
    [[ 6.2 -0.4  2.4]]
    """
    require_matrix("x", x)
    working = 8 * len(x) * (2 * window + 6 * lags)
    return _over_tiles(
        newey_west_scores, x, series_bytes=working, progress=progress, lags=lags, window=window
    )


def bootstrap_scores(
    key: PRNGKeyArray,
    x: Float[Array, "T N"],
    lags: int,
    block_length: int,
    draws: int,
    *,
    progress: Callable[[float], None] | None = None,
) -> Scores:
    """Asymmetries δ̂_ij(ℓ) = ρ̂_ij(ℓ) − ρ̂_ji(ℓ) over their moving-block bootstrap standard errors.

    Every tile of pairs sees the same resamples and keeps only running sums.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    lags
        The longest lag; static.
    block_length
        Periods in a block.
    draws
        The number of resampled panels, at least 2.
    progress
        Is called with each share of the work that is done.

    Returns
    -------
    Scores
        The ``scores`` that `gumbel_test` takes.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, Algorithm 1.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[1:, 0] += x[:-1, 1]  # series 1 leads series 0
    >>> (abs(np.asarray(symmetry.bootstrap_scores(jax.random.key(0), x, 1, 6, 99).scores)) > 3).tolist()
    [[True, False, False]]
    """
    require_matrix("x", x)
    together = 1 if on_cpu() else 8
    return _over_tiles(
        resampled_scores,
        x,
        key,
        block_length,
        draws,
        series_bytes=8 * together * (len(x) * (lags + 6) + 1024 * lags),
        progress=progress,
        lags=lags,
        together=together,
    )


def dependence(
    key: PRNGKeyArray, x: Float[Array, "T N"], lags: int, block_length: int, draws: int
) -> Dependence:
    """How strongly the asymmetries are correlated, to adjust `gumbel_test`.

    C is their n × n correlation matrix over the resamples that `bootstrap_scores` draws from the same key. It
    has up to N⁴ entries, so beyond 768 asymmetries a fixed pseudo-random sample of the pairs stands for all.

    Parameters
    ----------
    key
        A JAX key.
    x
        The panel, (T, N).
    lags
        The longest lag; static.
    block_length
        Periods in a block.
    draws
        The number of resampled panels; static.

    Returns
    -------
    Dependence
        Three measures, each of which `gumbel_test` takes.

    References
    ----------
    Hsu, Sim and Tsay (2023), *Testing for Symmetric Correlation Matrices with Applications to Factor Models*,
    Journal of Time Series Analysis, appendix.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import symmetry
    >>> x = np.random.default_rng(0).normal(size=(200, 3))
    >>> x[1:, 0] += x[:-1, 1]  # series 1 leads series 0
    >>> print(np.asarray(symmetry.dependence(jax.random.key(0), x, 1, 6, 99).mean)[0].round(1))
    [0.2]
    """
    require_matrix("x", x)
    series, members = sampled_pairs(x.shape[1], lags)
    chunk = chunk_size(8 * len(x) * len(series) * (lags + 3), cpu_limit=4, accelerator_limit=128)
    shared = standardize(x[:, series]), members, key, block_length
    replicates = map_draws(resampled_asymmetries, draws, *shared, chunk=chunk, lags=lags)
    centred = replicates - replicates.mean(axis=0, keepdims=True)
    return measures(centred.T @ centred, lags=lags)


def _over_tiles(
    formula: Callable[..., Array],
    x: Float[Array, "T N"],
    *shared: Any,
    series_bytes: float,
    progress: Callable[[float], None] | None,
    **static: Any,
) -> Scores:
    """Scores of all pairs from a formula that takes two sets of series, I and J, and gives (lags, j, i).

    Only tiles with I ≤ J run. ``series_bytes`` is the working memory for each series of a tile, and
    ``progress`` receives the share of the work that each tile makes up.
    """
    count = x.shape[1]
    widest = int(np.clip(memory_budget() / (workers() * series_bytes), 16, 200 if on_cpu() else 2048))
    tiles = -(-count // widest)
    width = -(-count // tiles)
    y = _tiled(x, tiles=tiles, width=width)
    numbers = np.stack(np.triu_indices(tiles), axis=1).astype(np.int32)
    options: dict[str, Any] = {"formula": formula, "options": tuple(static.items())}
    if is_traced(y, shared):
        blocks = map_batch(_tile, numbers, y, *shared, chunk=1, **options)
        first, second = jnp.triu_indices(count, 1)
        place = position(first // width, second // width + 1, tiles + 1)
        return resolve(blocks[place, :, second % width, first % width].T)

    scores = np.empty((static["lags"], count * (count - 1) // 2), y.dtype)
    blocks = stream(_tile, numbers[:, None], y, *shared, chunk=1, **options)
    for (top, left), (block,) in zip(numbers.astype(int) * width, blocks, strict=True):
        stop = min(left + width, count)
        for i in range(top, min(top + width, stop - 1)):
            start = max(left, i + 1)
            at = position(i, start, count)
            scores[:, at : at + stop - start] = block[:, start - left : stop - left, i - top]
        if progress is not None:
            progress(1 / len(numbers))
    return resolve(scores)


@kernel("tiles", "width")
def _tiled(x: Float[Array, "T N"], tiles: int, width: int) -> Float[Array, "tiles width T"]:
    y = standardize(x)
    return jnp.pad(y, ((0, tiles * width - len(y)), (0, 0))).reshape(tiles, width, -1)


@kernel("formula", "options")
def _tile(
    numbers: Int[Array, "1 2"], y: Float[Array, "tiles n T"], *shared: Any, formula: Any, options: Any
) -> Float[Array, "1 lags n n"]:
    rows = y[numbers[0, 0]]
    return formula(rows, rows if len(y) == 1 else y[numbers[0, 1]], *shared, **dict(options))[None]


@kernel("lags")
def _flipped(
    members: tuple[Int[Array, "1 steps batch"], Int[Array, "1 steps batch"]],
    y: Float[Array, "N rows blocks"],
    signs: Int[Array, "blocks draws"],
    lags: int,
) -> tuple[Float[Array, "1 lags steps batch"], Float[Array, "1 lags draws"]]:
    flips = signs.astype(y.dtype)
    scores, largest = jax.lax.map(
        lambda pair: flipped_scores(y[pair[0]], y[pair[1]], flips, lags), (members[0][0], members[1][0])
    )
    return jnp.moveaxis(scores, 1, 0)[None], largest.max(axis=0)[None]
