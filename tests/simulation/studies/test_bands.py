from jaxdfm.simulation.studies import reproduce


def test_the_quick_calibration_holds_its_level_and_finds_what_is_planted():
    """100 repetitions: three standard errors above 5% is 11.5%, and below a power of 99% is 96%."""
    study = reproduce("band-calibration", quick=True)
    assert study.findings["largest_default_error"] <= 0.115 and study.findings["least_default_power"] >= 0.96
    assert not study.table["failed"].any() and len(study.plot().containers) == 6
