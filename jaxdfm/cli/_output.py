"""Standard output: text as it is, or one JSON document."""

import json
import math
import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

SCHEMA_VERSION = 1

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document in place of text.")]
DeviceOption = Annotated[str | None, typer.Option(help="cpu, gpu or tpu. Default: whatever JAX finds.")]
DtypeOption = Annotated[str, typer.Option(help="float64, or float32 for GPUs with slow doubles.")]
SeedOption = Annotated[int, typer.Option(help="Seed of all random draws.")]


def say(text: str = "", *, error: bool = False) -> None:
    """Print text with no markup, with control characters spelled out, in whatever encoding there is."""
    from jaxdfm.data import printable

    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    safe = "\n".join(printable(line) for line in text.split("\n"))
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def emit_json(command: str, content: Mapping[str, Any]) -> None:
    """Print a command's result as strict JSON: tables become lists of rows, and NaN becomes null."""
    from jaxdfm import __version__

    document = {"schema_version": SCHEMA_VERSION, "jaxdfm": __version__, "command": command, **content}
    print(json.dumps(_plain(document), indent=1, allow_nan=False))


def _plain(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        labelled = any(name is not None for name in value.index.names)
        numbered = isinstance(value.index, pd.RangeIndex)
        return _plain(value.reset_index(drop=numbered and not labelled).to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
