"""NumPy arrays whose rows are spread over the MPI ranks, as the rows of a PETSc matrix are."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.errors import ReconstructionWarning

logger = logging.getLogger("fdcarleman")


def log(comm: MPI.Comm, message: str, level: int = logging.INFO) -> None:
    if comm.rank == 0:
        logger.log(level, message)


def warn(comm: MPI.Comm, message: str) -> None:
    """A Python warning, and a record in the log. With no log set up, that would only print it a second time."""
    if logger.hasHandlers():
        log(comm, message, logging.WARNING)
    # The other ranks print nothing, but raise along with the first where warnings are errors.
    with warnings.catch_warnings(record=True) if comm.rank else contextlib.nullcontext():
        warnings.warn(message, ReconstructionWarning, stacklevel=2)


def total(comm: MPI.Comm, local: np.ndarray) -> np.ndarray:
    """The sum of an array over the ranks."""
    summed = np.array(local, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def dot(comm: MPI.Comm, first: np.ndarray, second: np.ndarray) -> float:
    return float(comm.allreduce(np.vdot(first, second)))


def columns(rows: np.ndarray) -> np.ndarray:
    """An array with all axes but the first made one. Unlike reshape(n, -1), it works on a rank with no rows."""
    return rows.reshape(len(rows), int(np.prod(rows.shape[1:])))


def through_dense(operation: Callable[[PETSc.Mat], PETSc.Mat], rows: np.ndarray, comm: PETSc.Comm) -> np.ndarray:
    """Hand an array to a PETSc operation as one dense matrix, so that all its columns share a pass."""
    flat = np.asfortranarray(columns(rows))
    given = PETSc.Mat().createDense(((len(flat), None), (None, flat.shape[1])), array=flat, comm=comm)
    made = operation(given)
    # An array that came in PETSc's own layout goes back in it, which spares two transpositions.
    result = np.array(made.getDenseArray(), order="F" if rows.ndim == 2 and rows.flags.f_contiguous else "C")
    given.destroy()
    made.destroy()
    return result.reshape(len(result), *rows.shape[1:])


def multiply(matrix: PETSc.Mat, rows: np.ndarray) -> np.ndarray:
    """The product of a sparse matrix with an array, along the array's first axis."""
    return through_dense(matrix.matMult, rows, matrix.comm)


def solve(ksp: PETSc.KSP, rows: np.ndarray) -> np.ndarray:
    """Solve for all the columns of an array as one right-hand side."""

    def solution(right: PETSc.Mat) -> PETSc.Mat:
        left = right.duplicate()
        ksp.matSolve(right, left)
        return left

    return through_dense(solution, rows, ksp.comm)
