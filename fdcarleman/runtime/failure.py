"""A failure on one MPI rank ends the work on all, with one exit status. Importing this does not start PETSc."""

from __future__ import annotations

import errno
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.runtime.limits import within_memory

# The exit status of each failure that we foresee. That of any other is 1.
STATUSES: dict[type[BaseException], int] = {InputError: 2, ConvergenceError: 3, KeyboardInterrupt: 130}
# How long a rank that has failed waits for the others to fail or finish too.
GRACE_SECONDS = 10.0


def exit_status(error: BaseException) -> int:
    return next((status for kind, status in STATUSES.items() if isinstance(error, kind)), 1)


def print_error(error: BaseException, where: str = "") -> None:
    """Print one line for a failure that we foresee, and the traceback for any other."""
    text = _cause(error) if exit_status(error) == 1 else f"fdcarleman: error: {' '.join(_cause(error).split())}"
    sys.stderr.write(f"{text}{where}\n")


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that all ranks enter, and that may communicate. A failure on any rank is raised on all.

    Ranks that are waiting inside MPI for a failed one can never raise. Then the failed rank prints the cause, and
    aborts the job with the command's exit status. A lack of memory or of disk space counts as an InputError.
    """
    private = comm.Dup()  # so that nothing here is taken for the message that another rank awaits
    try:
        with within_memory(), _within_disk_space():
            yield
    except BaseException as error:
        _agree(private, error)
        raise
    else:
        _agree(private, None)
    finally:
        private.Free()


@contextmanager
def _within_disk_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:  # in Firedrake's cache of kernels, for one
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(f"cannot write {error.filename or 'a file'}: {error.strerror}") from error


def _agree(comm: MPI.Comm, own: BaseException | None) -> None:
    """Raise the error of the first rank that failed, unless this rank has its own of the same kind."""
    first, deadline = np.array([comm.size if own is None else comm.rank]), time.monotonic() + GRACE_SECONDS
    request = comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    while own is not None and not request.Test():
        if time.monotonic() > deadline:
            print_error(own, f" (on rank {comm.rank})")
            time.sleep(0.5)  # the launcher has yet to pass the message on
            comm.Abort(exit_status(own))
        time.sleep(0.002)
    request.Wait()
    if first[0] < comm.size:
        status, text = comm.bcast(None if own is None else (exit_status(own), _cause(own)), root=first[0])
        if own is None or exit_status(own) != status:
            kind = next((kind for kind, code in STATUSES.items() if code == status), RuntimeError)
            raise kind(f"{text} (on rank {first[0]})")


def _cause(error: BaseException) -> str:
    if exit_status(error) == 1:
        return "".join(traceback.format_exception(error)).rstrip()
    return "interrupted" if isinstance(error, KeyboardInterrupt) else str(error)
