"""What a user of the command line waits for. FRED-MD is found through ``JAXDFM_REFERENCE``."""

import os
from pathlib import Path

from benchmarks._harness import Timing, command


def _timed_command(*words: str, repeats: int) -> Timing:
    return command("-m", "jaxdfm", *words, repeats=repeats)


def scale_help() -> Timing:
    """`jaxdfm --help`"""
    return _timed_command("--help", repeats=3)


def scale_demo() -> Timing:
    """`jaxdfm demo`, first run"""
    return _timed_command("demo", repeats=0)


if "JAXDFM_REFERENCE" in os.environ:
    _FILE = Path(os.environ["JAXDFM_REFERENCE"]).resolve() / "data/as-downloaded/fredmd_2019-10.csv"
    _FRED = ("analyze", str(_FILE), "--start", "1960-01", "--end", "2019-06")

    def scale_first_analysis() -> Timing:
        """`jaxdfm analyze` on FRED-MD (714 × 122), first run"""
        return _timed_command(*_FRED, repeats=0)

    def scale_second_analysis() -> Timing:
        """`jaxdfm analyze` on FRED-MD, second run"""
        return _timed_command(*_FRED, repeats=1)
