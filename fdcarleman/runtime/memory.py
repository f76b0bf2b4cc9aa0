"""The memory that a reconstruction will need, against what the machine has."""

from __future__ import annotations

import gc

from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.garbage import free_garbage
from fdcarleman.runtime.limits import own_room, shared_room, size_text


class TooLarge(InputError):
    """The problem will not fit in memory."""


def available_bytes(comm: MPI.Comm) -> float:
    """What all the ranks together can still take, under the limits of the machine, the job and the process."""
    room = shared_room()
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = machine.allgather(set(room))
    machine.Free()
    shares = [left / sum(name in names for names in neighbours) for name, left in room.items()]
    return float(comm.allreduce(max(0, min(own_room(), *shares))))


def fits(comm: MPI.Comm, needed: float) -> bool:
    if needed <= available_bytes(comm):
        return True
    gc.collect()  # an earlier factor may be garbage by now
    free_garbage(comm)
    return needed <= available_bytes(comm)


def require_memory(comm: MPI.Comm, needed: float, degree: int) -> None:
    if not fits(comm, needed):
        available = available_bytes(comm)
        lower = f"a degree below {degree}, " if degree > 2 else ""
        raise TooLarge(
            f"this reconstruction needs {size_text(needed)} of memory or more, and {size_text(available)} are "
            f"available; use a coarser mesh, {lower}fewer modes or time_vectors, or more machines"
        )
