import functools
import hashlib
import tracemalloc
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdfm
from jaxdfm import ConvergenceWarning, InputError, sweep
from jaxdfm.simulation.sweep._grid import make_cell, read_grid
from jaxdfm.simulation.sweep._runner import Runner
from jaxdfm.simulation.sweep._trace import Tracer
from tests.lowering import assert_lowers_for_cuda
from tests.plot_calls import assert_regular_plot
from tests.simulation.sweep.trials import uniform


def scaled_mean(key, n, rho):
    return {"m": rho * jax.random.normal(key, (n,)).mean()}


GRID = {"n": [4, 16], "rho": [0.5, 1, 2.0]}


@pytest.fixture(scope="module")
def result():
    return sweep(scaled_mean, GRID, 3000, seed=1)


@pytest.mark.quick
def test_draws_are_the_trial_called_with_its_key(result, x64):
    assert result.draws["m"].shape == (6, 3000)
    assert result.draws["m"].dtype == np.float64
    assert result.cells.to_numpy().tolist() == [[n, rho] for n in GRID["n"] for rho in GRID["rho"]]
    for cell, repetition in [(0, 0), (1, 2999), (2, 1234)]:
        direct = scaled_mean(result.key(cell, repetition), 4, GRID["rho"][cell])
        np.testing.assert_allclose(result.draws["m"][cell, repetition], direct["m"], rtol=1e-12)


def test_table_agrees_with_numpy_and_with_theory(result):
    frame, draws = result.to_frame(), result.draws["m"]
    np.testing.assert_allclose(frame["mean"], draws.mean(1), atol=1e-14)
    np.testing.assert_allclose(frame["standard_error"], draws.std(1, ddof=1) / np.sqrt(3000))
    np.testing.assert_allclose(frame[["min", "max"]].T, [draws.min(1), draws.max(1)])
    np.testing.assert_allclose(frame["sd"], frame["rho"] / np.sqrt(frame["n"]), rtol=0.05)
    assert np.abs(np.corrcoef(draws) - np.eye(6)).max() < 4 / np.sqrt(3000)
    assert repr(result) == "<SweepResult: 6 cells × 3,000 repetitions of m>"
    assert "standard_error" in result.summary()


def test_draws_do_not_depend_on_chunks_or_on_the_rest_of_the_grid(result):
    expected = result.draws["m"][1, :50]
    other_cells = [{"rho": 7, "n": 4}, {"rho": np.float32(1), "n": np.int64(4)}]
    np.testing.assert_allclose(sweep(scaled_mean, other_cells, 50, 1, chunk=7).draws["m"][1], expected)
    frame = pd.DataFrame({"n": [4], "rho": [1.0]})
    with jaxdfm.settings(memory_budget=1):
        alone = sweep(scaled_mean, frame, 50, jax.random.key(1))
    np.testing.assert_allclose(alone.draws["m"][0], expected)
    assert not np.isin(sweep(scaled_mean, frame, 50, seed=2).draws["m"], expected).any()


def test_draws_stay_the_same_between_releases():
    # Stored folders and published seeds rely on this derivation of a cell's key.
    words = np.frombuffer(hashlib.sha256(b'[0, 5]{"shift": 1}').digest()[:8], ">u4").astype(np.uint32)
    key = jax.random.fold_in(jax.random.wrap_key_data(words), 2)
    drawn = sweep(uniform, {"shift": [1.0]}, 3, seed=5, dtype="float32").draws["u"]
    assert drawn.dtype == np.float32
    np.testing.assert_allclose(drawn[0, 2], jax.random.uniform(key, (2,)) + 1, rtol=1e-6)


@pytest.mark.quick
def test_only_new_shapes_compile(compilations):
    def trial(key, n, rho, level, count):
        step = lambda x, e: (rho * x + e, x)  # noqa: E731
        path = jax.lax.scan(step, 0.0, jax.random.uniform(key, (n,)))[1]
        return {"hit": path[count] > level}

    grid = {"n": [3, 5], "rho": [0, 0.5], "level": [0.1], "count": [1, 2]}
    first = sweep(trial, grid, 10, traced=["level", "count"])
    assert first.static == ("n",)
    assert sum("sweep_chunk" in name for name in compilations) == 2
    compilations.clear()
    grid = {"n": [5, 3], "rho": [0.9], "level": [0.2, 3.0], "count": [0]}
    sweep(trial, grid, 5000, 9, keep="summaries", traced=["level", "count"])
    assert compilations == []


