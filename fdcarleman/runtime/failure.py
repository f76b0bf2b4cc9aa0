"""Ending a piece of work on all ranks when it fails on any. Importing this does not start PETSc."""

from __future__ import annotations

import errno
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import within_memory
from fdcarleman.runtime.status import STATUSES, error_text, exit_status

# How long a rank that has failed waits for the others to fail or finish too.
GRACE_SECONDS = 10.0
# How long a message, or an abort, may take to reach another rank.
TRANSIT_SECONDS = 0.5
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """A block that all ranks enter, and that may communicate. A failure on any rank is raised on all.

    Ranks that are waiting inside MPI for the failed one can never raise. Then one rank prints the cause, and aborts
    the job with the command's exit status. A lack of memory or of disk space counts as an InputError.
    """
    with _agreeing(comm), within_memory():
        try:
            yield
        except OSError as error:  # in Firedrake's cache of kernels, for one
            if error.errno not in NO_SPACE:
                raise
            raise InputError(f"cannot write {error.filename or 'a file'}: {error.strerror}") from error


@contextmanager
def _agreeing(comm: MPI.Comm) -> Iterator[None]:
    if comm.size == 1:
        yield
        return
    private = comm.Dup()  # so that nothing here is taken for the message that another rank awaits
    own: BaseException | None = None
    try:
        yield
    except BaseException as error:
        own = error
    try:
        if (failure := _agreed(private, own)) is not None:
            raise failure
    finally:
        own = failure = None  # or a cycle through the traceback would keep the factors
        private.Free()


def _agreed(comm: MPI.Comm, own: BaseException | None) -> BaseException | None:
    """What this rank is to raise: the first failed rank's error, or its own if that is of the same kind."""
    first = np.array([comm.size if own is None else comm.rank])
    request = comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    if own is None:
        request.Wait()
    else:
        _wait_or_abort(comm, request, own)
    if first[0] == comm.size:
        return None
    status, text = comm.bcast(None if own is None else (exit_status(own), _cause(own)), root=first[0])
    if own is not None and exit_status(own) == status:
        return own
    kind = next((kind for kind, code in STATUSES.items() if code == status), RuntimeError)
    return kind(f"{text} (on rank {first[0]})")


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, tuple(STATUSES)) else "".join(traceback.format_exception(error))


def _wait_or_abort(comm: MPI.Comm, request: MPI.Request, error: BaseException) -> None:
    deadline = time.monotonic() + GRACE_SECONDS
    while time.monotonic() < deadline:
        if request.Test():
            return
        time.sleep(0.002)
    # Of the ranks that failed, the first to give up speaks; of those that give up at once, the lowest.
    if not comm.iprobe():
        notices = [comm.isend(None, rank) for rank in range(comm.size) if rank != comm.rank]
        deadline = time.monotonic() + TRANSIT_SECONDS
        while time.monotonic() < deadline:
            MPI.Request.Testall(notices)
        if not any(comm.iprobe(rank) for rank in range(comm.rank)):
            with suppress(OSError):
                print(error_text(error, f" (on rank {comm.rank})"), file=sys.stderr, flush=True)
            time.sleep(TRANSIT_SECONDS)  # the launcher has yet to pass it on
            comm.Abort(exit_status(error))
    time.sleep(GRACE_SECONDS)
    comm.Abort(exit_status(error))
