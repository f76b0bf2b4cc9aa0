"""Hidden folders for files in the making, which a later run can tell from those of a run that is still alive."""

from __future__ import annotations

import fcntl
import re
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

PREFIX = ".fdcarleman-"
LOCK = "lock"
# Where the file system has no locks, a folder counts as abandoned at this age.
STALE_SECONDS = 600
# What users and schedulers end a job with.
ENDING_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


@contextmanager
def workspace(parent: Path, label: str = "", keep: Callable[[Path], bool] = lambda _: False) -> Iterator[Path]:
    """Yield a new hidden folder, locked while this process lives. It is removed afterwards, unless `keep` says no."""
    work, lock = _claim(parent.absolute(), label)
    try:
        yield work
    finally:
        with lock:
            if not (kept := keep(work)):
                shutil.rmtree(work, ignore_errors=True)
        if not kept:
            shutil.rmtree(work, ignore_errors=True)  # NFS holds on to an open file, and so to its folder


def _claim(parent: Path, label: str) -> tuple[Path, IO[bytes]]:
    while True:  # until it is locked, another process may take a new folder for an abandoned one
        work = parent / Path(tempfile.mkdtemp(prefix=PREFIX + label, dir=parent)).name
        try:
            lock = (work / LOCK).open("ab")
        except FileNotFoundError:
            continue
        except OSError:
            shutil.rmtree(work, ignore_errors=True)
            raise
        if _take(lock) is not False and (work / LOCK).exists():
            return work, lock
        lock.close()


def _take(lock: IO[bytes]) -> bool | None:
    """Whether we got the lock, or None if the file system has none."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def abandoned(parent: Path, label: str = "") -> Iterator[Path]:
    """The workspaces with this label whose process has died. Each is locked while the caller clears it away."""
    for work in sorted(parent.glob(f"{PREFIX}{label}*")):
        if not re.fullmatch(r"\w{8}", work.name.removeprefix(PREFIX + label)) or work.is_symlink():
            continue
        try:
            lock = (work / LOCK).open("ab")
        except OSError:  # another user's, or just removed
            continue
        with lock:
            if (taken := _take(lock)) or (taken is None and _age(work / LOCK) > STALE_SECONDS):
                yield work
        with suppress(OSError):
            work.rmdir()


def _age(path: Path) -> float:
    with suppress(OSError):
        return time.time() - path.stat().st_mtime
    return 0.0


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that would end the process, until a short block is over."""
    held: list[int] = []
    # A signal mask would not do: it leaves the signal to one of MPI's threads.
    ours = ENDING_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: handler for number in ours if (handler := signal.getsignal(number)) is not None}
    try:
        for number in before:
            signal.signal(number, lambda received, _: held.append(received))
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)