def test_a_loop_over_sweeps_of_one_cell_compiles_twice_at_most(compilations):
    def trial(key, rho):
        return {"x": np.sqrt(rho) * jnp.ones(())}

    assert [sweep(trial, {"rho": [rho]}, 1).mean["x"][0] for rho in (4.0, 9.0, 16.0, 25.0)] == [2, 3, 4, 5]
    assert sum("sweep_chunk" in name for name in compilations) <= 2


def test_values_keep_their_python_meaning():
    def trial(key, digits, name, switch, weights, sizes, transform, rho):
        value = transform(weights.sum()) * 10**-digits + len(name) + sum(sizes)
        return {"value": value + (np.sqrt(rho) if switch else 0), "text": f"{name}" == "ab"}

    grid = {
        "digits": [1, 2],
        "name": ["ab"],
        "switch": [True],
        "weights": [np.ones(2), np.array([3.0, 4.0])],
        "sizes": [(1, 2)],
        "transform": [lambda x: 2 * x, functools.partial(jnp.multiply, 3)],
        "rho": [0.25],
    }
    result = sweep(trial, grid, 2)
    expected = [times * total / 10**d + 5.5 for d in (1, 2) for total in (2, 7) for times in (2, 3)]
    np.testing.assert_allclose(result.mean["value"], expected)
    assert result.draws["text"].all()
    assert {"name", "switch", "sizes"} <= set(result.static) and "digits" not in result.static
    assert result.cells["transform"].nunique() == result.cells["weights"].nunique() == 2


def python_arithmetic(key, a, b):
    u = jax.random.uniform(key)
    return {
        "count": u + ((a > 0) + (b > 0)),
        "inverted": u + ~int(a > 0),
        "branch": u * a if isinstance(b, int) else u - a,
        "text": u * len(f"{a}") + a,
        "power": u + 10**-b + b**30,
        "rounded": u + round(a) + a // 0.1,
        "single": a * jnp.ones((), jnp.float32),
    }


def control_flow(key, a, b):
    """Holds the values in every kind of call, branch and loop."""
    u, weights = jax.random.uniform(key, (3,)), np.array([a, b, 1.0])
    last, path = jax.lax.scan(lambda x, e: (a * x + e * u[0], x + b), float(a), u * weights, reverse=True)
    doubled = jax.custom_batching.sequential_vmap(lambda x: 2 * x + (a > 2))
    return {
        "scan": path + last,
        "while": jax.lax.while_loop(lambda x: x < 5 + a + u[1], lambda x: x + b + u[2], u[0]),
        "cond": jax.lax.cond(u[0] < 0.5, lambda: u[1] * a, lambda: u[2] + b),
        "calls": jax.jit(jax.checkpoint(lambda x: jax.nn.relu(x * weights - a)))(u),
        "derivative": jax.grad(lambda x: jax.lax.fori_loop(0, 2, lambda _, y: jnp.sin(y * a), x))(u[0]),
        "closed": doubled(u[0]),
    }


@pytest.mark.quick
@pytest.mark.parametrize(
    ("trial", "grid", "compilations"),
    [
        (python_arithmetic, {"a": [1.0, -0.5, 2.25], "b": [1.0, 2]}, 2),
        (control_flow, {"a": [0.5, 0.25, 3.0], "b": [1.5, 2.0]}, 2),
    ],
)
def test_every_cell_gives_what_a_direct_call_gives(trial, grid, compilations, x64):
    result, cells = sweep(trial, grid, 4), read_grid(grid)
    assert len({design.program for design in Tracer(trial).designs(cells)}) == compilations
    for number in (0, 3, 5):
        direct = jax.jit(jax.vmap(functools.partial(trial, **cells[number].values)))
        for name, values in direct(jnp.stack([result.key(number, i) for i in range(4)])).items():
            np.testing.assert_allclose(result.draws[name][number], values, rtol=1e-12, err_msg=name)


