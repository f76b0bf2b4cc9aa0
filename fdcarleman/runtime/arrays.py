"""NumPy arrays whose rows are spread over the MPI ranks, as the rows of a PETSc matrix are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

# What is left of a sum of squares below this share of it is rounding error.
ROUNDING_SQUARES = 1e-12
# Many columns are handled in batches of about this many bytes, to bound the memory.
BATCH_BYTES = 60e6


def batch_size(length: int) -> int:
    """How many columns of this length to handle at once. A solver is slow on fewer than eight."""
    return max(8, int(BATCH_BYTES / (8 * max(length, 1))))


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


def peak(comm: MPI.Comm, vectors: np.ndarray) -> float:
    """The largest length among all ranks' rows; infinite if any is NaN."""
    largest = np.sqrt(np.einsum("ni,ni->n", vectors, vectors).max(initial=0.0))
    return float(comm.allreduce(np.inf if np.isnan(largest) else largest, MPI.MAX))


def share(part: Any, whole: float) -> Any:
    """A ratio to a size that may be zero, as everything is in a fluid at rest."""
    return part / max(whole, 1e-300)
