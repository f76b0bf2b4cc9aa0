"""What every reader of meshes does with a file: check its size, and undo its encoding."""

from __future__ import annotations

import codecs
from pathlib import Path

from fdcarleman.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_file(path: Path, subject: str = "it") -> int:
    """Return the size of a regular file that is within the limit. `subject` names it in a refusal."""
    if not path.is_file():
        missing = "there is no such file" if subject == "it" else f"{subject} is missing"
        raise InputError(f"{subject} is not a regular file" if path.exists() else missing)
    check_size(size := path.stat().st_size, subject)
    return size


def check_size(size: int, subject: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{subject} is too large: the limit is {MAX_FILE_BYTES / 1e6:.0f} MB; use a coarser mesh")


def as_utf8(content: bytes) -> bytes:
    """Return text from UTF-16 or UTF-32 as UTF-8, and without a byte-order mark. Anything else is left as it is."""
    encoding = next((name for mark, name in _WIDE_ENCODINGS.items() if content.startswith(mark)), None)
    if encoding is None and len(content) >= 16:
        even, odd = content[0:16:2], content[1:16:2]
        encoding = "utf-16-le" if all(even) and not any(odd) else "utf-16-be" if all(odd) and not any(even) else None
    return content.decode(encoding, errors="replace").encode() if encoding else content.removeprefix(codecs.BOM_UTF8)


def decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