def test_values_are_traced_or_compiled_apart_on_request(x64):
    def trial(key, x):
        return {"python": isinstance(x, float), "x": x * jnp.ones((), jnp.float32)}

    grid = {"x": [0.5, 1.5]}
    for options, python, static in [
        ({}, True, ()),
        ({"static": "x"}, True, ("x",)),
        ({"traced": "x"}, False, ()),
    ]:
        result = sweep(trial, grid, 1, **options)
        assert (result.draws["python"] == python).all() and result.static == static
        assert result.draws["x"].tolist() == [[0.5], [1.5]] and result.draws["x"].dtype == np.float32


def test_an_array_that_the_trial_fills_anew_for_each_cell_is_copied():
    buffer = np.zeros(2)

    def trial(key, x):
        buffer[:] = x
        return {"x": jnp.sum(buffer)}

    assert sweep(trial, {"x": [1.0, 2.0, 3.0]}, 1).mean["x"].tolist() == [2, 4, 6]


def test_a_callback_keeps_the_value_of_its_own_cell():
    def trial(key, x):
        one = jnp.ones(())
        return {"x": jax.pure_callback(lambda u: x * u, one, one, vmap_method="sequential")}

    assert sweep(trial, {"x": [2.0, 3.0]}, 1, dtype="float32").mean["x"].tolist() == [2, 3]


def test_a_sweep_needs_no_cpu_backend_and_leaves_the_warning_filters_alone(monkeypatch):
    def only_the_default(real):
        def find(*arguments, backend=None, **more):
            assert "cpu" not in (*arguments, backend)
            return real(*arguments, backend=backend, **more)

        return find

    for name in ("devices", "local_devices"):
        monkeypatch.setattr(jax, name, only_the_default(getattr(jax, name)))
    filters = warnings.filters

    def trial(key, shift):
        assert warnings.filters is filters  # `catch_warnings` would put a copy there, for every thread
        return uniform(key, shift)

    assert sweep(trial, {"shift": [0, 1]}, 5).failures.sum() == 0


def test_a_closure_made_afresh_compiles_once_unless_it_calls_back(compilations):
    def make(weight):
        return lambda key: {"x": weight * jax.random.uniform(key)}

    def make_calling_back(weight):
        def host(u):
            return weight * u

        return lambda key: {
            "x": jax.pure_callback(host, jnp.ones(()), jnp.ones(()), vmap_method="sequential")
        }

    first = sweep(make(2.0), {}, 3).draws["x"]
    compilations.clear()
    np.testing.assert_array_equal(sweep(make(2.0), {}, 3).draws["x"], first)
    assert compilations == []
    np.testing.assert_allclose(sweep(make(4.0), {}, 3).draws["x"], 2 * first)
    assert [sweep(make_calling_back(weight), {}, 3).mean["x"] for weight in (2.0, 3.0)] == [2, 3]


def test_a_changed_closure_is_not_served_from_the_cache():
    scale = np.array([1.0])
    trial = lambda key: {"x": jnp.sum(scale)}  # noqa: E731
    assert sweep(trial, {}, 2).mean["x"] == 1
    scale = np.array([1 + 1e-12])
    assert sweep(trial, {}, 2).mean["x"] == 1 + 1e-12


@pytest.mark.quick
def test_setup_that_needs_no_key_gives_the_same_draws(x64):
    def trial(key, rho):
        values, vectors = jnp.linalg.eigh(jnp.where(jnp.eye(40) == 1, 1, rho))
        root = vectors * jnp.sqrt(values)[None] @ vectors.T
        return {"x": (root @ jax.random.uniform(key, (40,)))[:2], "largest": values[-1]}

    result = sweep(trial, {"rho": [0.5]}, 3)
    np.testing.assert_allclose(result.draws["x"][0, 2], jax.jit(trial)(result.key(0, 2), 0.5)["x"])
    np.testing.assert_allclose(result.draws["largest"], 20.5)
    assert Runner(Tracer(trial).design(make_cell({"rho": 0.5})).program).cost.work < 40**3


