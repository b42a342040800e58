"""What is alike across the whole interface: exported results, errors of kernels and patterns of loadings."""

import ast
import importlib
import io
import pkgutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm import InputError, core
from jaxdfm.analysis.bands._confirmatory import as_pattern
from tests.compatibility.interface import subclasses

pytestmark = pytest.mark.quick
PANEL = np.zeros((4, 6))
WORDS = [["free", 0], ["free", "free"], [0, "free"]]
FREE = np.array([[True, False], [True, True], [False, True]])


def test_every_result_is_exported():
    layers = ("jaxdfm.analysis.", "jaxdfm.simulation.")
    for module in pkgutil.walk_packages(jaxdfm.__path__, "jaxdfm."):
        if module.name.startswith(layers):
            importlib.import_module(module.name)
    kinds = [kind for kind in subclasses(jaxdfm.Result) if kind.__module__.startswith(layers)]
    assert len(kinds) > 30
    for kind in kinds:
        assert kind.__name__ in jaxdfm.__all__ and getattr(jaxdfm, kind.__name__) is kind


def test_type_checkers_see_every_export():
    nodes = ast.walk(ast.parse(Path(jaxdfm.__file__).read_text("utf-8")))
    imported = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert set(jaxdfm.__all__) <= imported


def test_kernels_raise_one_kind_of_error():
    for path in Path(core.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Raise):
                assert ast.unparse(node.exc).startswith(("InputError(", "MissingArgumentError(")), path


@pytest.mark.parametrize(
    ("call", "message", "released"),
    [
        (lambda: core.bands.fit(np.eye(3), 3), "factors=3", ValueError),
        (lambda: core.bands.fit(np.eye(3), 1, max_iterations=5, max_steps=1000), "Give only", ValueError),
        (lambda: core.bands.family_test(None, PANEL, "colour"), "'noise'", ValueError),
        (lambda: core.bands.family_test(None, PANEL, "noise", "score"), "deviance", ValueError),
        (lambda: core.dominant.brownlees_mesters(PANEL), "T > N", ValueError),
        (lambda: core.dominant.parker_sul(PANEL, 5), "max_factors=5", ValueError),
        (lambda: core.dominant.detect(PANEL, 1, "best"), "'best'", ValueError),
        (lambda: core.chisquare.correlation_matrix("toeplitz", 3), "needs a key", TypeError),
        (lambda: resampled("parametric"), "needs a sampler", TypeError),
        (lambda: resampled("subsample"), "needs a size", TypeError),
    ],
)
def test_an_error_of_a_kernel_is_still_of_its_released_kind(call, message, released):
    with pytest.raises(InputError, match=message) as caught:
        call()
    assert isinstance(caught.value, released)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (core.bands.fit, (1,)),
        (core.bands.band_spectra, (((1, 3),),)),
        (core.bands.fit_panel, (1, ((1, 3),))),
        (core.pca.components, (1,)),
        (core.pca.em_fill, (1,)),
        (core.pca.factor_number, (1,)),
        (core.pca.dynamic_components, (1, 2)),
        (core.robust.delays, (1, True)),
        (core.dominant.detect, (1,)),
        (core.dominant.parker_sul, ()),
        (core.dominant.thresholded_covariance, ()),
        (core.symmetry.analytic_scores, (1, 2)),
        (core.symmetry.wald, (1, 2)),
        (core.rotation.varimax, ()),
    ],
)
def test_a_kernel_refuses_a_vector_for_a_matrix(kernel, arguments):
    with pytest.raises(InputError, match=r"shape (is )?\(9,\)"):
        kernel(np.ones(9), *arguments)


def resampled(name):
    return core.resample.resample(jax.random.key(0), PANEL, core.resample.Scheme(name))


def for_bands(pattern):
    return as_pattern(pattern, pd.RangeIndex(3), 2).to_numpy()


def for_dfm(pattern):
    return core.dfm.restrictions(3, 2, pattern=pattern).loadings[0]


@pytest.mark.parametrize(
    "pattern",
    [
        WORDS,
        np.array(WORDS),
        np.array(WORDS, object),
        pd.DataFrame(WORDS),
        pd.read_csv(io.StringIO("a,b\nfree,0\nfree,free\n0.0,free")),
    ],
)
def test_both_models_read_a_pattern_alike(pattern):
    np.testing.assert_array_equal(for_bands(pattern), np.where(FREE, np.nan, 0))
    np.testing.assert_array_equal(for_dfm(pattern), FREE)


def test_a_one_beside_free_is_never_free():
    pattern = [[1, 0], ["free", "free"], [0, -0.5]]
    np.testing.assert_array_equal(for_bands(pattern), [[1, 0], [np.nan, np.nan], [0, -0.5]])
    with pytest.raises(InputError, match=r"at 1, but .* only at 0"):
        for_dfm(pattern)


def test_a_pattern_may_differ_by_lag():
    model = core.dfm.restrictions(3, 2, loading_lags=1, pattern=[WORDS, [[0, 0]] * 3])
    np.testing.assert_array_equal(model.loadings, [FREE, np.zeros((3, 2))])


def test_the_released_spellings_keep_their_meaning():
    np.testing.assert_array_equal(for_bands(np.where(FREE, np.nan, 1)), np.where(FREE, np.nan, 1))
    for pattern in (FREE, FREE.astype(int).tolist(), FREE.astype(float)):
        np.testing.assert_array_equal(for_dfm(pattern), FREE)


@pytest.mark.parametrize("read", [for_bands, for_dfm])
@pytest.mark.parametrize("entry", [np.nan, None, np.inf, True, 1j, "Free", ""])
def test_nothing_else_may_stand_beside_free(read, entry):
    with pytest.raises(InputError, match="one entry is"):
        read([["free", entry], *WORDS[1:]])


@pytest.mark.parametrize("read", [for_bands, for_dfm])
def test_rows_of_unequal_length_are_refused(read):
    with pytest.raises(InputError, match="pattern must"):
        read([["free"], *WORDS[1:]])
