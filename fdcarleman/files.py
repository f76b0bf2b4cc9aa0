"""Writing a file so that a reader finds either its earlier contents or all of the new ones."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fdcarleman.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds.

    The temporary file has the suffix of `path` and a name of its own, so several processes may
    write one destination at once. Missing folders are made. An OSError becomes an InputError.
    """
    destination = Path(os.path.realpath(path))  # write through a link rather than replace it
    temporary = destination.parent / f".fdcarleman-{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        if destination.exists() and not destination.is_file():
            raise InputError(f"cannot write {path}: it exists and is not a regular file")
        destination.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)  # unlike tempfile's, its permissions follow the umask
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(destination, temporary)
        temporary.replace(destination)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write {path}: a part of its folder's path is a file") from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
