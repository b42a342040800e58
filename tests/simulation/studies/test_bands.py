import pytest

from jaxdfm.simulation.studies import _bands, reproduce
from tests.rates import highest


@pytest.mark.slow
def test_the_quick_calibration_holds_its_level_and_finds_what_is_planted():
    """100 repetitions: three standard errors above 5% is 11.5%, and below a power of 99% is 96%."""
    study = reproduce("band-calibration", quick=True)
    assert study.findings["largest_default_error"] <= 0.115 and study.findings["least_default_power"] >= 0.96
    assert not study.table["failed"].any() and len(study.plot().containers) == 6


@pytest.mark.slow
def test_the_bootstraps_hold_their_level_and_find_coloured_noise(monkeypatch):
    """The study has null designs only, which a test that never rejects would pass. So one is planted."""
    cells = _bands._cells
    monkeypatch.setattr(
        _bands, "_cells", lambda shapes, null: cells(shapes, null) + cells(shapes, "coloured noise")
    )
    study = reproduce("band-bootstraps", quick=True)
    rates = study.table.set_index(["planted", "test"])["rate"]
    assert len(rates["nothing"]) == 4 and not study.table["failed"].any() and study.plot().has_data()
    assert (rates["nothing"] <= highest(0.05, 20)).all()
    assert (rates["coloured noise"][["noise, bootstrap", "noise, refit"]] > highest(0.05, 20)).all()
