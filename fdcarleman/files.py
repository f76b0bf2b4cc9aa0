"""Writing a file so that a reader finds either its earlier contents or all of the new ones."""

from __future__ import annotations

import os
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fdcarleman.errors import InputError
from fdcarleman.runtime.workspace import abandoned, workspace


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds.

    The temporary file has the suffix of `path` and a folder of its own, so several processes may write one
    destination at once. Missing folders are made, and what a killed writer left is removed. An OSError becomes
    an InputError.
    """
    check_name(Path(path))
    destination = Path(os.path.realpath(path))  # write through a link rather than replace it
    label = f"{zlib.crc32(os.fsencode(destination.name)):08x}-"
    try:
        if destination.exists() and not destination.is_file():
            raise InputError(f"cannot write {path}: it exists and is not a regular file")
        destination.parent.mkdir(parents=True, exist_ok=True)
        for left in abandoned(destination.parent, label):
            shutil.rmtree(left, ignore_errors=True)
        with workspace(destination.parent, label) as work:
            temporary = work / f"new{Path(path).suffix}"
            temporary.touch()
            yield temporary
            flush(temporary)
            with suppress(FileNotFoundError):
                shutil.copymode(destination, temporary)
            temporary.replace(destination)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write {path}: a part of its folder's path is a file") from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def flush(path: Path) -> None:
    """Put a file on the disk. A network's file system may report a full disk only now."""
    with path.open("rb") as written:
        os.fsync(written.fileno())


def check_name(path: Path, room: int = 0) -> None:
    """Refuse a path that the system will not take, with `room` bytes more for the names inside it."""
    whole, shown = os.fsencode(path.absolute()), f"{str(path)!r:.80}"
    if b"\0" in whole:
        raise InputError(f"cannot write {shown}: a path cannot hold a null character")
    if max(map(len, whole.split(b"/"))) > (longest := os.pathconf("/", "PC_NAME_MAX")):
        raise InputError(f"cannot write {shown}: a name in its path has more than {longest} bytes")
    if len(whole) > (longest := os.pathconf("/", "PC_PATH_MAX") - 1 - room):
        raise InputError(f"cannot write {shown}: its full path has more than {longest} bytes")
