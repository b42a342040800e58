"""Keeping BLAS's threads off the cores that our own threads need."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_SMALL_PANEL = 250_000
_lock = threading.Lock()
_users: list[Any] = []


@contextmanager
def quiet_blas(values: int) -> Iterator[None]:
    """Give BLAS one thread during threaded work on a panel with this many values, if that is small.

    After any product that they share, OpenBLAS's threads spin for some 50 ms, which can halve the speed of
    what follows. The limit holds for the whole process, so the last user to leave lifts it.
    """
    if values > _SMALL_PANEL:
        yield
        return
    with _lock:
        _users.append(_users[0] if _users else _libraries("scipy.linalg" in sys.modules).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _users.pop()
            if not _users:
                limit.restore_original_limits()


@cache
def _libraries(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which JAX uses too, so the search is repeated once that is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
