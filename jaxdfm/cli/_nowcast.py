"""``jaxdfm nowcast``: the estimate of a series that is not out yet, and what moved it."""

import dataclasses
import shlex
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdfm import InputError, settings
from jaxdfm._errors import collected, listed
from jaxdfm.cli._analyze import OutOption, check_report_path, protect_input
from jaxdfm.cli._output import DeviceOption, JsonFlag, SeedOption, emit_json, say
from jaxdfm.cli._reading import Source, flag_of, parsed_transform, with_source

if TYPE_CHECKING:
    import pandas as pd

    from jaxdfm.analysis.dfm import DfmFit
    from jaxdfm.analysis.forecasting import Vintage

_OF_THE_MODEL = ("factors", "order", "noise_order", "noise_floor", "intercepts", "aggregation", "leave_out")


def _option(text: str, placeholder: str | None = None) -> Any:
    return typer.Option(help=text, metavar=placeholder, show_default=False)


@with_source(preparing=False)
def nowcast(
    source: Source,
    second: Annotated[
        Path | None, typer.Argument(metavar="[QUARTERLY_FILE]", help="Quarterly series, such as FRED-QD.")
    ] = None,
    *,
    target: Annotated[str, _option("The series to estimate, such as GDPC1.", "NAME")],
    period: Annotated[
        str | None, _option("Such as 2016Q4. Default: the one after its last value.", "DATE")
    ] = None,
    spec: Annotated[
        Path | None, _option("A table of series with their frequency, blocks and transformation.", "FILE")
    ] = None,
    earlier: Annotated[
        list[Path] | None,
        _option("An earlier vintage of FILE, for the news. Repeatable, oldest first.", "FILE"),
    ] = None,
    earlier_quarterly: Annotated[
        list[Path] | None, _option("The quarterly file of each --earlier. Default: QUARTERLY_FILE.", "FILE")
    ] = None,
    model: Annotated[
        Path | None, _option("Use a saved model, and give the news since it was saved.", "FILE")
    ] = None,
    save: Annotated[Path | None, _option("Save the model with these data, for --model.", "FILE")] = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
    level: Annotated[float, _option("Coverage of the interval. Default: 0.68.")] = 0.68,
    factors: Annotated[
        int | None, _option("Default: 1 in each block, or 1 for every 10 series, up to 4.")
    ] = None,
    order: Annotated[int | None, _option("Order of the factors' autoregression. Default: 1.")] = None,
    noise_order: Annotated[
        int | None, _option("Of each series' own noise. Default: 1 with blocks, or 0.")
    ] = None,
    noise_floor: Annotated[
        float | None,
        _option("The least share of noise in a series. Default: 0.2 from 40 series on, or 0.", "SHARE"),
    ] = None,
    intercepts: Annotated[
        bool, typer.Option("--intercepts", help="Estimate the means with the rest.")
    ] = False,
    aggregation: Annotated[
        list[str] | None,
        _option(
            "Of quarterly series: growth (the default), sum, average or end. Repeatable.", "[SERIES=]KIND"
        ),
    ] = None,
    leave_out: Annotated[
        list[str] | None, _option("Periods to leave out of the estimation. Repeatable.", "FIRST:LAST")
    ] = None,
    transform: Annotated[
        list[str] | None,
        _option(
            "diff, logdiff, pch, pca, ... Repeatable. Default: --spec's, or FRED codes.", "[SERIES=]NAME"
        ),
    ] = None,
    start: Annotated[str | None, _option("First period, such as 2000-01.", "DATE")] = None,
    end: Annotated[str | None, _option("Last period.", "DATE")] = None,
    series: Annotated[
        list[str] | None, _option("Series of FILE to keep, separated by commas; * is a wildcard.", "NAMES")
    ] = None,
    exclude: Annotated[list[str] | None, _option("Series of FILE to leave out.", "NAMES")] = None,
    quarterly_series: Annotated[
        list[str] | None, _option("Series of QUARTERLY_FILE to use beside the target.", "NAMES")
    ] = None,
    quarter_month: Annotated[
        int | None, _option("The month of the quarter in which FILE has its quarterly values. Default: 3.")
    ] = None,
    outliers: Annotated[
        float | None, _option("Make gaps of values this many interquartile ranges from the median.", "RANGES")
    ] = None,
    seed: SeedOption = 0,
    device: DeviceOption = None,
) -> None:
    """Nowcast a series from monthly and quarterly data, and say what moved it."""
    given = dict(locals())
    from jaxdfm import report
    from jaxdfm.analysis.dfm import load_dfm
    from jaxdfm.data import write_atomically

    files = _files(source.path, second, earlier or [], earlier_quarterly or [])
    check_report_path(out)
    if save is not None and (save.is_dir() or not save.parent.is_dir() or save == out):
        raise InputError(f"--save must name a file of its own in a folder that exists, not {save}.")
    for path in filter(None, [spec, *(path for pair in files for path in pair)]):
        protect_input(path, [out, save])
    if model is not None and (
        idle := [name for name in _OF_THE_MODEL if given[name] not in (None, []) and given[name] is not False]
    ):
        raise InputError(f"--model brings its own settings, so leave out {listed(map(flag_of, idle))}.")
    asked = {name: given[name] for name in ("target", "period", "level", "seed", *_OF_THE_MODEL)}
    asked.update(aggregation=_aggregation(aggregation), leave_out=tuple(leave_out or ()))
    request = report.NowcastRequest(**asked)
    with settings(device=device):
        saved = None if model is None else load_dfm(model)
        run = report.run_nowcast(_vintages(source, files, saved, given), request, saved)
        command = shlex.join(["jaxdfm", "nowcast", *_words(given)])
        for text in run.cautions:
            say(f"warning: {text}", error=True)
        if as_json:
            about = {"command": command, "request": dataclasses.asdict(request), **report.environment()}
            emit_json("nowcast", report.nowcast_data(run) | {"run": about})
        else:
            say(report.nowcast_text(run))
        if out is not None:
            # The browser's fonts draw the names, so what Matplotlib's lack does not matter.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            write_atomically(out, report.nowcast_html(run, command))
            say(f"Wrote {out}", error=True)
        if save is not None:
            run.fit.save(save)
            say(f"Wrote {save}", error=True)


