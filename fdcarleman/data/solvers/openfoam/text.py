"""OpenFOAM's text files, and its folders that are named by time."""

from __future__ import annotations

import gzip
import re
import zlib
from pathlib import Path

import numpy as np

from fdcarleman.data.npz import MAX_COMPRESSION
from fdcarleman.data.solvers.series import MAX_SERIES_BYTES
from fdcarleman.errors import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_NO_BRACKETS = str.maketrans("()", "  ")


def time_folders(folder: Path) -> list[tuple[float, Path]]:
    return sorted((float(one.name), one) for one in folder.iterdir() if re.fullmatch(NUMBER, one.name) and one.is_dir())


def text_of(path: Path, start: int | None = None) -> str:
    """A file that may be compressed, or only its first `start` bytes."""
    compressed, size = path.suffix == ".gz", path.stat().st_size
    limit = min(MAX_SERIES_BYTES, max(MAX_COMPRESSION * size, 2**24) if compressed else size)
    if start is None and size > MAX_SERIES_BYTES:
        raise InputError(f"{shown(path)} is larger than the limit of {MAX_SERIES_BYTES:,} bytes")
    try:
        with gzip.open(path) if compressed else path.open("rb") as stream:
            contents = stream.read(start or limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{shown(path)} is damaged or cut short") from error
    if compressed and len(contents) > limit:
        raise InputError(f"{shown(path)} unpacks to more than the limit of {limit:,} bytes for a file of its size")
    return contents.decode("utf-8-sig", errors="replace")


def data_lines(lines: list[str]) -> dict[int, str]:
    """Those that are neither blank nor comments, by their numbers."""
    return {number: line for number, line in enumerate(lines, start=1) if line.lstrip()[:1] not in ("", "#")}


def cells_of(line: str) -> list[str]:
    return line.translate(_NO_BRACKETS).split()


def table_of(path: Path, lines: dict[int, str]) -> np.ndarray:
    """Rows of numbers, with any vectors' brackets taken away."""
    try:
        return np.loadtxt((line.translate(_NO_BRACKETS) for line in lines.values()), comments=None, ndmin=2)
    except ValueError as error:
        width = len(cells_of(next(iter(lines.values()))))
        for number, line in lines.items():
            cells = cells_of(line)
            if bad := [cell for cell in cells if not re.fullmatch(f"{NUMBER}|[-+]?(nan|inf)", cell)]:
                raise InputError(f"{shown(path)}, line {number}: {bad[0][:40]!a} is not a number") from error
            if len(cells) != width:
                raise InputError(
                    f"{shown(path)}, line {number} has {len(cells)} numbers where the first row has {width}"
                ) from error
        raise InputError(f"{shown(path)} is not a table of numbers") from error


def shown(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"
