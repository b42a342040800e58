"""How a message names an option: as a keyword in Python, and as a flag at the command line."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager

# A command has the whole process to itself, and its worker threads must spell options as it does.
_at_command_line = False


@contextmanager
def command_line() -> Iterator[None]:
    """Let the messages that are written meanwhile name flags."""
    global _at_command_line
    before, _at_command_line = _at_command_line, True
    try:
        yield
    finally:
        _at_command_line = before


def advice(python: str, flags: str) -> str:
    """Whichever of two wordings suits the user, where more differs than the spelling of an option."""
    return flags if _at_command_line else python


def option(name: str, value: object = None, *, flag: str | None = None) -> str:
    """``missing="auto"`` or ``--missing auto``. ``flag`` is the flag's name, where that is another."""
    flag = flag or "--" + name.replace("_", "-")
    if value is None:
        return advice(f"{name}=", flag)
    if isinstance(value, dict):
        typed = [f"{key}={item}" for key, item in value.items()]
    else:
        typed = [str(item) for item in (value if isinstance(value, list) else [value])]
    flags = flag if value is True else " ".join(f"{flag} {shlex.quote(item)}" for item in typed)
    return advice(f"{name}={_literal(value)}", flags)


def options(**given: object) -> str:
    """Options that are given together: ``start="1960", end="2019"`` or ``--start 1960 --end 2019``."""
    return advice(", ", " ").join(option(name, value) for name, value in given.items() if value is not None)


def _literal(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, str):
        return repr(str(value)) if '"' in value else f'"{repr(str(value))[1:-1]}"'
    return str(value)
