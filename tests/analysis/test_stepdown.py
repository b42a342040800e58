import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm import ConvergenceWarning, InputError, romano_wolf

STATISTICS = pd.Series({"a": 4.0, "b": np.nan, "c": 2.3, "d": 0.4})


def null_draws(count=999):
    return abs(np.random.default_rng(0).normal(size=(count, 4)))


def test_independent_draws_give_holm_sidak():
    result = romano_wolf(STATISTICS, null_draws(40_000))
    np.testing.assert_allclose(
        result.adjusted, jaxdfm.adjust_pvalues(result.pvalues, "holm-sidak"), atol=1e-3
    )
    assert result.rejected.to_dict() == {"a": True, "b": False, "c": True, "d": False}
    assert "2 of 3 rejected" in result.summary()


def test_identical_draws_need_no_adjustment():
    result = romano_wolf(STATISTICS, null_draws()[:, [0] * 4])
    np.testing.assert_array_equal(result.adjusted, result.pvalues)
    assert result.pvalues["c"] == (1 + (null_draws()[:, 0] >= 2.3).sum()) / 1000


def test_chunks_and_precision_change_nothing_and_more_draws_compile_nothing(compilations):
    expected = romano_wolf(STATISTICS, null_draws()).to_frame()
    with jaxdfm.settings(memory_budget=20_000):
        pd.testing.assert_frame_equal(
            romano_wolf(STATISTICS, null_draws(), dtype="float32").to_frame(), expected
        )
    compilations.clear()
    romano_wolf(STATISTICS, null_draws(50), 0.1)
    assert not compilations


def test_failed_draws_are_counted():
    draws = null_draws()
    draws[:5, 0] = draws[:, 1] = np.nan
    with pytest.warns(ConvergenceWarning, match="5 of 999"):
        result = romano_wolf(STATISTICS, draws)
    assert (result.draws, result.failed) == (994, 5)


def test_no_hypotheses():
    assert romano_wolf([], np.empty((9, 0))).to_frame().empty


def test_bad_input():
    with pytest.raises(InputError, match=r"\(4, 999\)"):
        romano_wolf(STATISTICS, null_draws().T)
    with pytest.raises(InputError, match="other labels"):
        romano_wolf(STATISTICS, pd.DataFrame(null_draws(), columns=list("dcba")))
    with pytest.raises(InputError, match="Every null draw"):
        romano_wolf(STATISTICS, np.nan * null_draws())
