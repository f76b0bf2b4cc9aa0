"""The two discretisations of ∫ w E·F, for residuals that are made of a Laplacian, a value and a source."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake import avg, div, grad, inner, jump
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from fdcarleman.problem.spaces import Geometry, Spaces
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import matrix, transposed


class Residual(NamedTuple):
    """A continuous field leaves this of an equation: a value in the cells, and the jump [∂ₙW] between them."""

    cells: Expr
    jumps: Expr


def residual_term(E: Residual, F: Residual, w: Expr, g: Geometry) -> Form:
    """Return ∫ w E·F, with the facet terms of the C⁰ interior penalty method."""
    return (
        w * inner(E.cells, F.cells) * g.dx
        - inner(avg(w * E.cells), F.jumps) * g.dS
        - inner(E.jumps, avg(w * F.cells)) * g.dS
        + avg(w * g.sigma) * inner(E.jumps, F.jumps) * g.dS
    )


class ResidualSquare(ABC):
    """The parts are the "laplacian" and the "value" of a continuous field, and a broken "source"."""

    #: By the part of the test function and that of the field.
    matrices: dict[tuple[str, str], PETSc.Mat]

    @abstractmethod
    def load(self, part: str, source: np.ndarray) -> np.ndarray:
        """Return the product of a source with this part of every test function."""


class InteriorPenalty(ResidualSquare):
    """These are the blocks of `residual_term`. A value is a source that happens to be continuous."""

    def __init__(self, spaces: Spaces, w: Expr) -> None:
        g, embedding = spaces.geometry, spaces.embedding
        u, v = (Residual(div(grad(W)), jump(grad(W), g.n)) for W in (spaces.u, spaces.v))
        s, r = (Residual(f(spaces.broken), fd.zero()) for f in (fd.TrialFunction, fd.TestFunction))
        self._sources = {"laplacian": matrix(residual_term(s, v, w, g)), "source": matrix(residual_term(s, r, w, g))}
        self._sources["value"] = embedding.transposeMatMult(self._sources["source"])
        self.matrices = {(part, "value"): self._sources[part].matMult(embedding) for part in ("laplacian", "value")}
        self.matrices["value", "laplacian"] = transposed(self.matrices["laplacian", "value"])
        self.matrices["laplacian", "laplacian"] = matrix(residual_term(u, v, w, g))

    def load(self, part: str, source: np.ndarray) -> np.ndarray:
        return multiply(self._sources[part], source)


class Projected(ResidualSquare):
    """This is Σ w_i (E, φ_i)(F, φ_i) / M_ii over the continuous basis, which is sound at a low degree too."""

    def __init__(self, spaces: Spaces, w: Expr) -> None:
        self._moments = {"laplacian": spaces.laplacian, "value": spaces.mass, "source": spaces.source_mass}
        weights = spaces.mass.createVecLeft()
        weights.array[:] = fd.Function(spaces.continuous).interpolate(w).dat.data_ro / spaces.mass_diagonal
        self._tests = {part: transposed(moments) for part, moments in self._moments.items()}
        for test in self._tests.values():
            test.diagonalScale(R=weights)
        parts = ("laplacian", "value")
        self.matrices = {(a, b): self._tests[a].matMult(self._moments[b]) for a in parts for b in parts}

    def load(self, part: str, source: np.ndarray) -> np.ndarray:
        return multiply(self._tests[part], multiply(self._moments["source"], source))


RESIDUALS: dict[str, type[InteriorPenalty | Projected]] = {"interior-penalty": InteriorPenalty, "projected": Projected}
