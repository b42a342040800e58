"""``jaxdfm analyze``: every method on one file."""

import dataclasses
import os
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdfm import InputError, settings
from jaxdfm._errors import collected
from jaxdfm.cli._output import DeviceOption, DtypeOption, JsonFlag, SeedOption, emit_json, say
from jaxdfm.cli._reading import Source, with_source

if TYPE_CHECKING:
    from jaxdfm.report import Analysis, Request

OutOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")]


def _option(text: str, placeholder: str | None = None) -> Any:
    return typer.Option(help=text, metavar=placeholder)


@with_source(preparing=True)
def analyze(
    source: Source,
    out: OutOption = None,
    tables: Annotated[
        Path | None, _option("Write every table as CSV and LaTeX into this folder.", "FOLDER")
    ] = None,
    as_json: JsonFlag = False,
    factors: Annotated[int | None, _option("Factors to fit. Default: chosen by Bai and Ng's IC_p2.")] = None,
    max_factors: Annotated[int | None, _option("The most factors that IC_p2 considers.")] = None,
    bands: Annotated[
        int | None, _option("Number of equal frequency bands. Default: 2 to 8, by size.")
    ] = None,
    cycles: Annotated[
        str | None, _option("Band edges as cycle lengths, such as 2,6,32,inf.", "LENGTHS")
    ] = None,
    anchors: Annotated[
        list[str] | None, _option("Series that define the factors, separated by commas.", "NAMES")
    ] = None,
    level: Annotated[float, _option("Error rate of each family of tests.")] = 0.05,
    calibration: Annotated[
        str, _option("Of the band tests: robust, asymptotic, bootstrap or refit.")
    ] = "robust",
    adjust: Annotated[
        str | None, _option("step-down, holm, hommel, bh, ... Default: step-down, or holm without draws.")
    ] = None,
    draws: Annotated[int, _option("Draws of each calibration.")] = 999,
    lags: Annotated[int | None, _option("Lags of the symmetry test. Default: 3.")] = None,
    dfm: Annotated[bool, typer.Option("--dfm", help="Also fit the parametric dynamic factor model.")] = False,
    order: Annotated[int, _option("Order of that model's factor autoregression.")] = 1,
    placebo: Annotated[
        bool, typer.Option("--placebo", help="Measure the tests' false alarms on placebos of this panel.")
    ] = False,
    repetitions: Annotated[int, _option("Placebos of each kind.")] = 200,
    skip: Annotated[
        list[str] | None, _option("A section to leave out, such as symmetry. Repeatable.", "SECTION")
    ] = None,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    dtype: DtypeOption = "float64",
) -> None:
    """Read a panel, choose the factors, fit the band model and test it."""
    from jaxdfm import report

    exports = (
        []
        if tables is None
        else [tables / f"{name}.{kind}" for name in report.TITLES for kind in ("csv", "tex")]
    )
    check_report_path(out)
    protect_input(source.path, [out, *exports])
    if tables is not None and tables.exists() and not tables.is_dir():
        raise InputError(f"--tables must name a folder, and {tables} is a file.")
    with settings(device=device), _warnings_once(as_json) as shown:
        frame = source.prepare(source.read())
        named = _labels(anchors, frame.columns)
        request = report.Request(
            factors=len(named) if named and factors is None else factors,
            max_factors=max_factors,
            bands=bands,
            cycles=_lengths(cycles),
            anchors=named,
            level=level,
            calibration=calibration,
            adjust=adjust,
            draws=draws,
            lags=lags,
            dfm=dfm,
            order=order,
            placebo=placebo,
            repetitions=repetitions,
            skip=tuple(name.replace("-", "_") for name in skip or ()),
            seed=seed,
            dtype=dtype,
        )
        analysis = report.analyze(frame, request)
        words = ["jaxdfm", "analyze", str(source.path), *source.flags, *_flags(request)]
        command = shlex.join(words + ["--device", str(device)] * (device is not None))
        _show(analysis, command, as_json)
        shown.update(change["text"] for change in report.changes(frame))
        write_report(analysis, out, source.path.name, command)
    if tables is not None:
        tables.mkdir(parents=True, exist_ok=True)
        for path in exports:
            if (result := analysis.result(path.stem)) is not None:
                (result.to_csv if path.suffix == ".csv" else result.to_latex)(path)


def check_report_path(out: Path | None) -> None:
    """Refuse, before any work, a report that could not be written or that would replace data."""
    if out is not None and (
        out.suffix.lower() not in (".html", ".htm") or out.is_dir() or not out.parent.is_dir()
    ):
        raise InputError(f"--out must name an .html file in a folder that exists, not {out}.")


def write_report(analysis: "Analysis", out: Path | None, title: str, command: str) -> None:
    if out is not None:
        from jaxdfm.data import write_atomically
        from jaxdfm.report import as_html

        # The browser's fonts draw the names, so what Matplotlib's lack does not matter.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        write_atomically(out, as_html(analysis, title, f"{command} --out {shlex.quote(str(out))}"))
        say(f"Wrote {out}", error=True)


@contextmanager
def _warnings_once(as_json: bool) -> Iterator[set[str]]:
    """Hold warnings back, and then give those that the text has not shown. JSON is not read by eye."""
    shown: set[str] = set()
    with collected() as said:
        try:
            yield shown
        finally:
            for text in dict(said):
                if as_json or text not in shown:
                    say(f"warning: {text}", error=True)


def show_warnings(analysis: "Analysis") -> None:
    said = analysis.warnings + [text for one in analysis.sections.values() for text in one.warnings]
    for text in dict.fromkeys(said):
        say(f"warning: {text}", error=True)


def _show(analysis: "Analysis", command: str, as_json: bool) -> None:
    from jaxdfm.report import as_data, as_text, environment

    if as_json:
        show_warnings(analysis)
        run = {"command": command, "request": dataclasses.asdict(analysis.request), **environment()}
        emit_json("analyze", as_data(analysis) | {"run": run})
    else:
        say(as_text(analysis))


def protect_input(source: Path, outputs: Iterable[Path | None]) -> None:
    for output in outputs:
        if output is not None and output.exists() and source.exists() and os.path.samefile(output, source):
            raise InputError(f"{output} is the input file, and would be overwritten. Choose another place.")


def _lengths(cycles: str | None) -> list[float] | None:
    try:
        return None if cycles is None else [float(part) for part in cycles.split(",")]
    except ValueError:
        raise InputError(
            f"--cycles takes numbers separated by commas, such as 2,6,32,inf; got {cycles!r}."
        ) from None


def _labels(words: list[str] | None, columns: Iterable[Any]) -> list[Any] | None:
    """The columns that the words name. A name may itself hold a comma, and a label need not be text."""
    known = {str(column): column for column in columns}
    names = [
        name
        for word in words or ()
        for name in ([word] if word in known else map(str.strip, word.split(",")))
    ]
    return [known.get(name, name) for name in names] or None


def _flags(request: "Request") -> list[str]:
    """The flags that repeat a request: those that differ from their default, and always the seed."""
    words = []
    for field in dataclasses.fields(request):
        value, flag = getattr(request, field.name), "--" + field.name.replace("_", "-")
        if field.name == "cycles" and value:
            value = ",".join(map(str, value))
        if value != field.default or field.name == "seed":
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [flag] if item is True else [flag, str(item)]
    return words
