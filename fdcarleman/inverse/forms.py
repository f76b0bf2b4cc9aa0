"""The scalar UFL forms from which every least-squares step is built.

With a source s, a step minimises the weighted square of ρ = ΔW − s. Either residual is then
three bilinear forms: Laplacian with Laplacian, Laplacian with source, and source with source.
"""

from __future__ import annotations

import firedrake as fd
from firedrake import avg, div, grad, inner, jump
from ufl import Form
from ufl.core.expr import Expr


class Forms:
    """Forms on continuous elements of one degree."""

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self.n = fd.FacetNormal(mesh)
        # Estimated degrees explode on curved cells and under the Carleman weight.
        self.dx, self.dS, self.ds = (measure(mesh, degree=2 * degree + 1) for measure in (fd.dx, fd.dS, fd.ds))

        cells = fd.FunctionSpace(mesh, "DG", 0)
        cell = fd.TestFunction(cells)
        volume = fd.assemble(cell * self.dx).dat.data_ro
        surface = fd.assemble(2 * avg(cell) * self.dS + cell * self.ds).dat.data_ro
        # The constant of the inverse trace inequality: the least penalty that is sure to keep J positive.
        d = mesh.coordinates.function_space().value_size
        self.penalty = fd.Function(cells)
        self.penalty.dat.data_wo[:] = (degree + 1) * (degree + d) / (2 * d) * surface / volume

    def kink(self, u: Expr) -> Expr:
        """[∂ₙu], the jump of the normal derivative across a facet."""
        return jump(grad(u), self.n)

    def mass(self, u: Expr, v: Expr) -> Form:
        return u * v * self.dx

    def laplacian(self, u: Expr, s: Expr) -> Form:
        """(Δu, s) for the discrete Laplacian: that of the cells, less the kinks between them."""
        return div(grad(u)) * s * self.dx - self.kink(u) * avg(s) * self.dS

    def laplacian_by_parts(self, u: Expr, v: Expr) -> Form:
        """`laplacian` for a continuous v, whose matrix then couples the nodes of one cell only."""
        return -inner(grad(u), grad(v)) * self.dx + inner(grad(u), self.n) * v * self.ds

    def interior_penalty(self, u: Expr, v: Expr, w: Expr) -> Form:
        """∫ w Δu Δv, by C0 interior penalty."""
        return (
            w * div(grad(u)) * div(grad(v)) * self.dx
            - avg(w * div(grad(u))) * self.kink(v) * self.dS
            - avg(w * div(grad(v))) * self.kink(u) * self.dS
            + avg(w * self.penalty) * self.kink(u) * self.kink(v) * self.dS
        )

    def hessian(self, u: Expr, v: Expr) -> Form:
        """The H² seminorm, cell by cell."""
        return inner(grad(grad(u)), grad(grad(v))) * self.dx

    def kinks(self, u: Expr, v: Expr) -> Form:
        """What `hessian` lacks to be a seminorm on continuous elements."""
        return avg(self.penalty) * self.kink(u) * self.kink(v) * self.dS

    def h1(self, u: Expr, v: Expr) -> Form:
        return (u * v + inner(grad(u), grad(v))) * self.dx
