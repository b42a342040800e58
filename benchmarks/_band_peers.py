"""The band model in plain NumPy and SciPy, from its formulas: a peer for speed, and a reference for tests."""

import numpy as np
from scipy.optimize import minimize

FLOOR = 0.005


def panel_spectra(x: np.ndarray, bands: int) -> list[np.ndarray]:
    """Ŝ_b for equal bands."""
    fourier = np.fft.fft(x - x.mean(axis=0), axis=0)[1 : (len(x) + 1) // 2] / np.sqrt(2 * np.pi * len(x))
    return [z.T @ z.conj() / len(z) for z in np.array_split(fourier, bands)]


def complex_normal(random: np.random.Generator, *shape: int) -> np.ndarray:
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def simulated_spectra(count: int, series: int, factors: int, size: int, seed: int = 0) -> np.ndarray:
    """Band spectra of AR(0.5) factors at random frequencies, with loadings ±U(0.5, 1) and unit noise."""
    random = np.random.default_rng(seed)
    shape = (count, series, factors)
    loadings = random.uniform(0.5, 1, shape) * random.choice([-1, 1], shape)
    gain = 1 / abs(1 - 0.5 * np.exp(1j * random.uniform(0, np.pi, (count, 1, 1))))
    z = gain * loadings @ complex_normal(random, count, factors, size) + complex_normal(
        random, count, series, size
    )
    return z @ z.conj().mT / size


def scipy_fit(
    spectrum: np.ndarray, factors: int, start: np.ndarray | None = None, **options: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """L-BFGS-B on the profile likelihood with its analytic gradient: the objective, the noise and V.

    ``start`` gives the noise as shares of the spectrum; the default is Jöreskog's.
    """
    power = np.diag(spectrum).real
    coherency = spectrum / np.sqrt(np.outer(power, power))

    def axes(log_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weight = np.exp(-log_noise / 2)
        values, vectors = np.linalg.eigh(coherency * np.outer(weight, weight))
        return np.maximum(values[-factors:], 1), vectors[:, -factors:]

    def profile(log_noise: np.ndarray) -> tuple[float, np.ndarray]:
        values, vectors = axes(log_noise)
        inverse = np.exp(-log_noise)
        value = (log_noise + inverse).sum() + (np.log(values) - values + 1).sum()
        return value, 1 - inverse + abs(vectors) ** 2 @ (values - 1)

    if start is None:
        start = (1 - factors / (2 * len(power))) / np.diag(np.linalg.inv(coherency)).real
    bounds = [(np.log(FLOOR), 0)] * len(power)
    found = minimize(
        profile, np.log(np.maximum(start, FLOOR)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return found.fun + np.log(power).sum(), np.exp(found.x) * power, axes(found.x)[1]


def white_noise_deviance(spectra: list[np.ndarray], sizes: np.ndarray, factors: int) -> np.ndarray:
    return deviance_and_pooled_noise(spectra, sizes, factors)[0]


def deviance_and_pooled_noise(spectra: list[np.ndarray], sizes: np.ndarray, factors: int) -> np.ndarray:
    """Bartlett's statistic, with degrees of freedom from the information, and the pooled noise."""
    noise, freedom = [], []
    for spectrum, size in zip(spectra, sizes, strict=True):
        _, estimate, vectors = scipy_fit(spectrum, factors)
        information = abs(np.eye(len(vectors)) - vectors @ vectors.conj().T) ** 2
        noise.append(estimate * size / (size - factors))
        freedom.append((size - factors) / np.diag(np.linalg.inv(information)))
    pooled = np.average(noise, axis=0, weights=freedom)
    return np.array([2 * (np.array(freedom) * np.log(pooled / noise)).sum(axis=0), pooled])
