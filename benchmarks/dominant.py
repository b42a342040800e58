"""Detection of dominant units."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import jaxdfm
from benchmarks._dominant_peer import numpy_smt
from benchmarks._harness import Speed, timed
from jaxdfm.core.dominant import METHODS, detect
from jaxdfm.simulation.designs.dominant import dominant_panel


def _paper_panels(count: int, periods: int, series: int) -> np.ndarray:
    draw = partial(dominant_panel, periods=periods, series=series, dominant=2, external=2)
    with jax.enable_x64(True):
        return np.array(jax.vmap(draw)(jax.random.split(jax.random.key(0), count)))


def _simple_panel(periods: int, series: int) -> np.ndarray:
    """Series 0 is dominant, beside one outside factor. The paper's design needs an N × N root."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((periods, series))
    x[:, 1:] += np.column_stack([x[:, 0], rng.standard_normal(periods)]) @ rng.random((2, series - 1))
    return x


def speed_smt() -> Speed:
    from threadpoolctl import threadpool_limits

    panels = _paper_panels(512, 110, 200)
    with jax.enable_x64(True):
        ours = timed(lambda: detect(panels, 5))
    times = []
    for threads in (1, None):  # matrices this small can be slower on several threads
        with threadpool_limits(threads):
            peer = timed(lambda: [numpy_smt(x, 5)[0] for x in panels[:128]], 1)
        times.append(peer.warm * len(panels) / 128)
    assert peer.value == [list(units[units >= 0]) for units in ours.value.units[:128]]
    job = f"SMT on {len(panels)} panels, N=200, T=110, max_factors=5"
    return Speed(job, "NumPy loop, SciPy's partial eigh", ours.first, ours.warm, min(times), "same units", 4)


def scale_smt() -> None:
    """SMT, N=20,000, T=250, max_factors=3 (under 2 GB)"""
    assert jaxdfm.dominant_units(_simple_panel(250, 20_000), 3).units == [0]


def _job(method: str) -> Callable[..., Callable[[], object]]:
    factors = 10 if method == "parker-sul" else 3
    return lambda N, T: partial(jaxdfm.dominant_units, _simple_panel(T, N), factors, method)


GROWTH = {
    "dominant_units, SMT": (_job("smt"), {"N": 200, "T": 200}),
    "dominant_units, Parker–Sul": (_job("parker-sul"), {"N": 200, "T": 200}),
    "dominant_units, Brownlees–Mesters": (_job("brownlees-mesters"), {"N": 50, "T": 600}),
    "rolling_dominant_units": (
        lambda N, T: partial(jaxdfm.rolling_dominant_units, _simple_panel(T, N), 100, 3),
        {"N": 100, "T": 200},
    ),
}


def float32_decisions() -> list[tuple[str, int, int]]:
    panels, rows = _paper_panels(1000, 110, 50), []
    for method in (METHODS[0], *METHODS[-2:]):
        factors = 10 if method == "parker-sul" else 5
        single = detect(panels.astype(np.float32), factors, method).selected
        with jax.enable_x64(True):
            double = detect(panels, factors, method).selected
        rows.append((f"dominant units by {method}", int((single != double).any(axis=1).sum()), len(panels)))
    return rows
