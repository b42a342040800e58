"""``jaxdfm reproduce``: run a Monte Carlo study and print it beside the published figures."""

import io
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxdfm import InputError, settings
from jaxdfm.cli._output import DeviceOption, DtypeOption, JsonFlag, SeedOption, emit_json, say
from jaxdfm.simulation import studies

_PICTURES = (".png", ".pdf", ".svg")


def reproduce(
    study: Annotated[str | None, typer.Argument(help="Its name; see --list.", show_default=False)] = None,
    list_studies: Annotated[bool, typer.Option("--list", help="List the studies and stop.")] = False,
    repetitions: Annotated[
        int | None, typer.Option(help="Repetitions in each cell. Default: the study's own number.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few cells and repetitions, for a first look.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="Folder that keeps finished chunks. Running again resumes from it.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Save the study's plot as .png, .pdf or .svg.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on the workers of this Dask scheduler.")
    ] = None,
    seed: SeedOption = 0,
    device: DeviceOption = None,
    dtype: DtypeOption = "float64",
    as_json: JsonFlag = False,
) -> None:
    """Run a Monte Carlo study and print it beside the published figures."""
    if list_studies:
        return _list(as_json)
    if study is None:
        raise InputError(f"Name a study: {', '.join(studies.available())}. --list says what each one runs.")
    if plot is not None and (plot.suffix.lower() not in _PICTURES or not plot.parent.is_dir()):
        raise InputError(
            f"--plot must name a {', '.join(_PICTURES)} file in a folder that exists, not {plot}."
        )
    if scheduler is not None and device is not None:
        raise InputError("With --scheduler each worker uses the devices that it finds. Leave out --device.")

    with settings(device=device):
        result = studies.reproduce(
            study, repetitions=repetitions, quick=quick, seed=seed, out=out, client=scheduler, dtype=dtype
        )
    if as_json:
        asked = {"study": study, "quick": quick, "seed": seed, "dtype": dtype}
        found = {"title": result.title, "findings": result.findings, "notes": result.notes}
        emit_json("reproduce", asked | found | {"table": result.table})
    else:
        labelled = any(name is not None for name in result.table.index.names)
        table = result.table.to_string(index=labelled, float_format="{:.4g}".format, na_rep="")
        say(
            "\n\n".join(
                [result.title, table, "\n".join(textwrap.fill(note, 100) for note in result._notes())]
            )
        )
    if plot is not None:
        _save(result, plot)


def _list(as_json: bool) -> None:
    available = studies.available()
    if as_json:
        rows = [{"name": name, "description": text} for name, text in available.items()]
        emit_json("reproduce", {"studies": rows})
    else:
        width = max(map(len, available))
        print("\n".join(f"{name:{width}}  {text}" for name, text in available.items()))


def _save(result: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    from jaxdfm.data import write_atomically

    figure, content = Figure(figsize=(7, 5), layout="constrained"), io.BytesIO()
    result.plot(figure.add_subplot())
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, content.getvalue())
