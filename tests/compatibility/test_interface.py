"""Programs written against a release keep working. Names, optional arguments and flags may be added."""

import json
import re
from pathlib import Path

import pytest

from tests.compatibility.interface import REQUIRED, describe

pytestmark = pytest.mark.quick
RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
# Defaults that were changed on purpose: those that gave wrong results, and the level of the demo.
CORRECTED = re.compile(
    r"BandFit .* default of calibration|goodness_of_fit .* default|--calibration default"
    r"|demo flags --level default"
)


def breaks(old, new, where=""):
    """What a program written against `old` would trip over in `new`."""
    if where.endswith(" parameters") and isinstance(old, list):
        yield from parameter_breaks(old, new, where)
    elif isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            yield from (
                breaks(old[name], new[name], f"{where} {name}")
                if name in new
                else [f"{where} {name} is gone"]
            )
    elif isinstance(old, list) and isinstance(new, list):
        yield from (f"{where} has lost {item!r}" for item in old if item not in new)
    elif old != new and not CORRECTED.search(where):
        yield f"{where} was {old!r}, and is {new!r}"


def parameter_breaks(old, new, where):
    named, known = {name: (kind, default) for name, kind, default in new}, [name for name, *_ in old]
    for place, (name, kind, default) in enumerate(old):
        now = new[place] if place < len(new) else [None] * 3
        if kind.startswith("VAR_"):
            kept = any(other[1] == kind for other in new)
        elif kind == "KEYWORD_ONLY":
            kept = name in named and named[name][0] != "POSITIONAL_ONLY"
        else:
            kept = now[:2] == [name, kind]
        if not kept:
            yield f"{where} {name} is gone or has moved"
        elif default != REQUIRED:
            yield from breaks(repr(default), repr(named[name][1]), f"{where} default of {name}")
    for name, kind, default in new:
        if name not in known and default == REQUIRED and not kind.startswith("VAR_"):
            yield f"{where} {name} is new and has no default"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_interface_of_a_release_is_kept(release):
    recorded = json.loads((release / "interface.json").read_text())
    assert list(breaks(recorded, json.loads(json.dumps(describe())))) == []


X, LAGS = ["x", "POSITIONAL_OR_KEYWORD", REQUIRED], ["lags", "POSITIONAL_OR_KEYWORD", 3]


@pytest.mark.parametrize(
    ("parameters", "broken"),
    [
        ([X, LAGS, ["more", "KEYWORD_ONLY", None]], False),
        ([X, LAGS, ["more", "KEYWORD_ONLY", REQUIRED]], True),
        ([X, ["more", "POSITIONAL_OR_KEYWORD", None], LAGS], True),
        ([X, ["lags", "KEYWORD_ONLY", 3]], True),
        ([X, ["lags", "POSITIONAL_OR_KEYWORD", 4]], True),
        ([X], True),
    ],
)
def test_breaks_are_told_from_additions(parameters, broken):
    assert any(breaks({"f": {"parameters": [X, LAGS]}}, {"f": {"parameters": parameters}})) == broken
