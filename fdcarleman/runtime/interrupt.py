"""Ctrl-C and SIGTERM can be put off until the work in hand is whole, and that work can be saved as it goes."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

# Work is saved at most once in so many seconds, and saving takes at most this share of the time.
SAVING_SECONDS, SAVING_SHARE = 5.0, 0.05


def now_and_then(comm: MPI.Comm, save: Callable[..., object]) -> Callable[..., None]:
    """Return a collective call that passes its arguments on to `save` when that is due."""
    due = time.monotonic() + SAVING_SECONDS

    def offer(*arguments: Any) -> None:
        nonlocal due
        if comm.bcast((begin := time.monotonic()) >= due):
            save(*arguments)
            due = time.monotonic() + max(SAVING_SECONDS, (time.monotonic() - begin) / SAVING_SHARE)

    return offer


@contextmanager
def deferred_interrupt(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Yield a collective call that says whether any rank has been told to stop. A second Ctrl-C stops at once."""
    asked: list[int] = []

    def note(number: int, _frame: Any) -> None:
        if number == signal.SIGINT and number in asked:
            raise KeyboardInterrupt
        asked.append(number)

    # Only the main thread may set handlers, and those of the user's own program are left alone.
    ours = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    defaults = signal.SIG_DFL, signal.default_int_handler
    before = {number: signal.signal(number, note) for number in ours if signal.getsignal(number) in defaults}
    try:
        yield lambda: bool(comm.allreduce(bool(asked), MPI.LOR))
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
