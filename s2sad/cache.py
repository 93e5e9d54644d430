"""The disk cache. It is disposable: whatever cannot be read or written is simply made again."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from s2sad.version import __version__

MOST_BYTES, MOST_ENTRIES = 256 * 2**20, 4000
_SUFFIX = ".s2sad"
_DIGEST = 32
_writes = itertools.count()


def directory() -> Path:
    if chosen := os.environ.get("S2SAD_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache")) / "s2sad"


def enabled() -> bool:
    return os.environ.get("S2SAD_NO_CACHE", "") in ("", "0")


def _is_private(path: Path) -> bool:
    """Entries hold code, so nobody else may have been able to write them."""
    status = path.stat()
    return os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


@functools.cache
def _build() -> str:
    """Tells this installation from any other, also from an edited one of the same version."""
    package = Path(__file__).parent
    files = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in package.rglob("*.py")]
    return repr((__version__, sys.version, __debug__, np.__version__, sorted(files)))


def _path(key: str) -> Path:
    return directory() / (
        hashlib.sha256((_build() + key).encode(errors="replace")).hexdigest()[:40] + _SUFFIX
    )


def read(key: str) -> bytes | None:
    if not enabled():
        return None
    with contextlib.suppress(OSError):
        path = _path(key)
        data = path.read_bytes() if _is_private(path.parent) and _is_private(path) else b""
        if data[:_DIGEST] == hashlib.sha256(path.name.encode() + data[_DIGEST:]).digest():
            with contextlib.suppress(OSError):
                path.touch()
            return data[_DIGEST:]
    return None


def write(key: str, data: bytes) -> None:
    if not enabled():
        return
    with contextlib.suppress(OSError):
        path = _path(key)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(path.parent):
            return
        handle, partial = tempfile.mkstemp(_SUFFIX, "partial-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(path.name.encode() + data).digest() + data)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
        if next(_writes) % 64 == 0 or len(data) > MOST_BYTES / 256:
            _trim()


def _entries() -> list[tuple[float, int, Path]]:
    """When each entry was last used, its size and its file, the newest first."""
    found = []
    for path in directory().glob(f"*{_SUFFIX}"):
        with contextlib.suppress(OSError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return sorted(found, reverse=True)


def _trim() -> None:
    total = 0
    for count, (_, size, path) in enumerate(_entries(), start=1):
        total += size
        if total > MOST_BYTES or count > MOST_ENTRIES:
            path.unlink(missing_ok=True)


def info() -> tuple[Path, int, int]:
    """The folder, the number of entries, and their bytes."""
    entries = _entries()
    return directory(), len(entries), sum(size for _, size, _ in entries)


def clear() -> None:
    """Remove the entries, and nothing else that the folder may hold."""
    for _, _, path in _entries():
        path.unlink(missing_ok=True)