def test_a_trial_may_contain_a_bootstrap():
    def trial(key, draws):
        data_key, resample_key = jax.random.split(key)
        x = jax.random.uniform(data_key, (60,))
        means = x[(60 * jax.random.uniform(resample_key, (draws, 60))).astype(int)].mean(1)
        return {"covered": abs(x.mean() - 0.5) < 1.96 * means.std()}

    result = sweep(trial, {"draws": [99]}, 1000)
    assert abs(result.mean["covered"][0] - 0.945) < 3 * result.standard_error["covered"][0]


def flaky(key, bad):
    u = jax.random.uniform(key)
    return {"x": jnp.where(u < bad, jnp.nan, u), "u": u, "failed": u > 0.9}


@pytest.mark.parametrize("keep", ["draws", "summaries"])
def test_failed_repetitions_are_counted_and_left_out(keep):
    with pytest.warns(ConvergenceWarning, match="of 1,000 repetitions failed.*bad=2"):
        u = sweep(flaky, {"bad": [0.2, 2]}, 500).draws["u"][0]
        result = sweep(flaky, {"bad": [0.2, 2]}, 500, keep=keep)
    good = (u >= 0.2) & (u <= 0.9)
    assert result.failures.tolist() == [500 - good.sum(), 500]
    np.testing.assert_allclose(result.mean["u"], [u[good].mean(), np.nan])
    assert result.to_frame()["repetitions"].tolist() == [good.sum()] * 2 + [0] * 2
    assert "failed" in result.summary()
    if keep == "draws":
        np.testing.assert_array_equal(result.failed[0], ~good)


@given(st.integers(1, 5000), st.integers(1024, 3000), st.sampled_from([0, 1e9]))
def test_running_summaries_equal_those_of_the_draws(repetitions, chunk, shift):
    draws = sweep(uniform, {"shift": [shift]}, repetitions).draws
    running = sweep(uniform, {"shift": [shift]}, repetitions, keep="summaries", chunk=chunk)
    np.testing.assert_allclose(running.mean["u"], draws["u"].mean(1), rtol=1e-12)
    np.testing.assert_allclose(running.mean["small"], draws["small"].mean(1))
    spread = (draws["u"] - shift).std(1, ddof=1) if repetitions > 1 else np.nan
    np.testing.assert_allclose(running.sd["u"], spread, rtol=1e-5)


def test_memory_is_flat_with_running_summaries():
    def peak(repetitions):
        tracemalloc.start()
        result = sweep(uniform, {"shift": [0]}, repetitions, keep="summaries")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert abs(result.mean["small"][0] - 0.3) < 4 * result.standard_error["small"][0]
        with pytest.raises(InputError, match="keep='draws'"):
            _ = result.draws
        return used

    assert peak(10**7) < peak(10**5) + 2**22


def test_outputs_of_unequal_shape_are_padded():
    result = sweep(lambda key, mean: {"x": jnp.arange(mean)}, {"mean": [1, 2]}, 2)
    np.testing.assert_array_equal(result.draws["x"][:, 0], [[0, np.nan], [0, 1]])
    rows = result.to_frame()[["grid_mean", "output", "mean", "failed"]]
    assert rows.to_numpy().tolist() == [[1, "x[0]", 0, 0], [2, "x[0]", 0, 0], [2, "x[1]", 1, 0]]


def test_progress_is_shown_on_standard_error(capsys):
    with jaxdfm.settings(progress=True):
        sweep(uniform, {"shift": [0, 1]}, 100)
    captured = capsys.readouterr()
    assert "200/200" in captured.err
    assert captured.out == ""


