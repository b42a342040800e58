"""The errors and warnings that users can catch."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_collecting: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("jaxdfm_warnings", default=None)


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the remedy."""


class MissingArgumentError(InputError, TypeError):
    """An option needs an argument that was not given. Programs may catch it as a TypeError too."""


class JaxdfmWarning(UserWarning):
    """Base class of every warning that jaxdfm issues."""


class ConvergenceWarning(JaxdfmWarning):
    """A fit or a replicate did not converge, or ended on a boundary."""


class DataWarning(JaxdfmWarning):
    """The data were changed, or look unsuitable for the method."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    if (found := _collecting.get()) is not None:
        found.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Gather the message and category of this thread's calls of `warn`, in place of issuing them.

    ``warnings.catch_warnings`` would change the filters of every thread, and may leave them changed.
    """
    found: list[tuple[str, type[Warning]]] = []
    token = _collecting.set(found)
    try:
        yield found
    finally:
        _collecting.reset(token)


def listed(labels: Iterable[object], limit: int = 8) -> str:
    """Join labels for a message, cutting a long list short: ``a, b and 5 more``."""
    names = [str(label) for label in labels]
    rest = len(names) - limit
    return ", ".join(names[:limit]) + (f" and {rest} more" if rest > 0 else "")
