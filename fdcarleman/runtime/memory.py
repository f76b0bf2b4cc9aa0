"""The memory that a reconstruction will need, against what the machine has."""

from __future__ import annotations

import gc

from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import own_room, shared_room, size_text


def needed_bytes(
    nodes: float, block: int, columns: int, entries: float, factor_entries: float, out_of_core: bool
) -> float:
    """For a scalar matrix with these entries in one triangle and in its factor, and `columns` stored responses.

    Each entry becomes a dense time block. MUMPS keeps an indexed copy of the matrix, and its
    frontal matrices add about a quarter to the factor.
    """
    return block**2 * (24 * entries + (2 if out_of_core else 10) * factor_entries) + 8 * nodes * columns * (block + 8)


def available_bytes(comm: MPI.Comm) -> float:
    """What all the ranks together can still take, under the limits of the machine, the job and the process."""
    room = shared_room()
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = machine.allgather(set(room))
    machine.Free()
    shares = [left / sum(name in names for names in neighbours) for name, left in room.items()]
    return float(comm.allreduce(max(0, min(own_room(), *shares))))


def require_memory(comm: MPI.Comm, needed: float, degree: int) -> None:
    if needed <= available_bytes(comm):
        return
    gc.collect()  # an earlier factor may be garbage by now
    PETSc.garbage_cleanup(comm)
    if needed > (available := available_bytes(comm)):
        lower = f"a degree below {degree}, " if degree > 2 else ""
        raise InputError(
            f"this reconstruction needs {size_text(needed)} of memory or more, and {size_text(available)} are "
            f"available; use a coarser mesh, {lower}fewer time_vectors or modes, more machines, "
            "or -fdc_velocity_mat_mumps_icntl_22 1 to keep the factor on disk"
        )
