"""The command line's persistent compilation cache."""

import os
from pathlib import Path


def enable_cache() -> None:
    """Keep compiled programs in the user's cache folder, unless ``JAX_COMPILATION_CACHE_DIR`` decides.

    Whoever can write to the cache can run code as the user. So a folder that is not the user's alone is not
    used, and neither is one that cannot be made: commands then only start more slowly.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    from platformdirs import user_cache_dir

    folder = Path(user_cache_dir("jaxdfm")) / "compiled"
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        usable = _is_private(folder) and _is_private(folder.parent) and os.access(folder, os.W_OK)
    except OSError:
        return
    if usable:
        import jax

        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)


def _is_private(folder: Path) -> bool:
    status = folder.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
