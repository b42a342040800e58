"""The folder that keeps compiled programs between processes.

An entry is one file: a line with the format's version, a SHA-256 sum of the entry's name and content, and
the content. Files appear whole, by renaming, so processes share the folder without locks. Anything that
cannot be read or written is a miss, and only costs time. Whoever can write an entry can run code as the
user, so entries and folders that are not the user's alone are ignored.
"""

import hashlib
import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from jax._src.config import compilation_cache_dir, enable_compilation_cache

from jaxdfm._settings import bytes_variable, current

_HEADER = b"jaxdfm compiled program 1\n"
_OURS = re.compile(r"[0-9a-f]{64}\.jaxdfm(\..*)?")
_DEFAULT_SIZE = 2**29
_BLOCK = 4096
# Bytes that this process may still add to a folder before it measures the folder again.
_room: dict[Path, int] = {}


def cache_folder() -> Path | None:
    """Where compiled programs are kept, or None if they are not."""
    if current().cache is False or not enable_compilation_cache.value:
        return None
    _size_limit()  # a misspelt size is refused before anything compiles
    try:
        if (folder := _chosen_folder()) is not None:
            if not folder.is_dir():
                folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                folder.mkdir(mode=0o700, exist_ok=True)
            if _is_private(folder.stat()):
                return folder
    except (OSError, RuntimeError):  # the latter for a user without a home
        pass
    return None


def read(folder: Path, name: str) -> bytes | None:
    """The content stored under a SHA-256 ``name``, if it is there and intact."""
    path = folder / f"{name}.jaxdfm"
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())) or file.read(len(_HEADER)) != _HEADER:
                return None
            expected, content = file.read(32), file.read()
    except OSError:
        return None
    if expected != _checksum(name, content):
        return None
    with suppress(OSError):
        os.utime(path)
    return content


def write(folder: Path, name: str, content: bytes) -> None:
    """Store ``content``, and drop the entries used longest ago if the folder has grown too large."""
    limit = _size_limit()
    if len(content) > limit // 2:
        return
    with suppress(OSError):
        handle, temporary = tempfile.mkstemp(prefix=f"{name}.jaxdfm.", dir=folder)
        try:
            with open(handle, "wb") as file:
                file.writelines([_HEADER, _checksum(name, content), content])
            os.replace(temporary, folder / f"{name}.jaxdfm")
        finally:
            Path(temporary).unlink(missing_ok=True)
        _room[folder] = _room.get(folder, 0) - len(content) - _BLOCK
        if _room[folder] < 0:
            _room[folder] = limit // 16
            _trim(folder, limit - limit // 16)


def _size_limit() -> int:
    return bytes_variable("JAXDFM_CACHE_SIZE") or _DEFAULT_SIZE


def _chosen_folder() -> Path | None:
    if (ours := os.environ.get("JAXDFM_CACHE_DIR")) is not None:
        return Path(ours).expanduser() if ours else None
    jaxs = os.environ.get("JAX_COMPILATION_CACHE_DIR", compilation_cache_dir.value)
    if jaxs is not None:
        return Path(jaxs).expanduser() / "jaxdfm" if jaxs and "://" not in jaxs else None
    import platformdirs

    return Path(platformdirs.user_cache_dir("jaxdfm")) / "compiled"


def _trim(folder: Path, limit: int) -> None:
    entries = []
    for path in folder.iterdir():
        if _OURS.fullmatch(path.name):
            with suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size + _BLOCK, path))
    for _, size, path in sorted(entries, reverse=True):
        limit -= size
        if limit < 0:
            with suppress(OSError):
                path.unlink()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
