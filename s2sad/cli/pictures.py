"""The graph of a trace as the contents of a file, marked so that it may be replaced later."""

from __future__ import annotations

import struct
import subprocess
import zlib

from s2sad.api.explanation.views import DOT_MARK, draw
from s2sad.cli.failures import Failure

FORMS = ("dot", "svg", "png")
_PNG_HEADER = 33


def is_drawn(content: bytes) -> bool:
    return DOT_MARK.encode() in content[:2048]


def picture(dot: str, form: str) -> bytes:
    try:
        content = dot.encode() if form == "dot" else draw(dot, form)
    except subprocess.CalledProcessError as error:
        raise Failure(f"Graphviz failed: {error.stderr.decode(errors='replace').strip()}") from None
    if content is None:
        raise Failure(
            f"A .{form} file needs Graphviz: `dot` is not on the PATH. Install it, or write a .dot file."
        )
    if form == "png":
        chunk = b"tEXtComment\0" + DOT_MARK.encode()
        mark = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return content[:_PNG_HEADER] + mark + content[_PNG_HEADER:]
    return content.replace(b"<svg", f"<!-- {DOT_MARK} -->\n<svg".encode(), form == "svg")
