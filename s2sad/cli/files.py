"""Writes files whole or not at all, and only over what s2sad wrote."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from s2sad.cli.failures import Failure


def write(given: str, content: bytes, is_ours: Callable[[bytes], bool]) -> None:
    path = Path(os.path.realpath(given))
    draft = path.with_name(f".s2sad-{os.getpid()}.tmp")
    try:
        if path.exists() and not path.is_file():
            raise Failure(f"{given} is not a regular file.")
        old = path.read_bytes() if path.exists() else b""
        if old and not is_ours(old):
            raise Failure(
                f"{given} was not written by s2sad, so it is left alone. Remove it, or choose another name."
            )
        if old == content:
            return
        try:
            draft.write_bytes(content)
            if path.exists():
                shutil.copymode(path, draft)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise Failure(f"Cannot write {given}: {error.strerror}.") from None
