"""Ctrl-C and SIGTERM can be put off until the work in hand is whole."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI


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
