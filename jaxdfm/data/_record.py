"""The record of what reading and preparing did to the data."""

from collections.abc import Iterable
from typing import Any

from jaxdfm._errors import warn


class Record:
    """Collects the entries of ``frame.attrs["changes"]`` for one step, ``"read"`` or ``"prepare"``."""

    def __init__(self, step: str) -> None:
        self.step = step
        self.entries: list[dict[str, Any]] = []

    def add(self, kind: str, text: str, series: Iterable[object] = (), *, warning: bool = False) -> None:
        """Note a change as a full sentence. ``warning`` marks one that the user may not expect."""
        names = [str(name) for name in series]
        entry = {"step": self.step, "kind": kind, "text": text, "series": names, "warning": warning}
        if entry not in self.entries:
            self.entries.append(entry)

    def announce(self) -> None:
        """Issue the warnings. Called on success only, so that a refusal comes as one message."""
        for entry in self.entries:
            if entry["warning"]:
                warn(entry["text"])


def counted(count: int, noun: str) -> str:
    """``1 period``, ``1,200 periods``, ``3 series``."""
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('series') else 's'}"


def quoted(text: str, limit: int = 60) -> str:
    """Text from a file, in quotes and cut short, for a message."""
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")
