"""``jaxdfm demo``: the main analysis on a simulated panel, beside what was planted in it."""

from typing import Annotated

import typer

from jaxdfm import settings
from jaxdfm.cli._analyze import OutOption, check_report_path, show_warnings, write_report
from jaxdfm.cli._cache import enable_cache
from jaxdfm.cli._output import DeviceOption, DtypeOption, JsonFlag, SeedOption, emit_json, say


def demo(
    out: OutOption = None,
    as_json: JsonFlag = False,
    level: Annotated[float, typer.Option(help="Error rate of each family of tests.")] = 0.01,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    dtype: DtypeOption = "float64",
) -> None:
    """Analyse a simulated panel, and show what was planted beside what was found."""
    from jaxdfm.report import Request, analyze, as_data, describe_data, flagged_series, heading
    from jaxdfm.simulation.designs.demo import COLOURED, FACTORS, LATE, demo_panel

    check_report_path(out)
    enable_cache()
    with settings(device=device):
        analysis = analyze(
            demo_panel(seed), Request(level=level, skip=("dominant_units",), seed=seed, dtype=dtype)
        )
        show_warnings(analysis)
        command = f"jaxdfm demo --level {level} --seed {seed} --dtype {dtype}" + f" --device {device}" * bool(
            device
        )
        write_report(analysis, out, "a simulated panel", command)
    planted = {
        "factors": FACTORS,
        "coloured_noise": COLOURED,
        "lagged_loadings": LATE,
        "leads_and_lags": True,
    }
    found = {
        "factors": analysis.needed("factors").count,
        "coloured_noise": sorted(flagged_series(analysis.needed("white_noise"))),
        "lagged_loadings": sorted(flagged_series(analysis.needed("loadings"))),
        "leads_and_lags": analysis.needed("symmetry").rejected,
    }
    if as_json:
        return emit_json("demo", {"planted": planted, "found": found, **as_data(analysis)})
    say(f"A simulated panel of {describe_data(analysis.frame)}\n\n{analysis.needed('bands').summary()}\n")
    say(heading(f"{'':18}{'planted':24}found"))
    for name, truth in planted.items():
        say(f"{name.replace('_', ' '):18}{_words(truth):24}{_words(found[name])}")
    say(f"\nEach family of tests errs in about {100 * level:g}% of panels. Try another panel with --seed.")
    say("For your own data: jaxdfm analyze FILE --out report.html")


def _words(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)
