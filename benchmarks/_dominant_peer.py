"""SMT in NumPy and SciPy, one panel at a time: the benchmark's peer and the tests' reference."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri


def leading_factors(x: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal principal components, by a partial ``eigh`` of the smaller Gram matrix."""
    if count == 0:
        return x[:, :0]
    side = min(x.shape)
    gram = x @ x.T if side == len(x) else x.T @ x
    vectors = eigh(gram, subset_by_index=[side - count, side - 1], check_finite=False)[1]
    scores = vectors if side == len(x) else x @ vectors
    return scores / np.linalg.norm(scores, axis=0)


def numpy_smt(
    x: np.ndarray, max_factors: int, *, hurdle: bool = True, alternative: bool = False
) -> tuple[list[int], list[dict[str, np.ndarray]]]:
    """The selected columns in order, and the evidence of each step."""
    periods, series = x.shape
    x, names = x - x.mean(axis=0), np.arange(series)
    units: list[int] = []
    steps = []
    for count in range(max_factors, 0, -1):
        scores = leading_factors(x, count)
        loadings = x.T @ scores
        residuals = x - scores @ loadings.T
        covariance = residuals.T @ residuals / periods
        variance = covariance.diagonal().copy()
        cutoff = -ndtri(0.01 / (2 * len(names) ** 1.5)) / np.sqrt(periods)
        covariance *= abs(covariance) > np.outer(cutoff * np.sqrt(variance), np.sqrt(variance))
        directions = loadings / np.linalg.norm(loadings, axis=0)
        smallest = np.argsort(variance)[:count]
        weights = directions @ directions[smallest].T
        threshold = 2 * np.log(periods) * (weights * (covariance @ weights)).sum(axis=0)
        if alternative and units and series > periods:
            threshold = 2 * np.log(periods) / periods * x[:, smallest].var(axis=0)
        steps.append(
            {"units": names[smallest], "residual_variance": variance[smallest], "threshold": threshold}
        )
        if not (variance[smallest] <= threshold).any():
            break
        unit, candidate = int(names[smallest[0]]), x[:, smallest[0]]
        x, names = np.delete(x, smallest[0], axis=1), np.delete(names, smallest[0])
        if hurdle:
            design = np.column_stack([candidate, leading_factors(x, count - 1)])
            slopes = np.linalg.solve(design.T @ design, design.T @ x)
            statistics = slopes[0] * np.sqrt(
                candidate @ candidate / ((x - design @ slopes) ** 2).mean(axis=0)
            )
            steps[-1]["rejections"] = (abs(statistics) > -ndtri(0.01 / (2 * len(names)))).sum()
            if steps[-1]["rejections"] <= np.sqrt(series):
                break
        units.append(unit)
        x -= np.outer(candidate, candidate @ x / (candidate @ candidate))
    return units, steps
