"""Notices a fork after JAX has started. Its threads are not copied, so the child would wait for ever.

This loads with the package, before `_runtime` does, because the parent may have used JAX without jaxdfm.
"""

import os
import sys

_unusable = False


def refuse_forked() -> None:
    """Raise an error in a process whose copy of JAX has lost its threads."""
    if _unusable:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX cannot run in it. Use the 'spawn' start "
            "method, as in multiprocessing.get_context('spawn').Pool(), or use threads or jaxdfm.sweep."
        )


def _note_fork() -> None:
    global _unusable
    _unusable = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
