"""``jaxdfm devices``: what the computations run on."""

from typing import Annotated, Any

import typer

from jaxdfm import settings
from jaxdfm.cli._output import DeviceOption, JsonFlag, emit_json, say

_DEVICE = (
    "Seconds are those of a second call, and first_seconds include compilation. The project itself has timed "
    "nothing on a GPU, and welcomes this table."
)
_NO_DEVICE = (
    "No GPU is in use, so nothing has been run or timed on one. The code that is written for a GPU ran on "
    "the CPU, and was compared with the CPU's own."
)


def devices(
    device: DeviceOption = None,
    as_json: JsonFlag = False,
    check: Annotated[
        bool, typer.Option("--check", help="Run every method on the device and on the CPU: a minute or two.")
    ] = False,
) -> None:
    """Show the devices in use, their memory and the versions."""
    from jaxdfm import report

    with settings(device=device):
        found = report.environment()
        if not as_json:
            _describe(found, looked=device is None)
        table = report.check_device() if check else None
    if table is not None:
        timed = found["platform"] != "cpu"
        note = _DEVICE if timed else _NO_DEVICE
        found["check"] = {
            "agrees": table["agrees"].all(),
            "device_timed": timed,
            "note": note,
            "table": table,
        }
    if as_json:
        emit_json("devices", found)
    elif table is not None:
        shown = table.drop(columns=["tolerance", "error"]).dropna(axis=1, how="all")
        say("\n" + shown.to_string(index=False, float_format="{:.3g}".format, na_rep="") + "\n")
        for row in table.dropna(subset="error").itertuples():
            say(f"{row.method} failed: {row.error}")
        say(f"{table['agrees'].sum()} of {len(table)} methods agree. {note}")
    if table is not None and not table["agrees"].all():
        raise typer.Exit(1)


def _describe(found: dict[str, Any], looked: bool) -> None:
    say(f"In use: {found['platform']}: {', '.join(found['devices'])}")
    if found["platform"] == "cpu":
        say(f"Batched work runs on {found['threads']} threads." + " JAX finds no GPU." * looked)
    say(
        f"Memory: {found['memory'] / 1e9:.1f} GB, of which batches use up to "
        f"{found['memory_budget'] / 1e9:.1f} GB"
    )
    say("Versions: " + ", ".join(f"{name} {version}" for name, version in found["versions"].items()))
