"""Work that only some ranks do, or that fails on only some, must not leave the others waiting."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from mpi4py import MPI

from fdcarleman.errors import InputError

T = TypeVar("T")


def on_every_rank(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task and return this rank's value. A failure on any rank is raised on all, however long the others take.

    The task must be past its last communication when it fails; where it may not be, use `together`.
    """
    try:
        value = task()
    except Exception as error:
        comm.allgather(_portable(error))
        raise
    for rank, failure in enumerate(comm.allgather(None)):
        if failure is not None:
            raise InputError(f"{failure} (on rank {rank})") if rank and isinstance(failure, InputError) else failure
    return value


def _portable(error: Exception) -> Exception:
    """Return the error, or a RuntimeError with its text if it cannot be pickled for another rank."""
    try:
        copy.deepcopy(error)
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def on_first_rank(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its value or its exception."""
    return comm.bcast(on_every_rank(comm, task if comm.rank == 0 else lambda: None))


@contextmanager
def entered_on_first_rank(comm: MPI.Comm, manager: Any) -> Iterator[Any]:
    """Have rank 0 enter and leave a context for all ranks."""
    with ExitStack() as stack:
        yield on_first_rank(comm, lambda: stack.enter_context(manager))
        comm.barrier()
        on_first_rank(comm, stack.close)