def test_work_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="keep='summaries'"):
        sweep(lambda key: {"x": jnp.zeros(10**4)}, {}, 10**9)
    with pytest.raises(InputError, match="One repetition of n=1000000 needs"):
        square = lambda key, n: {"x": jnp.linalg.cholesky(jnp.eye(n) * jax.random.uniform(key)).sum()}  # noqa: E731
        sweep(square, {"n": [10**6]}, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trial": 3}, "must be a function"),
        ({"trial": lambda key, other: {}}, "match its arguments"),
        ({"trial": lambda key, shift: 1.0}, "must return a dict"),
        ({"trial": lambda key, shift: {"_x": 1.0}}, "do not start with"),
        ({"trial": lambda key, shift: {"x": "text"}}, "one array or number"),
        ({"trial": lambda key, shift: {"x": 1j}}, "the two parts"),
        ({"trial": lambda key, shift: {"x": float(jax.random.uniform(key))}}, "Use jax.numpy"),
        ({"trial": lambda key, shift: {"x": np.random.default_rng().normal()}}, "draw from its key"),
        ({"trial": lambda key, shift: {shift: 1.0}, "grid": {"shift": ["a", "b"]}}, "same names"),
        ({"grid": {"shift": 1}}, "must be a list"),
        ({"grid": {"shift": "ab"}}, "must be a list"),
        ({"grid": {"shift": []}}, "is empty"),
        ({"grid": {"shift": [1, 1.0]}}, "twice"),
        ({"grid": {"shift": [object()]}}, "would not be recognised"),
        ({"grid": [{"shift": 1}, {"other": 1}]}, "same names"),
        ({"grid": []}, "no cell"),
        ({"grid": [1, 2]}, "dict of lists"),
        ({"repetitions": 0}, "repetitions"),
        ({"repetitions": 2**32}, "below 2"),
        ({"seed": -1}, "seed"),
        ({"keep": "all"}, "keep"),
        ({"chunk": 0}, "chunk"),
        ({"dtype": "int8"}, "dtype"),
        ({"static": ["other"]}, "static"),
        ({"traced": ["other"]}, "traced"),
        ({"traced": "shift", "static": "shift"}, "both static and traced"),
        ({"traced": "shift", "grid": {"shift": ["a"]}}, "takes numbers and arrays"),
        ({"traced": "shift", "grid": {"shift": [2**40]}, "dtype": "float32"}, "fit the precision"),
        ({"traced": "shift", "trial": lambda key, shift: {"x": 1 if shift else 2}}, "named in traced="),
        (
            {"trial": lambda key, shift: {"x": shift * np.random.normal()}, "grid": {"shift": [0, 1]}},
            "draw from its key",
        ),
        ({"out": 3}, "path of a folder"),
        ({"client": 3}, "scheduler's address"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        sweep(**{"trial": uniform, "grid": {"shift": [0]}, "repetitions": 2} | change)


def test_an_error_of_the_trial_names_its_cell():
    with pytest.raises(KeyError) as caught:
        sweep(lambda key, name: {"x": {"a": 1.0}[name]}, {"name": ["a", "b"]}, 1)
    assert "name=b" in caught.value.__notes__[-1]


def test_the_chunk_kernel_lowers_for_cuda():
    def chunk(_):
        design = Tracer(scaled_mean).designs(read_grid({"n": [4], "rho": [0.5, 2.0]}))[0]
        runner = Runner(design.program)
        return runner.built.kernel(runner.item(design, [0, 0], 0, 10))

    assert_lowers_for_cuda(chunk, np.ones(1))


def test_power_curves(result):
    assert_regular_plot(result, "curves")
    ax = result.plot(x="rho", level=0.05)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["level 0.05", "n=4", "n=16"]
    np.testing.assert_allclose(np.asarray(ax.containers[1][0].get_ydata(), float), result.mean["m"][3:])
    assert result.plot().get_xlabel() == "rho"
    assert len(sweep(uniform, {"shift": [0, 1]}, 5).plot(output="u").containers) == 2
    assert len(sweep(lambda key: {"a": 1.0, "b": 2.0}, {}, 2).plot().get_xticks()) == 2
    with pytest.raises(InputError, match="output must be one of 'm'"):
        result.plot(output="other")


def test_a_value_that_is_only_inspected_stays_a_python_value():
    def trial(key, design, scale):
        return {
            "level": {"1": 1.0, "2": 2.0}.get(str(design), 0.0),
            "scale": scale if np.isscalar(scale) else 0,
        }

    result = sweep(trial, {"design": [1, 2], "scale": [3.0]}, 4)
    assert result.mean["level"].tolist() == [1, 2] and result.mean["scale"].tolist() == [3, 3]
