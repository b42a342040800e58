"""The command line: argument parsing and printing. Commands import what is heavy when they run."""

import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from jaxdfm import InputError, __version__
from jaxdfm._advice import command_line
from jaxdfm.cli._analyze import analyze
from jaxdfm.cli._demo import demo
from jaxdfm.cli._devices import devices
from jaxdfm.cli._inspect import inspect
from jaxdfm.cli._nowcast import nowcast
from jaxdfm.cli._output import say
from jaxdfm.cli._reproduce import reproduce

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (demo, analyze, nowcast, inspect, reproduce, devices):
    _app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxdfm {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Inference in dynamic factor models."""


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"warning: {message}", error=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 0 on success, and with 2 and one message on bad input."""
    with warnings.catch_warnings(), command_line():
        warnings.showwarning = _show_warning
        try:
            _app(arguments, prog_name="jaxdfm")
        except (InputError, OSError) as error:
            say(f"error: {error}", error=True)
            sys.exit(2)


def program() -> None:
    """`main` in a process of its own, where a second goes by in collecting garbage unless that is put off."""
    gc.set_threshold(200_000, 20, 50)
    try:
        main()
    except SystemExit as ending:
        if ending.code == 130:
            # After Ctrl-C, do not wait for a compilation that is still running in the background.
            sys.stdout.flush()
            os._exit(130)
        raise
    finally:
        gc.freeze()
