"""A long loop reports now and then how much time is left."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

from mpi4py import MPI

from fdcarleman.runtime.log import log, logger, seconds_silent

T = TypeVar("T")


class Progress:
    """Call this with the fraction done. It logs, or prints to a terminal, after 8 s with no other message."""

    def __init__(self, comm: MPI.Comm, what: str, is_outer: bool = False) -> None:
        """An outer loop reports sooner, so that those inside it need not. The ranks do not communicate."""
        self._quiet = 4 if is_outer else 8
        self._comm, self._what, self._start = comm, what, time.monotonic()

    def __call__(self, share_done: float) -> None:
        if self._comm.rank or seconds_silent() < self._quiet or share_done <= 0:
            return
        left = (time.monotonic() - self._start) * max(1 / share_done - 1, 0)
        duration = f"{left:.0f} s" if left < 100 else f"{left / 60:.0f} min"
        message = f"{self._what}: {share_done:.0%} done, about {duration} left"
        log(self._comm, message)
        if not logger.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty():
            print(f"fdcarleman: {message}", file=sys.stderr, flush=True)


def with_progress(comm: MPI.Comm, what: str, items: Collection[T]) -> Iterator[T]:
    progress = Progress(comm, what)
    for done, item in enumerate(items):
        progress(done / len(items))
        yield item
