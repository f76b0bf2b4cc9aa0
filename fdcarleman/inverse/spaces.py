"""The finite-element spaces of a reconstruction, and the scalar matrices on them."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import BaseForm
from ufl.core.expr import Expr

from fdcarleman.inverse.forms import Forms
from fdcarleman.runtime.arrays import columns, dot, multiply


def matrix(form: BaseForm) -> PETSc.Mat:
    return fd.assemble(form, mat_type="aij").petscmat


def transposed(of: PETSc.Mat) -> PETSc.Mat:
    return of.transpose(PETSc.Mat())


class Spaces:
    """Continuous elements for the unknowns, and broken ones of the same degree for the sources.

    A field is an array of this rank's nodal values, with any further axes after the first.
    """

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self.mesh, self.degree, self.comm = mesh, degree, mesh.comm
        self.dimension = mesh.coordinates.function_space().value_size
        self.continuous = fd.FunctionSpace(mesh, "CG", degree)
        discontinuous = "DG" if self.continuous.finat_element.cell.is_simplex() else "DQ"
        self.broken = fd.FunctionSpace(mesh, discontinuous, degree)
        self.size = self.continuous.dof_dset.size
        self.forms = Forms(mesh, degree)
        self.u, self.v = fd.TrialFunction(self.continuous), fd.TestFunction(self.continuous)
        self.mass = matrix(self.forms.mass(self.u, self.v))

    @cached_property
    def laplacian(self) -> PETSc.Mat:
        return matrix(self.forms.laplacian_by_parts(self.u, self.v))

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        return np.array(self.mass.getDiagonal().array)

    @cached_property
    def source_mass(self) -> PETSc.Mat:
        return matrix(self.forms.mass(fd.TrialFunction(self.broken), self.v))

    @cached_property
    def embedding(self) -> PETSc.Mat:
        return matrix(fd.interpolate(self.u, self.broken))

    @cached_property
    def _derivatives(self) -> list[PETSc.Mat]:
        return [matrix(fd.interpolate(self.u.dx(j), self.broken)) for j in range(self.dimension)]

    @cached_property
    def hessian(self) -> PETSc.Mat:
        return matrix(self.forms.hessian(self.u, self.v))

    @cached_property
    def h1(self) -> PETSc.Mat:
        return matrix(self.forms.h1(self.u, self.v))

    @cached_property
    def positions(self) -> np.ndarray:
        return self.nodal(fd.SpatialCoordinate(self.mesh))

    @cached_property
    def wall_nodes(self) -> np.ndarray:
        nodes = fd.DirichletBC(self.continuous, 0, "on_boundary").nodes
        return nodes[nodes < self.size]

    @cached_property
    def wall_penalty(self) -> np.ndarray:
        """The Dirichlet penalty γ_D ∫ W² ds, lumped on the nodes so that it can be dropped node by node."""
        form = self.forms.penalty**3 * self.u * self.v * self.forms.ds
        return fd.assemble(form, diagonal=True).dat.data_ro.copy()

    def nodal(self, vector: Expr) -> np.ndarray:
        space = fd.VectorFunctionSpace(self.mesh, "CG", self.degree)
        return fd.Function(space).interpolate(vector).dat.data_ro.copy()

    def interpolated(self, field: np.ndarray, source: Spaces) -> np.ndarray:
        """A field from elements of another degree on the same mesh."""
        return field if source is self else multiply(matrix(fd.interpolate(source.u, self.continuous)), field)

    def broken_values(self, field: np.ndarray) -> np.ndarray:
        return multiply(self.embedding, field)

    def gradient(self, field: np.ndarray) -> np.ndarray:
        """A broken field, with the derivative along a new last axis."""
        return np.stack([multiply(derivative, field) for derivative in self._derivatives], axis=-1)

    def gradient_transpose(self, load: np.ndarray) -> np.ndarray:
        return np.sum([multiply(transpose, load[..., j]) for j, transpose in enumerate(self._transposes[1:])], axis=0)

    def jet(self, field: np.ndarray) -> np.ndarray:
        """The broken values and then each derivative, along a new first axis."""
        return np.stack([multiply(part, field) for part in (self.embedding, *self._derivatives)])

    def jet_transpose(self, load: np.ndarray) -> np.ndarray:
        return np.sum([multiply(*pair) for pair in zip(self._transposes, load, strict=True)], axis=0)

    @cached_property
    def _transposes(self) -> list[PETSc.Mat]:
        return [transposed(part) for part in (self.embedding, *self._derivatives)]

    def load_norm(self, load: np.ndarray) -> float:
        """About the L² norm of the field whose moments against the continuous basis these are."""
        squares = np.einsum("ni,ni->n", columns(load), columns(load))
        return float(np.sqrt(self.comm.allreduce(squares @ (1 / self.mass_diagonal))))

    def norm(self, field: np.ndarray) -> float:
        """The L² norm, summed over the further axes."""
        return float(np.sqrt(max(dot(self.comm, field, multiply(self.mass, field)), 0)))
