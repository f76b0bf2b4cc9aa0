"""The memory that a reconstruction will need, against what the machine has."""

from __future__ import annotations

import gc
from typing import NamedTuple

from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.garbage import free_garbage
from fdcarleman.runtime.limits import own_room, shared_room, size_text

# The iterates, and the products of their sources, hold about this many arrays of a source's size at once.
SOURCES = 20


class Size(NamedTuple):
    """Of a velocity step."""

    nodes: float
    #: The time vectors.
    block: int
    #: The components of all the modes.
    columns: int
    #: In one triangle of a scalar matrix with the operator's pattern, and in its factor.
    entries: float
    factor_entries: float
    #: The numbers in one source, which is a broken field on the whole time basis.
    source: float


def direct_bytes(size: Size, out_of_core: bool) -> float:
    """Each entry becomes a dense time block, and each column has a stored response.

    MUMPS keeps an indexed copy of the matrix, and its frontal matrices add about a quarter to the factor.
    """
    factor = size.block**2 * (24 * size.entries + (2 if out_of_core else 10) * size.factor_entries)
    return factor + 8 * (size.nodes * size.columns * (size.block + 4) + SOURCES * size.source)


def direct_operations(size: Size) -> float:
    """About those of the factorisation, and of a solve for each column."""
    factor = size.block**2 * size.factor_entries
    return factor * (factor / (size.block * size.nodes) + 4 * size.columns)


def iterative_bytes(size: Size, ranks: int) -> float:
    """Scalar factors, the Krylov space that finds the modes, and on every rank the dense coarse matrix."""
    scalar = (10 + size.block) * (12 * size.entries + 3 * size.factor_entries)
    coarse = (size.block * min(size.columns, size.nodes)) ** 2
    return scalar + 8 * (5 * size.nodes * size.columns + ranks * coarse + SOURCES * size.source)


def tangent_bytes(rows: int, channels: int, columns: float) -> float:
    """The nine tangents that are alive at once, and three copies of the readings' Jacobian on some sixty steps."""
    return 8 * (9 * rows + 3 * 60 * channels) * columns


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
        raise InputError(
            f"this reconstruction needs {size_text(needed)} of memory or more, and {size_text(available)} are "
            f"available; use a coarser mesh, {lower}fewer time_vectors or modes, more machines, "
            "or -fdc_velocity_mat_mumps_icntl_22 1 to keep the factor on disk"
        )
