"""A line now and then from a long loop, with the time that is left."""

from __future__ import annotations

import logging
import sys
import time

from mpi4py import MPI

from fdcarleman.runtime.log import log, logger, seconds_silent

# A loop speaks when nothing else has for this long.
QUIET_SECONDS = 8.0


class Progress:
    """It sends no messages among the ranks. Where no log is set up, it prints to a terminal."""

    def __init__(self, comm: MPI.Comm, what: str, is_outer: bool = False) -> None:
        """An outer loop speaks sooner, so that those inside it need not."""
        self._quiet = QUIET_SECONDS / (2 if is_outer else 1)
        self._comm, self._what, self._start = comm, what, time.monotonic()

    def __call__(self, share_done: float) -> None:
        if self._comm.rank or seconds_silent() < self._quiet or share_done <= 0:
            return
        left = (time.monotonic() - self._start) * max(1 / share_done - 1, 0)
        message = f"{self._what}: {share_done:.0%} done, about {_duration(left)} left"
        log(self._comm, message)
        if not logger.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty():
            print(f"fdcarleman: {message}", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
