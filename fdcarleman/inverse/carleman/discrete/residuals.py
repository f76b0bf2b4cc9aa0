"""The two discretisations of the weighted square of a residual E = ΔW − s."""

from __future__ import annotations

from abc import ABC, abstractmethod

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from fdcarleman.inverse.carleman.functional import laplacian, residual_term, source
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import matrix, transposed


class ResidualSquare(ABC):
    """The square as a quadratic form in a continuous field W and a broken source s.

    Each name says which two things are paired: the first is the test function, the second the field.
    """

    laplacian_laplacian: PETSc.Mat
    laplacian_value: PETSc.Mat
    value_value: PETSc.Mat

    @abstractmethod
    def laplacian_source(self, source: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def value_source(self, source: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def source_source(self, source: np.ndarray) -> np.ndarray: ...


class InteriorPenalty(ResidualSquare):
    """The blocks of `residual_term`."""

    def __init__(self, spaces: Spaces, w: Expr) -> None:
        g = spaces.geometry
        u, v = laplacian(spaces.u, g), laplacian(spaces.v, g)
        s, r = source(fd.TrialFunction(spaces.broken)), source(fd.TestFunction(spaces.broken))
        self.laplacian_laplacian = matrix(residual_term(u, v, w, g))
        self._laplacian_source = matrix(residual_term(s, v, w, g))
        self._source_source = matrix(residual_term(s, r, w, g))
        self._value_source = spaces.embedding.transposeMatMult(self._source_source)
        self.laplacian_value = self._laplacian_source.matMult(spaces.embedding)
        self.value_value = self._value_source.matMult(spaces.embedding)

    def laplacian_source(self, source: np.ndarray) -> np.ndarray:
        return multiply(self._laplacian_source, source)

    def value_source(self, source: np.ndarray) -> np.ndarray:
        return multiply(self._value_source, source)

    def source_source(self, source: np.ndarray) -> np.ndarray:
        return multiply(self._source_source, source)


class Projected(ResidualSquare):
    """Σ w_i (E, φ_i)² / M_ii over the continuous basis. Inside the domain it vanishes on Galerkin solutions."""

    def __init__(self, spaces: Spaces, w: Expr) -> None:
        self._spaces = spaces
        weights = spaces.mass.createVecLeft()
        weights.array[:] = fd.Function(spaces.continuous).interpolate(w).dat.data_ro / spaces.mass_diagonal

        def weighted_transpose(moments: PETSc.Mat) -> PETSc.Mat:
            result = transposed(moments)
            result.diagonalScale(R=weights)
            return result

        self._laplacian = weighted_transpose(spaces.laplacian)
        self._value = weighted_transpose(spaces.mass)
        self._source = weighted_transpose(spaces.source_mass)
        self.laplacian_laplacian = self._laplacian.matMult(spaces.laplacian)
        self.laplacian_value = self._laplacian.matMult(spaces.mass)
        self.value_value = self._value.matMult(spaces.mass)

    def laplacian_source(self, source: np.ndarray) -> np.ndarray:
        return multiply(self._laplacian, multiply(self._spaces.source_mass, source))

    def value_source(self, source: np.ndarray) -> np.ndarray:
        return multiply(self._value, multiply(self._spaces.source_mass, source))

    def source_source(self, source: np.ndarray) -> np.ndarray:
        return multiply(self._source, multiply(self._spaces.source_mass, source))


RESIDUALS: dict[str, type[InteriorPenalty] | type[Projected]] = {
    "interior-penalty": InteriorPenalty,
    "projected": Projected,
}
