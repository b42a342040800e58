"""The sweep engine: its overhead, its memory, and Dickhaus and Pauly's tables against a NumPy loop."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.linalg import toeplitz
from scipy.special import chdtrc

from benchmarks._harness import Speed, timed
from jaxdfm import sweep
from jaxdfm._runtime import draw_keys, map_draws
from jaxdfm.simulation.studies import reproduce
from jaxdfm.simulation.studies._dickhaus_pauly import LEVEL


def _scaled_mean(key: jax.Array, n: int, rho: float) -> dict[str, jax.Array]:
    return {"m": rho * jax.random.normal(key, (n,)).mean()}


def _numpy_design(
    structure: str, rho: float, hypotheses: int, true_nulls: int, rng: Any
) -> Callable[..., Any]:
    """The loop over repetitions for one cell. Its set-up is not timed."""
    from statsmodels.stats.multitest import multipletests

    if structure == "unstructured":
        root = rng.standard_normal((hypotheses, hypotheses))
    else:
        lags = np.arange(1, hypotheses)
        row = {"ar1": rho**lags, "compound": rho * lags**0, "toeplitz": rng.uniform(0.1, 0.9, len(lags))}
        values, vectors = np.linalg.eigh(toeplitz(np.r_[1, row[structure]]))
        root = (vectors * np.sqrt(values.clip(0))).T
    factor = np.linalg.qr((root / np.linalg.norm(root, axis=0))[:, :true_nulls], mode="r")
    weights = 1 / np.arange(2, 102)
    df = 1 + rng.choice(100, true_nulls, p=weights / weights.sum())
    counted = np.arange(df.max())[:, None] < df

    def loop(repetitions: int) -> np.ndarray:
        errors, pvalues = np.empty((repetitions, 2)), np.zeros(hypotheses)
        for repetition in range(repetitions):
            layers = rng.standard_normal(counted.shape) @ factor
            pvalues[:true_nulls] = chdtrc(df, (layers**2 * counted).sum(axis=0))
            hommel, bh = (multipletests(pvalues, LEVEL, method)[0] for method in ("hommel", "fdr_bh"))
            errors[repetition] = hommel[:true_nulls].any(), bh[:true_nulls].sum() / max(bh.sum(), 1)
        return errors

    return loop


def speed_dickhaus_pauly() -> Speed:
    ours = timed(lambda: reproduce("dickhaus-pauly"), repeats=1)
    cells = ours.value.table[["structure", "rho", "hypotheses", "true_nulls"]].drop_duplicates()
    rng, part = np.random.default_rng(0), 25
    loops = [_numpy_design(**cell, rng=rng) for cell in cells.to_dict("records")]
    loops[0](1)
    start = time.perf_counter()
    errors = np.concatenate([loop(part) for loop in loops])
    peer_time = (time.perf_counter() - start) * 1000 / part
    means = ours.value.table.groupby("measure")["ours"].mean()[["fwer", "fdr"]].to_numpy()
    z = np.abs(means - errors.mean(axis=0)) / (errors.std(axis=0) / np.sqrt(len(errors)))
    assert z.max() < 4, z
    return Speed(
        "Dickhaus and Pauly's Tables 1-4 (252 designs × 1,000)",
        f"NumPy and statsmodels loop, from {part} repetitions a design",
        ours.first,
        ours.warm,
        peer_time,
        f"mean error rates within {z.max():.1f} standard errors",
        5,
    )


def speed_sweep_overhead() -> Speed:
    rhos, repetitions = [0.25, 0.5, 0.75, 1.0], 2**17
    job = partial(sweep, _scaled_mean, {"n": [100], "rho": rhos}, repetitions)
    ours = timed(job, repeats=0)
    with jax.enable_x64(True):
        kernel = jax.jit(
            lambda numbers, key, rho: jax.vmap(lambda k: _scaled_mean(k, 100, rho)["m"])(
                draw_keys(key, numbers)
            )
        )
        keys = [jax.random.wrap_key_data(cell.key_data([0, 0])) for cell in ours.value._cells]

        def bare(chunk: int) -> np.ndarray:
            cells = zip(keys, rhos, strict=True)
            return np.stack([map_draws(kernel, repetitions, key, rho, chunk=chunk) for key, rho in cells])

        # The difference is small, so the two take turns and any drift of the machine hits both.
        calls = [job, partial(bare, 1024), partial(bare, 8192)]
        rounds = [[timed(call, repeats=0) for call in calls] for _ in range(4)]
    best = np.min([[timing.warm for timing in timings] for timings in rounds], axis=0)
    difference = np.abs(ours.value.draws["m"] - rounds[0][1].value).max()
    assert difference < 1e-12
    return Speed(
        "sweep of 4 cells × 131,072 means of 100 normals",
        "the bare vmapped kernel on every core, at the better of two chunk sizes",
        ours.first,
        float(best[0]),
        float(best[1:].min()),
        f"draws differ by {difference:.0e}",
        1 / 1.1,
    )


def _running_summaries(repetitions: int) -> None:
    result = sweep(_scaled_mean, {"n": [4], "rho": [2.0]}, repetitions, keep="summaries")
    assert abs(result.sd["m"][0] - 1) < 4 / np.sqrt(repetitions)


def scale_summaries_few() -> None:
    """Sweep with running summaries, 10⁵ repetitions"""
    _running_summaries(10**5)


def scale_summaries_many() -> None:
    """Sweep with running summaries, 10⁷ repetitions"""
    _running_summaries(10**7)


def _sweep_job(cells: int, T: int, draws: int) -> Callable[[], Any]:
    return partial(sweep, _scaled_mean, {"n": [T], "rho": np.linspace(0, 1, cells)}, draws)


GROWTH = {"sweep": (_sweep_job, {"cells": 20, "T": 100, "draws": 2000})}


def float32_decisions() -> list[tuple[str, int, int]]:
    """The two precisions draw other numbers from one key, so compare decisions on the same χ² statistics."""
    from jaxdfm.core.multitest import adjust_pvalues
    from jaxdfm.simulation.designs.chisquare import _upper_tail

    rng = np.random.default_rng(0)
    df = rng.integers(1, 101, (20_000, 10))
    statistics = rng.chisquare(df)
    rejected = []
    for dtype in (np.float32, np.float64):
        with jax.enable_x64(dtype is np.float64):
            pvalues = jax.jit(_upper_tail)(statistics.astype(dtype), df)
            rejected.append(np.asarray(adjust_pvalues(pvalues, "hommel")) <= LEVEL)
    differing = (rejected[0] != rejected[1]).any(axis=1)
    return [("Hommel's rejections among 10 χ² statistics", int(differing.sum()), len(differing))]
