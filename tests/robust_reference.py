"""The robust band statistics in plain NumPy, series by series and with dense matrices."""

import numpy as np
from numpy.fft import irfft, rfft


def standardised(x):
    return (x - x.mean(0)) / x.std(0)


def components(x, k):
    values, vectors = np.linalg.eigh(x.T @ x / len(x))
    return vectors[:, ::-1][:, :k] / np.sqrt(values[::-1][:k])


def hotelling(terms, also=()):
    return terms.sum(0) @ np.linalg.solve(
        terms.T @ terms + sum(np.outer(row, row) for row in also), terms.sum(0)
    )


def whitened(e, f=None):
    """Fourier coefficients and gain."""
    periods, coefficients, gain = len(e), rfft(e), 1.0
    lags, frequencies = round(periods ** (1 / 3)), 2 * np.pi * np.arange(periods // 2 + 1) / periods
    for _ in range(2):
        y = irfft(coefficients * gain, periods)
        waves = [
            (1 - abs(h) / (lags + 1)) * (y @ np.roll(y, h)) * np.cos(h * frequencies)
            for h in range(-lags, lags + 1)
        ]
        gain = gain / np.sqrt(periods * sum(waves))
        if f is not None:
            left, right = rfft(f, axis=0) * gain[:, None], coefficients * gain
            slopes = np.linalg.lstsq(np.vstack([left.real, left.imag]), np.r_[right.real, right.imag])[0]
            coefficients = coefficients - rfft(f, axis=0) @ slopes
    return coefficients, gain


def flattened(e, most, f=None):
    coefficients, gain = whitened(e, f)
    white = coefficients * gain
    limit = np.sqrt(most * np.mean(abs(white) ** 2))
    return irfft(np.minimum(abs(white), limit) * np.exp(1j * np.angle(white)), len(e)), gain


def instruments(f):
    flat = np.column_stack([flattened(column, 1)[0] for column in f.T])
    return np.clip(flat / flat.std(0), -2, 2)


def lead_lag(x, k, max_delay):
    """The statistics, the weights of the factors, and the series left out of them."""
    x = standardised(x)
    principal = x.T @ x @ components(x, k) / len(x)
    precision, out = 1 / np.maximum(1 - (principal**2).sum(1), 0.05), np.zeros(x.shape[1], bool)
    for turn in range(5):
        weights = principal * (precision * np.where(out, 0.02, 1))[:, None]
        weights = weights @ np.linalg.inv(np.linalg.qr(x @ weights)[1]) * len(x) ** 0.5
        f = x @ weights
        z, statistics = instruments(f), np.zeros(x.shape[1])
        for i, series in enumerate(x.T):
            u = flattened(series - f @ np.linalg.lstsq(f, series)[0], 2)[0]
            for h in range(1, max_delay + 1):
                mix = series @ (np.roll(f, h, 0) + f + np.roll(f, -h, 0))
                y = (np.roll(z, h, 0) - np.roll(z, -h, 0)) @ mix
                terms = u * (y - f @ np.linalg.lstsq(f, y)[0])
                statistics[i] = max(statistics[i], hotelling(terms[:, None]))
        clear = ~out & (statistics > 3.5**2) & (statistics >= 0.64 * statistics[~out].max())
        if turn == 4 or not clear.any():
            return statistics, weights, out
        out = out | clear


def deconvolution(projection):
    """The matrix of two Jacobi steps, and the share of its own noise that each residual keeps."""
    kept = np.maximum((1 - np.diag(projection)) ** 2, 0.05)
    step = (projection**2 - np.diag(np.diag(projection) ** 2)) / kept
    return np.eye(len(kept)) - step + step @ step, kept


def white_noise(x, k, edges, max_delay):
    """For an even T, and bands that cover all frequencies."""
    _, weights, out = lead_lag(x, k, max_delay)
    x, periods = standardised(x), len(x)
    f = x @ weights
    size = (standardised(x - f @ np.linalg.lstsq(f, x)[0]) ** 2).mean(1)
    root = np.maximum(size, 2 * np.median(size))[:, None] ** -0.5
    loadings = np.linalg.lstsq(f * root, x * root)[0].T
    paths, lags, terms = rfft(f, axis=0), np.arange(1, periods // 2 + 1), []
    filters = np.array(
        [np.cos(2 * np.pi * np.outer(lags, np.arange(*band)) / periods).mean(1) for band in edges]
    )
    filters[:, -1] /= 2
    for e, late in zip((x - f @ loadings.T).T, out, strict=True):
        coefficients = rfft(e)
        for first, stop in edges * int(late):
            inside = paths[first:stop]
            coefficients[first:stop] -= inside @ np.linalg.lstsq(inside, coefficients[first:stop])[0]
            coefficients[first:stop] *= np.sqrt(len(inside) / (len(inside) - k))
        gain = whitened(irfft(coefficients))[1]
        coefficients[0], coefficients[-1] = 0, coefficients[-1] * gain[-1] / gain[1:-1].mean()
        e = irfft(coefficients)
        past = np.clip(e, -e.std(), e.std())
        past = (past - past.mean()) * e.var() / np.mean(e * past)
        terms.append(
            e[:, None] * (np.column_stack([np.roll(past, h) for h in lags]) @ (filters[1:] - filters[0]).T)
        )
    return np.array(
        [hotelling(own) for own in np.tensordot(deconvolution(loadings @ weights.T)[0], terms, 1)]
    )


def loadings(x, anchors, edges):
    """Series × factors, with NaN for the anchors."""
    x, (periods, count), k = standardised(x), x.shape, len(anchors)
    weights = components(x, k)
    f = x @ weights
    static = x.T @ f / periods
    e, rotation = x - f @ static.T, np.linalg.inv(static[anchors])
    paths, z, residual = (rfft(part, axis=0) for part in (f, instruments(f), e))
    solve, kept = deconvolution(static @ weights.T)
    rest = np.eye(count) - static @ weights.T
    noise = lambda variances: np.diag(np.maximum(solve @ variances / kept, 0))  # noqa: E731
    duals, false = [], []
    for first, stop in edges:
        dual = np.zeros_like(z)
        dual[first:stop] = (
            z[first:stop] @ np.linalg.inv(paths[first:stop].conj().T @ z[first:stop]) @ rotation
        )
        duals.append(dual * periods / 2)
        psi = noise(np.mean(abs(residual[first:stop]) ** 2, 0) / periods)
        spectrum = paths[first:stop].T @ paths[first:stop].conj() / periods / (stop - first)
        cross = rest @ psi @ weights - rest @ noise(e.var(0)) @ weights @ (
            spectrum - weights.T @ psi @ weights
        )
        false.append(cross @ np.linalg.inv(spectrum) @ rotation)

    def contrasts(values):
        return np.concatenate([values.real[1:] - values.real[0], values.imag])

    found, false, length = np.full((count, k), np.nan), np.array(false), -(-periods // 80)
    for i in np.setdiff1d(range(count), anchors):
        on_anchors = static[i] @ rotation
        u, gain = flattened(e[:, i] - e[:, anchors] @ on_anchors, 2, f)
        for j in range(k):
            terms = [
                u
                * (irfft(dual[:, j], periods) + 1j * irfft(1j * dual[:, j], periods))
                / gain[slice(*band)].mean()
                for dual, band in zip(duals, edges, strict=True)
            ]
            blocks = np.add.reduceat(contrasts(np.array(terms)).T, np.arange(0, periods, length))
            found[i, j] = hotelling(blocks, [contrasts(false[:, i, j] - false[:, anchors, j] @ on_anchors)])
    return found


def calmed(x, k):
    x = standardised(x)
    f = x @ components(x, k)
    size = (standardised(x - f @ np.linalg.lstsq(f, x)[0]) ** 2).mean(1)
    size = np.convolve(np.pad(size, 3, "edge"), np.ones(7) / 7, "valid")
    weights = np.minimum(1, np.median(size) / size)
    return (x - np.average(x, 0, weights)) * np.sqrt(weights)[:, None]


def worst_pair(x, band_loadings, band_noise, edges):
    """The statistic of each band, and last that of all."""
    coefficients, count, k = rfft(x, axis=0), x.shape[1], band_loadings.shape[2]
    residual, rests, blocks = (
        np.zeros_like(coefficients),
        [],
        min(32, *(stop - first for first, stop in edges)),
    )
    for (first, stop), loadings, noise in zip(edges, band_loadings, band_noise, strict=True):
        scaled = loadings / np.sqrt(noise)[:, None]
        rests.append(np.eye(count) - scaled @ np.linalg.pinv(scaled))
        residual[first:stop] = coefficients[first:stop] / np.sqrt(noise) @ rests[-1].T
    gain = np.column_stack([whitened(irfft(column, len(x)))[1] for column in residual.T])
    statistics = []
    for (first, stop), rest in zip(edges, rests, strict=True):
        white = (residual * gain)[first:stop]
        white *= np.linalg.norm(residual[first:stop], axis=0) / np.linalg.norm(white, axis=0)
        terms = [
            np.outer(r, r.conj()) - rest @ np.diag(np.linalg.solve(abs(rest) ** 2, abs(r) ** 2)) @ rest
            for r in np.fft.ifft(white, axis=0)
        ]
        terms = np.add.reduceat(terms, np.arange(blocks) * len(terms) // blocks)
        pairs = [terms[:, i, j] for i, j in zip(*np.triu_indices(count, 1), strict=True)]
        statistics.append([hotelling(np.c_[t.real, t.imag]) * (1 - k / (stop - first)) for t in pairs])
    return np.append(np.max(statistics, 1), np.sum(statistics, 0).max())
