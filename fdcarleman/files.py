"""A file is written so that a reader finds either its earlier contents or all of the new ones."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from fdcarleman.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the suffix of `path`, whose file replaces `path` if the block succeeds."""
    destination = Path(os.path.realpath(path))  # write through a link rather than replace it
    with writing(path):
        if destination.exists() and not destination.is_file():
            raise InputError(f"cannot write {path}: it exists and is not a regular file")
        destination.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".fdcarleman-", dir=destination.parent, ignore_cleanup_errors=True) as hidden:
            temporary = Path(hidden, f"new{Path(path).suffix}")
            temporary.touch()
            yield temporary
            flush(temporary)
            with suppress(FileNotFoundError):
                shutil.copymode(destination, temporary)
            temporary.replace(destination)


@contextmanager
def writing(target: object) -> Iterator[None]:
    """Turn the system's refusal to write into an InputError that names the target."""
    try:
        yield
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write {target}: a part of the path is a file, not a folder") from error
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def flush(path: Path) -> None:
    """Put a file on the disk. A network's file system may report a full disk only now."""
    with path.open("rb") as written:
        os.fsync(written.fileno())
