import json

import numpy as np
import pandas as pd
import pytest

import jaxdfm


@pytest.mark.parametrize(
    ("periods", "series"),
    [
        (pd.period_range("2000-01", periods=75, freq="M", name="month"), [f"é{i}" for i in range(19)]),
        (pd.date_range("2020-03-02", periods=75, freq="B", tz="Europe/Berlin"), range(19)),
        (pd.Index([f"t{i}" for i in range(75)]), pd.MultiIndex.from_product([["a"], range(19)])),
    ],
)
def test_a_loaded_fit_gives_the_same_results(frame, tmp_path, periods, series):
    fit = jaxdfm.fit_dfm(pd.DataFrame(frame.to_numpy(), periods, series), 2, pattern=np.tri(19, 2), starts=1)
    fit.save(tmp_path / "fit")
    loaded = jaxdfm.load_dfm(tmp_path / "fit")
    assert (repr(loaded), loaded.iterations, loaded.converged) == (repr(fit), fit.iterations, True)
    for view in (lambda fit: fit.common, lambda fit: fit.forecast(2), lambda fit: fit.impulse_responses(1)):
        pd.testing.assert_frame_equal(view(loaded), view(fit), check_freq=False)
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"header": np.frombuffer(json.dumps({"format": "jaxdfm.dfm", "version": 3}).encode(), np.uint8)},
            "version 3",
        ),
        ({"mean": np.array([{}], object)}, "allow_pickle"),
        ({"scale": np.ones(3)}, "do not fit together"),
        ({"dynamics": np.zeros((2, 2, 2))}, "damaged"),
    ],
)
def test_a_changed_archive_is_refused(fit, tmp_path, change, message):
    fit.save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz") as archive:
        np.savez(tmp_path / "changed.npz", **dict(archive) | change)
    with pytest.raises(jaxdfm.InputError, match=message):
        jaxdfm.load_dfm(tmp_path / "changed.npz")


def test_other_files_are_refused(fit, tmp_path):
    path = tmp_path / "fit.npz"
    with pytest.raises(jaxdfm.InputError, match="no file"):
        jaxdfm.load_dfm(path)
    fit.save(path)
    for content in (path.read_bytes()[:2000], b"", b"a,b\n1,2\n"):
        path.write_bytes(content)
        with pytest.raises(jaxdfm.InputError, match="not a saved fit"):
            jaxdfm.load_dfm(path)
