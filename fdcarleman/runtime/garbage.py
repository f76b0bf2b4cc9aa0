"""Parallel PETSc objects outlive their Python names, until all ranks free them together."""

from __future__ import annotations

from firedrake.petsc import PETSc
from mpi4py import MPI

_KEEPER = MPI.Comm.Create_keyval()


def free_garbage(comm: MPI.Comm) -> None:
    """Destroy the PETSc objects that every rank has dropped. All the ranks must call this."""
    # A rank frees PETSc's own copy of a communicator with the last object on it. Python collects at different times on
    # different ranks, so one might do that alone, and the others would wait for it for ever. One object stays.
    if comm.size > 1 and comm.Get_attr(_KEEPER) is None:
        comm.Set_attr(_KEEPER, PETSc.Vec().create(comm))
    PETSc.garbage_cleanup(comm)
