"""PETSc's sparse matrices are made from forms, and exchanged with SciPy by each rank's rows."""

from __future__ import annotations

import firedrake as fd
import scipy.sparse as sparse
from firedrake.petsc import PETSc
from ufl import BaseForm


def matrix(form: BaseForm) -> PETSc.Mat:
    return fd.assemble(form, mat_type="aij").petscmat


def transposed(of: PETSc.Mat) -> PETSc.Mat:
    return of.transpose(PETSc.Mat())


def owned_rows(matrix: PETSc.Mat) -> sparse.csr_matrix:
    starts, columns, values = matrix.getValuesCSR()
    return sparse.csr_matrix((values, columns, starts), shape=(matrix.getLocalSize()[0], matrix.getSize()[1]))


def from_owned_rows(rows: sparse.spmatrix, comm: PETSc.Comm) -> PETSc.Mat:
    """Return the square PETSc matrix that has these rows on this rank."""
    rows = sparse.csr_matrix(rows)
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=comm)
