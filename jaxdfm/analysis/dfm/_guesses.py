"""Guesses at the factors, from which the starts after the first are made.

The maxima of real panels differ mostly in which groups of similar series the factors follow. Static factor
analysis has nearly the same maxima, and climbs to one in the time of a single step on the exact likelihood.
So many random guesses go through it, and the best distinct results become starts. Other maxima, at which
a factor is one persistent series, exist only through the dynamics, and a greedy choice of series finds those.
Nothing here depends on the order of the columns.
"""

import jax
import numpy as np

from jaxdfm._runtime import Seed, as_key, map_threads

_POOL = 4  # random guesses for each start
_RAW_SHARE = 4  # one start in so many skips the static model, which cannot see what only the dynamics show
_STATIC_STEPS = 25
_STATIC_FLOOR = 0.005
_DISTINCT = 0.9  # the least squared canonical correlation between two guesses that count as the same
_CANDIDATES = 300  # the most series, by persistence, that the greedy choice considers
_SMOOTHING = 6  # periods


def guesses(
    values: np.ndarray, support: np.ndarray, count: int, seed: Seed, *, static: bool
) -> tuple[np.ndarray, list[int]]:
    """``count`` guesses (T, r), and the sweeps of subspace iteration to give each.

    ``support`` says which series may load on which factor. ``static`` allows the static model, which suits
    series with noise variances of their own.
    """
    rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(seed))))
    x = np.nan_to_num(values).astype(float)
    x /= np.sqrt((x**2).mean(axis=0))
    raw = _random(rng, x, support, count)
    found: list[np.ndarray] = []
    if static:
        chosen = _greedy(x, support, count // _RAW_SHARE + 1)
        maxima = _static(x, support, np.concatenate([chosen, _random(rng, x, support, _POOL * count)]))
        found = _distinct([maxima[0], *chosen, *maxima[1:]], support)
    found = found[: count - count // _RAW_SHARE]
    sweeps = [0] * len(found) + [int(number % 4 == 0) for number in range(count - len(found))]
    return np.stack([*found, *raw])[:count], sweeps


def _random(rng: np.random.Generator, x: np.ndarray, support: np.ndarray, count: int) -> np.ndarray:
    """Noise, and in every second guess the single series that lie nearest to it."""
    probes = rng.standard_normal((count, len(x), support.shape[1]))
    for probe in probes[1::2]:
        closeness = np.where(support, abs(x.T @ probe), -1)
        for factor in range(support.shape[1]):
            chosen = closeness[:, factor].argmax()
            probe[:, factor], closeness[chosen] = x[:, chosen], np.minimum(closeness[chosen], 0)
    return probes


def _static(x: np.ndarray, support: np.ndarray, probes: np.ndarray) -> list[np.ndarray]:
    """The factors at static maxima, the most likely first.

    The series are seen as they are, as their own innovations, which AR noise leaves to be explained, and as
    moving averages, in which persistent factors stand out. These three take turns.
    """
    innovations = x.copy()
    innovations[1:] -= (x[1:] * x[:-1]).mean(axis=0) * x[:-1]
    sums = np.cumsum(np.pad(x, ((_SMOOTHING, 0), (0, 0))), axis=0)
    views = (x, innovations, sums[_SMOOTHING:] - sums[:-_SMOOTHING])
    shares = np.split(probes, [len(probes) * 2 // 5, len(probes) * 4 // 5])
    ranked = map_threads(lambda job: _maxima(x, job[0], support, job[1]), zip(views, shares, strict=True))
    return [
        factors for _, factors in sorted((pair for some in ranked for pair in some), key=lambda pair: pair[0])
    ]


def _distinct(guessed: list[np.ndarray], support: np.ndarray) -> list[np.ndarray]:
    used = support.any(axis=0)
    found, bases = [], np.zeros((0, len(guessed[0]), used.sum()))
    for factors in guessed:
        basis = np.linalg.qr(factors[:, used])[0]
        if (np.linalg.svd(basis.T @ bases, compute_uv=False)[:, -1] ** 2 < _DISTINCT).all():
            found.append(factors)
            bases = np.concatenate([bases, basis[None]])
    return found


def _greedy(x: np.ndarray, support: np.ndarray, count: int) -> np.ndarray:
    """Series as factors, each the one that adds most to the likelihood given those before it.

    That is −½ Σ log(1 − correlation²) a period, over the other series and its own last value. Each further
    guess gives that last term more weight.
    """
    candidates = np.argsort(-abs((x[1:] * x[:-1]).sum(axis=0)))[:_CANDIDATES]
    products, guessed = x[:, candidates].T @ x, np.zeros((count, len(x), support.shape[1]))
    for number, guess in enumerate(guessed):
        left, shared, squares = x[:, candidates], products, (x**2).sum(axis=0)
        for factor in range(support.shape[1]):
            floored = np.maximum(squares, 0) + 1e-4 * len(x)
            explained = shared**2 / floored[candidates, None] / floored * support[:, factor]
            explained[np.arange(len(candidates)), candidates] = 0
            own = ((left[1:] * left[:-1]).sum(axis=0) / floored[candidates]) ** 2
            gains = -np.log1p(-explained).sum(axis=1) - 3**number * np.log1p(-own)
            best = np.where(support[candidates, factor], gains, -1).argmax()
            guess[:, factor], slopes = x[:, candidates[best]], shared[best] / floored[candidates[best]]
            left = left - np.outer(left[:, best], slopes[candidates])
            squares, shared = (
                squares - slopes * shared[best],
                shared - np.outer(slopes[candidates], shared[best]),
            )
    return guessed


def _maxima(
    x: np.ndarray, view: np.ndarray, support: np.ndarray, probes: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """Parameter-expanded EM for the static model of ``view``, from each of the probes at once.

    Returns each result's rank, on which ties count once, and its factors as combinations of ``x``.
    """
    (periods, series), factors = x.shape, support.shape[1]
    view = view / np.sqrt((view**2).sum(axis=0))
    products, identity = view.T @ view if series < periods else None, np.eye(factors)
    patterns, kind = np.unique(support, axis=0, return_inverse=True)
    free = patterns[:, :, None] & patterns[:, None, :]
    probes = probes / np.linalg.norm(probes, axis=1, keepdims=True)
    cross, moments = x.T @ probes / periods**0.5, probes.swapaxes(1, 2) @ probes + 0.01 * identity
    for step in range(_STATIC_STEPS):
        inverses = np.linalg.inv(np.where(free, moments[:, None], identity)) * free
        if support.all():
            loadings, root = cross @ inverses[:, 0], np.linalg.cholesky(moments)
        else:
            loadings = np.einsum("sni,snij->snj", cross, inverses[:, kind.ravel()])
            root = np.sqrt(moments * identity)
        noise = np.maximum(1 - (loadings * cross).sum(axis=2), _STATIC_FLOOR if step else 0.1)
        loadings = loadings @ root
        weighted = loadings / noise[..., None]
        spread = np.linalg.inv(identity + loadings.swapaxes(1, 2) @ weighted)
        slopes = weighted @ spread
        flat = slopes.swapaxes(1, 2).reshape(-1, series)
        flat = (flat @ view.T) @ view if products is None else flat @ products
        cross = flat.reshape(len(slopes), factors, series).swapaxes(1, 2)
        moments = spread + slopes.swapaxes(1, 2) @ cross
    misfit = (np.log(noise) + 1 / noise).sum(axis=1) - (weighted * cross).sum(axis=(1, 2))
    # What a VAR(1) of the factors would add to the likelihood.
    paths = view @ slopes
    lagged = paths[:, 1:].swapaxes(1, 2) @ paths[:, :-1]
    shocks = moments - lagged @ np.linalg.solve(moments, lagged.swapaxes(1, 2))
    gain = np.linalg.slogdet(moments)[1] - np.linalg.slogdet(shocks)[1]
    misfit = periods / 2 * (misfit - np.linalg.slogdet(spread)[1] - gain)
    order = np.argsort(misfit)
    ranks = np.cumsum(np.diff(misfit[order], prepend=misfit.min()) > 10)
    return list(zip(ranks, x @ slopes[order], strict=True))
