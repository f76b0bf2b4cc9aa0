"""The .npz form: one array a key, read without pickle and only once its size is known."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Container
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fdcarleman.data.schema import Fields
from fdcarleman.errors import InputError

MAX_BYTES = 2 * 2**30  # unpacked
# Real readings shrink a few times at best, so a large file that shrank far more is not data.
MAX_COMPRESSION = 100
# Up to this unpacked size, any ratio is allowed.
ANY_COMPRESSION_BYTES = 128 * 2**20


def write(path: Path, fields: Fields) -> None:
    with path.open("wb") as stream:
        np.savez(stream, **fields)


def read(path: Path, keys: Container[str], max_bytes: int = MAX_BYTES) -> tuple[Fields, list[str]]:
    """The arrays under these keys, and the other keys."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                _check_directory(archive)
                members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
                known = {key: member for key, member in members.items() if key in keys}
                check_size(sum(member.file_size for member in known.values()), path.stat().st_size, max_bytes)
                fields = {key: _read_array(archive, key, member) for key, member in known.items()}
                return fields, [key for key in members if key not in known]
        except (InputError, MemoryError):
            raise
        except Exception as error:  # damage surfaces as a dozen types, from zipfile, zlib, tokenize and NumPy
            stream.seek(0)
            if not b"PK".startswith(start := stream.read(2)) and not zipfile.is_zipfile(stream):
                kind = "one array from numpy.save" if start == b"\x93N" else "something else"
                raise InputError(f"it is not an .npz archive but {kind}: write it with numpy.savez") from error
            raise InputError("the file is damaged or cut short") from error


def _check_directory(archive: zipfile.ZipFile) -> None:
    """No checksum covers the archive's list of members, so damage there could silently drop an optional key."""
    for member in archive.infolist():
        archive.open(member).close()  # compares the name with its second copy
        if b"PK\x01\x02" in member.extra + member.comment:
            raise ValueError("one entry of its directory runs into the next")


def check_size(unpacked: int, packed: int, max_bytes: int) -> None:
    limit = min(max_bytes, max(ANY_COMPRESSION_BYTES, MAX_COMPRESSION * packed))
    if unpacked > limit:
        raise InputError(f"it unpacks to {unpacked:,} bytes, beyond the limit of {limit:,} for a file of its size")


def _read_array(archive: zipfile.ZipFile, key: str, member: zipfile.ZipInfo) -> np.ndarray:
    # zipfile bounds what one read unpacks for these two methods only, and NumPy writes no other.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{key} is compressed by a method that NumPy does not use: write it with numpy.savez")
    with archive.open(member) as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(f"{key} holds pickled Python objects, which are never read: store real numbers")
        if math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
            raise InputError(f"the file is damaged: the length of {key} does not match its shape {shape}")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
