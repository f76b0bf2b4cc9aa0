"""Putting off an interruption until a loop can stop with its work whole."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def deferred_interrupt(comm: MPI.Comm) -> Iterator[Callable[[], bool]]:
    """Gives a question for all ranks to ask: has any been told to stop? A second Ctrl-C stops at once."""
    asked: list[int] = []

    def note(number: int, _frame: Any) -> None:
        if number == signal.SIGINT and number in asked:
            raise KeyboardInterrupt
        asked.append(number)

    # Only the main thread may set handlers, and those of the user's own program are left alone.
    usual = (
        (signal.SIG_DFL, signal.default_int_handler) if threading.current_thread() is threading.main_thread() else ()
    )
    before = {number: signal.signal(number, note) for number in STOPPING_SIGNALS if signal.getsignal(number) in usual}
    try:
        yield lambda: bool(comm.allreduce(bool(asked), MPI.LOR))
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
