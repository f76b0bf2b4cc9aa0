"""The bytes of a user's file, within the limits on its size."""

from __future__ import annotations

import gzip
import zlib
from json import detect_encoding  # by a byte-order mark, or by the zero bytes of ASCII in UTF-16 or UTF-32
from pathlib import Path

from fdcarleman.errors import InputError

MAX_BYTES = 2 * 2**30  # unpacked
MAX_COMPRESSION = 100  # real readings shrink a few times at best


def check_size(unpacked: int, packed: int, max_bytes: int = MAX_BYTES) -> None:
    """Refuse a file that unpacks beyond the limit, or a large one that shrank too much to be data."""
    if unpacked > (limit := _limit(packed, max_bytes)):
        raise InputError(f"it unpacks to {unpacked:,} bytes, beyond the limit of {limit:,} for a file of its size")


def _limit(packed: int, max_bytes: int) -> int:
    return min(max_bytes, max(MAX_BYTES // 16, MAX_COMPRESSION * packed))  # a small file may shrink by any ratio


def contents_of(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Return the bytes of a file, unpacked if its name ends in .gz."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    size, is_packed = path.stat().st_size, path.suffix == ".gz"
    limit = _limit(size, max_bytes)
    try:
        with gzip.open(path) if is_packed else path.open("rb") as stream:
            contents = stream.read(limit + 1 if is_packed else size) if size <= limit else b""
    except (EOFError, zlib.error, OSError) as error:
        raise InputError(f"{shown(path)} is damaged or cannot be read: {error}") from error
    if max(size, len(contents)) > limit:
        raise InputError(f"{shown(path)} holds more than the limit of {limit:,} bytes")
    return contents


def as_utf8(content: bytes) -> bytes:
    """Return Unicode text as UTF-8 without a byte-order mark. A binary file with a plain header stays as it is."""
    encoding = detect_encoding(content)
    return content if encoding == "utf-8" else content.decode(encoding, errors="replace").encode()


def shown(path: Path) -> str:
    """Name a file together with its folder, which for a solver is the time."""
    return f"{path.parent.name}/{path.name}"
