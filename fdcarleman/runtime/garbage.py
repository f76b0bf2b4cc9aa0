"""Freeing the parallel PETSc objects that Python has dropped."""

from __future__ import annotations

from functools import cache

from firedrake.petsc import PETSc
from mpi4py import MPI


def free_garbage(comm: MPI.Comm) -> None:
    """Destroy those that every rank has dropped. All the ranks must call this."""
    # A rank frees PETSc's own copy of a communicator with the last object on it. Python collects at different times on
    # different ranks, so one might do that alone, and the others would wait for it for ever. One object stays.
    if comm.size > 1 and comm.Get_attr(_key()) is None:
        comm.Set_attr(_key(), PETSc.Vec().create(comm))
    PETSc.garbage_cleanup(comm)


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval()
