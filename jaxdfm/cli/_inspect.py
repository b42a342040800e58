"""``jaxdfm inspect``: how a file was understood. Nothing here starts JAX."""

import textwrap
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from jaxdfm._errors import collected
from jaxdfm.cli._output import JsonFlag, emit_json, say
from jaxdfm.cli._reading import Source, with_source

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12


@with_source(preparing=False)
def inspect(source: Source, json: JsonFlag = False) -> None:
    """Show how a file is understood: its layout, dates, series and gaps."""
    with nullcontext() if json else collected():  # the text lists the warnings
        frame = source.read()
    content = _described(frame)
    if json:
        emit_json("inspect", content)
    else:
        say(_text(content))


def _described(frame: "pd.DataFrame") -> dict[str, Any]:
    import numpy as np
    import pandas as pd

    from jaxdfm.data import label

    values = frame.to_numpy()
    present = values == values
    counts = np.count_nonzero(present, axis=0)
    first, last = present.argmax(axis=0), len(frame) - 1 - present[::-1].argmax(axis=0)

    def periods(rows: np.ndarray) -> list[str | None]:
        return [
            label(period) if count else None for period, count in zip(frame.index[rows], counts, strict=True)
        ]

    columns = pd.DataFrame(
        {
            "name": frame.columns,
            "values": counts,
            "missing": len(frame) - counts,
            "first": periods(first),
            "last": periods(last),
            "min": np.fmin.reduce(values),
            "max": np.fmax.reduce(values),
        }
    )
    if codes := frame.attrs.get("transform"):
        columns["transform"] = pd.array([codes.get(name) for name in frame.columns], "Int64")
    return {
        "source": frame.attrs["source"],
        "periods": len(frame),
        "series": frame.shape[1],
        "values": int(counts.sum()),
        "start": label(frame.index[0]),
        "end": label(frame.index[-1]),
        "changes": frame.attrs["changes"],
        "columns": columns,
    }


def _text(content: dict[str, Any]) -> str:
    from jaxdfm.data import map_text, printable

    source, columns = dict(content["source"]), content["columns"]
    del source["version"]
    cells = content["periods"] * content["series"]
    lines = [
        f"{source.pop('file')}: {content['periods']:,} periods x {content['series']:,} series, "
        f"{content['start']} to {content['end']}",
        f"{content['values']:,} values present, {cells - content['values']:,} missing; "
        f"{(columns['missing'] > 0).sum():,} series with gaps",
        "",
    ]
    for name, value in source.items():
        shown = repr(value) if name in ("separator", "decimal") else "none" if value is None else value
        lines.append(f"  {name:<10} {shown}")
    lines.append("")
    for change in content["changes"]:
        lead = "warning: " if change["warning"] else "note: "
        lines.append(
            textwrap.fill(lead + change["text"], 110, subsequent_indent="  ", break_on_hyphens=False)
        )
    short = map_text(
        columns.head(_SHOWN),
        lambda text: printable(text if len(text) <= 44 else f"{text[:16]}...{text[-25:]}"),
    )
    lines += [""] * bool(content["changes"]) + [
        short.to_string(index=False, na_rep="", float_format="{:.6g}".format)
    ]
    if len(columns) > _SHOWN:
        lines.append(f"... and {len(columns) - _SHOWN:,} more series; --json lists all.")
    return "\n".join(lines)
