"""``jaxdfm demo``: the main analysis on a simulated panel, beside what was planted in it."""

from typing import Annotated, Any

import typer

from jaxdfm import settings
from jaxdfm.cli._analyze import OutOption, check_report_path, show_warnings, write_report
from jaxdfm.cli._output import DeviceOption, DtypeOption, JsonFlag, SeedOption, emit_json, say


def demo(
    out: OutOption = None,
    as_json: JsonFlag = False,
    level: Annotated[float, typer.Option(help="Error rate of each family of tests.")] = 0.05,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    dtype: DtypeOption = "float64",
) -> None:
    """Analyse a simulated panel, and show what was planted beside what was found."""
    from jaxdfm.report import Request, analyze, as_data, describe_data, flagged_series, heading
    from jaxdfm.simulation.designs.demo import COLOURED, FACTORS, LATE, demo_panel

    check_report_path(out)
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
        "late_series": LATE,
        "leads_and_lags": True,
    }
    found = {
        "factors": analysis.needed("factors").count,
        "coloured_noise": sorted(flagged_series(analysis.needed("white_noise"))),
        "lagged_loadings": sorted(flagged_series(analysis.needed("loadings"))),
        "late_series": sorted(flagged_series(analysis.needed("lead_lag"))),
        "leads_and_lags": analysis.needed("symmetry").rejected,
    }
    false, missed = (
        {
            name: extra
            for name in one
            if isinstance(one[name], list) and (extra := _without(one[name], other[name]))
        }
        for one, other in ((found, planted), (planted, found))
    )
    if as_json:
        verdict = {"planted": planted, "found": found, "false_discoveries": false, "missed": missed}
        return emit_json("demo", verdict | as_data(analysis))
    say(f"A simulated panel of {describe_data(analysis.frame)}\n")
    say(heading(f"{'':18}{'planted':24}found"))
    for name, truth in planted.items():
        say(f"{name.replace('_', ' '):18}{_words(truth):24}{_words(found[name])}")
    say()
    delays = analysis.needed("lead_lag").to_frame().loc[LATE]
    for row in delays.itertuples():
        say(f"{row.Index} is one month late. Estimate: {row.delay:.2f}, in [{row.low:g}, {row.high:g}].")
    for verdict_name, errors in (("False discovery", false), ("Missed", missed)):
        for name, series in errors.items():
            say(f"{verdict_name}: {_words(series)}, under {name.replace('_', ' ')}.")
    if not false:
        say("There is no false discovery.")
    say(f"\nEach family of tests makes a false discovery in about {100 * level:g}% of panels.")
    say("Try another panel with --seed. For your own data: jaxdfm analyze FILE --out report.html")


def _without(names: Any, others: Any) -> list[str]:
    return [name for name in names if name not in others]


def _words(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)
