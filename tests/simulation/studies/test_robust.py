import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxdfm
from jaxdfm.simulation.studies import reproduce
from jaxdfm.simulation.studies._robust import _DELAYED, _planted_delays
from jaxdfm.simulation.studies._study import Options
from tests.rates import highest, lowest

REPETITIONS = 20
FALSE_ALARMS = highest(0.05, REPETITIONS)
SHAPE = "480, 20, 2, 4"


def one_factor_panel():
    rng = np.random.default_rng(0)
    factor = lfilter([1], [1, -0.5], rng.normal(size=(240, 1)), axis=0)
    values = factor * rng.uniform(1, 2, 12) + rng.normal(size=(240, 12))
    return pd.DataFrame(values, pd.period_range("1960Q1", periods=240, freq="Q"), [*_DELAYED, *"abcdefghi"])


@pytest.mark.slow
def test_the_robust_tests_hold_their_level_and_find_what_is_planted():
    study = reproduce("band-robustness", quick=True, repetitions=REPETITIONS)
    rates = study.table.set_index(["design", "test"])["rate"]
    null = rates[~study.table["test"].str.contains("power").to_numpy()]
    assert len(null) == 15 and not study.table["failed"].any() and study.plot().has_data()
    assert study.findings == {"least_error": null.min(), "largest_error": null.max()}
    assert null.max() <= FALSE_ALARMS
    found = rates[f"{SHAPE}, 2 coloured", "white_noise power"], rates[f"{SHAPE}, 2 late", "lead_lag power"]
    assert min(found) >= lowest(0.9, REPETITIONS)


@pytest.mark.slow
def test_the_fit_test_rejects_twins_and_not_volatility():
    study = reproduce("band-fit-test", quick=True, repetitions=REPETITIONS)
    rates = study.table.set_index("design")["rate"]
    assert not study.table["failed"].any() and study.plot().has_data()
    assert rates[f"{SHAPE}, volatility"] <= FALSE_ALARMS < rates[f"{SHAPE}, twins"]


@pytest.mark.slow
def test_the_placebo_study_is_the_labelled_call_on_the_prepared_file(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXDFM_REFERENCE", raising=False)
    with pytest.raises(jaxdfm.InputError, match="set JAXDFM_REFERENCE"):
        reproduce("band-placebos", quick=True)
    returns = one_factor_panel()
    (tmp_path / "data").mkdir()
    returns.cumsum().to_csv(tmp_path / "data" / "gvar2016_eq.csv", index_label="quarter")
    monkeypatch.setenv("JAXDFM_REFERENCE", str(tmp_path))
    study = reproduce("band-placebos", quick=True, seed=1)
    expected = jaxdfm.fit_bands(returns[1:], 1).placebo(REPETITIONS, 1).to_frame().reset_index()
    columns = ["test", "rate", "standard_error"]
    pd.testing.assert_frame_equal(study.table[columns], expected[columns])
    assert study.table["rate"].max() <= FALSE_ALARMS and study.plot().has_data()


@pytest.mark.slow
def test_delays_planted_in_placebos_are_found_and_covered():
    rates = _planted_delays(one_factor_panel(), 1, REPETITIONS, Options()).set_index("test")["rate"]
    assert rates["lead_lag"] <= FALSE_ALARMS and len(rates) == 7
    assert rates.drop("lead_lag").min() >= lowest(0.95, REPETITIONS)
