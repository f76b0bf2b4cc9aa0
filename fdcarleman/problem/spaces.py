"""The finite-element spaces of a reconstruction, and the scalar matrices on them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake import avg, grad, inner, jump
from firedrake.petsc import PETSc
from ufl import Form, Measure
from ufl.core.expr import Expr

from fdcarleman.runtime.arrays import columns, dot, multiply
from fdcarleman.runtime.matrices import matrix, owned_rows


class Geometry(NamedTuple):
    """Forms need the measures of the cells, the interior facets and the wall, the normal n, and the penalty σ."""

    dx: Measure
    dS: Measure
    ds: Measure
    n: Expr
    sigma: Expr


def h1_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """Return the H¹ inner product ∫ W·V + ∇W:∇V."""
    return (inner(W, V) + inner(grad(W), grad(V))) * g.dx


def hessian_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """Return ∫ ∇²W:∇²V, cell by cell. With `h1_term` it is the paper's ‖·‖²_H."""
    return inner(grad(grad(W)), grad(grad(V))) * g.dx


def jump_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """Return the C0 interior penalty ∫ σ [∂ₙW]·[∂ₙV], which completes `hessian_term` on continuous elements."""
    return avg(g.sigma) * inner(jump(grad(W), g.n), jump(grad(V), g.n)) * g.dS


def geometry(mesh: fd.MeshGeometry, degree: int) -> Geometry:
    # Estimated degrees explode on curved cells and under the Carleman weight.
    dx, dS, ds = (measure(mesh, degree=2 * degree + 1) for measure in (fd.dx, fd.dS, fd.ds))
    cells = fd.FunctionSpace(mesh, "DG", 0)
    cell, d = fd.TestFunction(cells), mesh.geometric_dimension
    volume = fd.assemble(cell * dx).dat.data_ro
    surface = fd.assemble(2 * avg(cell) * dS + cell * ds).dat.data_ro
    # The constant of the inverse trace inequality: the least penalty that is sure to keep J positive.
    sigma = fd.Function(cells)
    sigma.dat.data_wo[:] = (degree + 1) * (degree + d) / (2 * d) * surface / volume
    return Geometry(dx, dS, ds, fd.FacetNormal(mesh), sigma)


class Spaces:
    """The unknowns have continuous elements, and the sources have broken (discontinuous) ones of the same degree.

    A field is an array of this rank's nodal values, with any further axes after the first.
    """

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self.mesh, self.degree, self.comm, self.dimension = mesh, degree, mesh.comm, mesh.geometric_dimension
        self.continuous = fd.FunctionSpace(mesh, "CG", degree)
        discontinuous = "DG" if self.continuous.mesh().ufl_cell().is_simplex else "DQ"
        self.broken = fd.FunctionSpace(mesh, discontinuous, degree)
        self.size = self.continuous.node_set.size
        self.geometry = geometry(mesh, degree)
        self.u, self.v = fd.TrialFunction(self.continuous), fd.TestFunction(self.continuous)
        self.mass = matrix(self.u * self.v * self.geometry.dx)

    @cached_property
    def laplacian(self) -> PETSc.Mat:
        """Return the matrix of (Δu, v) integrated by parts, which couples only the nodes of one cell."""
        u, v, g = self.u, self.v, self.geometry
        return matrix(-inner(grad(u), grad(v)) * g.dx + inner(grad(u), g.n) * v * g.ds)

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        return np.array(self.mass.getDiagonal().array)

    @cached_property
    def source_mass(self) -> PETSc.Mat:
        return matrix(fd.TrialFunction(self.broken) * self.v * self.geometry.dx)

    @cached_property
    def embedding(self) -> PETSc.Mat:
        return matrix(fd.interpolate(self.u, self.broken))

    @cached_property
    def _derivatives(self) -> list[PETSc.Mat]:
        return [matrix(fd.interpolate(self.u.dx(j), self.broken)) for j in range(self.dimension)]

    @cached_property
    def hessian(self) -> PETSc.Mat:
        return matrix(hessian_term(self.u, self.v, self.geometry))

    @property
    def curvature(self) -> sparse.csr_matrix:
        """Return this rank's rows of the matrix of the H² seminorm, with the interior penalty."""
        return owned_rows(self.hessian) + owned_rows(matrix(jump_term(self.u, self.v, self.geometry)))

    @cached_property
    def h1(self) -> PETSc.Mat:
        return matrix(h1_term(self.u, self.v, self.geometry))

    @cached_property
    def positions(self) -> np.ndarray:
        space = fd.VectorFunctionSpace(self.mesh, "CG", self.degree)
        return fd.Function(space).interpolate(fd.SpatialCoordinate(self.mesh)).dat.data_ro.copy()

    def broken_values(self, field: np.ndarray) -> np.ndarray:
        return multiply(self.embedding, field)

    def gradient(self, field: np.ndarray) -> np.ndarray:
        """Return a field's gradient in the broken space, with the derivatives along a new last axis."""
        return np.stack([multiply(derivative, field) for derivative in self._derivatives], axis=-1)

    def divergence(self, field: np.ndarray) -> np.ndarray:
        """Return the divergence of a field of shape (nodes, d), in the broken space."""
        return np.einsum("nii->n", self.gradient(field))

    def values_and_gradient(self, field: np.ndarray) -> np.ndarray:
        """Stack a field's values and each of its derivatives, in the broken space, along a new first axis."""
        return np.stack([multiply(part, field) for part in (self.embedding, *self._derivatives)])

    def load_norm(self, load: np.ndarray) -> float:
        """Estimate the L² norm of a field f from its load vector (f, v), by the mass matrix's diagonal."""
        squares = np.einsum("ni,ni->n", columns(load), columns(load))
        return float(np.sqrt(self.comm.allreduce(squares @ (1 / self.mass_diagonal))))

    def norm(self, field: np.ndarray) -> float:
        """Return a field's L² norm, with the squares summed over any further axes."""
        return float(np.sqrt(max(dot(self.comm, field, multiply(self.mass, field)), 0)))
