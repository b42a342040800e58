"""The branches written for a GPU give the CPU's results: on a GPU if there is one, and else on the CPU."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import jaxdfm
from jaxdfm._runtime import as_accelerator, on_cpu
from jaxdfm.cli import main
from jaxdfm.core import _linalg
from jaxdfm.report import _device_check

# The other methods differ from the CPU's in the size of their batches at most, or have tests of their own.
BRANCHING = ("fit_bands", "fit_dfm", "dominant_units", "sign-flip", "sweep")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if any(word in name for word in BRANCHING) else pytest.mark.gpu)
        for name in _device_check.METHODS
    ],
)
def test_a_method_agrees_with_the_cpu(name):
    # Not the `monkeypatch` fixture, under which programs are not kept on disk.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_device_check, "METHODS", {name: _device_check.METHODS[name]})
        (row,) = _device_check.check_device(60, 20).to_dict("records")
    assert row["agrees"], row


def test_products_and_tiles_that_are_split_on_the_cpu_only(x64):
    matrix = np.random.default_rng(0).normal(size=(260, 4100))

    def results():
        covariance = jaxdfm.thresholded_covariance(matrix[:30, :520] + matrix[:30, :1])
        return _linalg.gram(matrix), covariance

    with as_accelerator():
        theirs = results()
    with jaxdfm.settings(device="cpu"):
        for first, second in zip(results(), theirs, strict=True):
            np.testing.assert_allclose(first, second, atol=1e-9)


def run(capsys, *flags):
    with pytest.raises(SystemExit) as stop:
        main(["devices", "--check", "--device", "cpu", *flags])
    return stop.value.code, capsys.readouterr().out


def test_the_check_says_that_no_gpu_was_timed(capsys, monkeypatch):
    monkeypatch.setattr(_device_check, "METHODS", {"mean": (lambda x, wide: [wide.mean()], 1e-8)})
    code, out = run(capsys)
    assert code == 0 and "1 of 1 methods agree" in out and "nothing has been run or timed" in out
    assert "speedup" not in out
    check = json.loads(run(capsys, "--json")[1])["check"]
    assert (check["agrees"], check["device_timed"], check["table"][0]["device_seconds"]) == (
        True,
        False,
        None,
    )
    monkeypatch.setattr(_device_check, "devices", lambda: [SimpleNamespace(platform="gpu")])
    assert (_device_check.check_device()[["device_seconds", "first_seconds", "speedup"]] > 0).all(axis=None)


def test_the_check_reports_every_method_that_differs_or_fails(capsys, monkeypatch):
    methods = {
        "differs": lambda x, wide: [1 + 1e-6 * on_cpu()],
        "undefined": lambda x, wide: [1.0, 1.0 if on_cpu() else np.nan],
        "fails": lambda x, wide: [1 / on_cpu()],
        "agrees": lambda x, wide: [0.0],
    }
    monkeypatch.setattr(_device_check, "METHODS", {name: (call, 1e-8) for name, call in methods.items()})
    code, out = run(capsys)
    assert code == 1 and "1 of 4 methods agree" in out and "fails failed: ZeroDivisionError" in out