def _files(
    first: Path, second: Path | None, earlier: list[Path], earlier_quarterly: list[Path]
) -> list[tuple[Path, Path | None]]:
    """Each vintage's monthly and quarterly file, oldest first."""
    if earlier_quarterly and (second is None or len(earlier_quarterly) != len(earlier)):
        raise InputError("Give one --earlier-quarterly for each --earlier, and only beside a quarterly file.")
    beside: list[Path | None] = [second] * len(earlier) if not earlier_quarterly else [*earlier_quarterly]
    return [*zip(earlier, beside, strict=True), (first, second)]


def _vintages(
    source: Source, files: list[tuple[Path, Path | None]], saved: "DfmFit | None", given: dict[str, Any]
) -> dict[str, "Vintage"]:
    """The vintages by their files' names. The reading flags are for the monthly files."""
    from jaxdfm.analysis.dfm import column_of
    from jaxdfm.analysis.forecasting import read_spec, read_vintage
    from jaxdfm.data.read import read_panel

    options = {
        name: given[name] for name in ("start", "end", "outliers", "quarter_month") if given[name] is not None
    }
    options["spec"] = table = None if given["spec"] is None else read_spec(given["spec"])
    options["transform"] = parsed_transform(given["transform"]) if given["transform"] else None
    needed = [given["target"], *([] if table is None else table.series)]
    if saved is not None:
        needed += list(saved.mean.index)
        options.setdefault("start", saved.data.index[0])
    stems = [monthly.stem for monthly, _ in files]
    vintages = {}
    for number, (path, beside) in enumerate(files):
        name = path.stem if stems.count(path.stem) == 1 else f"{path.stem} ({number + 1})"
        with collected():  # the record of each vintage holds the same warnings
            monthly, quarterly = (
                source._replace(path=path).read(),
                None if beside is None else read_panel(beside),
            )
            if quarterly is not None and monthly.attrs["source"]["frequency"] == "quarterly":
                monthly, quarterly = quarterly, monthly
            names = monthly.columns if quarterly is None else monthly.columns.append(quarterly.columns)
            chosen: dict[str, Any] = {
                key: _names(given[key], names) for key in ("series", "exclude", "quarterly_series")
            }
            if chosen["series"] and given["target"] in monthly:
                chosen["series"].append(given["target"])
            if quarterly is not None:
                own = [one for one in needed if one in quarterly and one not in monthly]
                chosen["quarterly_series"] = own + (chosen["quarterly_series"] or [])
            try:
                column_of(names, given["target"])
                vintages[name] = read_vintage(monthly, quarterly, **options, **chosen)
            except InputError as error:
                raise InputError(f"{path.name}: {error}" if len(files) > 1 else str(error)) from None
    return vintages


def _names(words: list[str] | None, known: "pd.Index") -> list[str] | None:
    return [
        name
        for word in words or ()
        for name in ([word] if word in known else map(str.strip, word.split(",")))
    ] or None


def _aggregation(words: list[str] | None) -> dict[str, str] | None:
    return {series or "*": kind for series, _, kind in (word.rpartition("=") for word in words or ())} or None


def _words(given: dict[str, Any]) -> list[str]:
    """The arguments that repeat a run."""
    source, second = given["source"], given["second"]
    words = [str(source.path), *([] if second is None else [str(second)]), *source.flags]
    for name, value in given.items():
        if name not in ("source", "second", "as_json") and value is not None and value is not False:
            for item in value if isinstance(value, list) else [value]:
                words += [flag_of(name)] if item is True else [flag_of(name), str(item)]
    return words
