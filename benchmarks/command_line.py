"""What a user waits for, in whole runs. FRED-MD is found through ``JAXDFM_REFERENCE``."""

import os
from pathlib import Path

from benchmarks._harness import Timing, command, script


def _timed_command(*words: str, repeats: int) -> Timing:
    return command("-m", "jaxdfm", *words, repeats=repeats)


def scale_help() -> Timing:
    """`jaxdfm --help`"""
    return _timed_command("--help", repeats=3)


def scale_demo() -> Timing:
    """`jaxdfm demo`, first run"""
    return _timed_command("demo", repeats=0)


_FIRST_SCRIPT = """
import numpy as np, jaxdfm
random = np.random.default_rng(0)
x = random.normal(size=(400, 2)) @ random.normal(size=(2, 30)) + random.normal(size=(400, 30))
count = jaxdfm.select_factors(x).count
print(jaxdfm.fit_bands(x, count).white_noise_test().summary(), jaxdfm.symmetry_test(x).verdict)
print(jaxdfm.fit_dfm(x, count).forecast(4))
"""


def scale_first_script() -> Timing:
    """A script that counts factors, tests noise and symmetry, and forecasts, N=30, T=400, first run"""
    return script(_FIRST_SCRIPT, repeats=0)


def scale_second_script() -> Timing:
    """The same script, second run"""
    return script(_FIRST_SCRIPT, repeats=1)


if "JAXDFM_REFERENCE" in os.environ:
    _FILE = Path(os.environ["JAXDFM_REFERENCE"]).resolve() / "data/as-downloaded/fredmd_2019-10.csv"
    _FRED = ("analyze", str(_FILE), "--start", "1960-01", "--end", "2019-06")

    def scale_first_analysis() -> Timing:
        """`jaxdfm analyze` on FRED-MD (714 × 122), first run"""
        return _timed_command(*_FRED, repeats=0)

    def scale_second_analysis() -> Timing:
        """`jaxdfm analyze` on FRED-MD, second run"""
        return _timed_command(*_FRED, repeats=1)

    def scale_first_analysis_with_dfm() -> Timing:
        """`jaxdfm analyze --dfm` on FRED-MD, first run"""
        return _timed_command(*_FRED, "--dfm", repeats=0)

    def scale_second_analysis_with_dfm() -> Timing:
        """`jaxdfm analyze --dfm` on FRED-MD, second run"""
        return _timed_command(*_FRED, "--dfm", repeats=1)
