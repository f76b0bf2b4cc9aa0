"""The functional J of section 5.2, which each velocity step minimises.

A field holds the time coefficients of one velocity component, or of the pressure. S differentiates in time (2.3).
The paper's reduced system (3.13) is S times these two equations, in units in which the viscosity is 1:

    ΔW − SW − s = 0,   s = ∇P + C,        ΔP − G = 0.

C and G are the coefficients of (v·∇)v and −∇v:(∇v)ᵀ, frozen at the last iterate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from firedrake import inner
from firedrake.petsc import PETSc

from fdcarleman.carleman.cauchy import DataTerm
from fdcarleman.carleman.kronecker import KroneckerSum
from fdcarleman.carleman.residuals import ResidualSquare
from fdcarleman.observe.time_space import TimeSpace, in_time
from fdcarleman.problem.spaces import Spaces
from fdcarleman.runtime.arrays import dot
from fdcarleman.runtime.matrices import from_owned_rows, matrix


class Targets(NamedTuple):
    """The velocity is asked to match these. The last axis of each array is the component."""

    #: s, as a broken field on the whole time basis.
    source: np.ndarray
    #: Γ, for each of the data terms.
    readings: Sequence[np.ndarray]
    #: g, the Stokes flow that has the wall's velocity.
    lifting: np.ndarray


class VelocityFunctional:
    """J(W) = ∫ w EᵀQE + γ Σ_sensors |∂ₙW − Γ|² + ∫_wall σ³|W − g|² + ε‖W − g‖²_H,  with  E = ΔW − SW − s.

    Q discounts the unknown force: the paper's SᵀS differentiates it away. The sum imposes the measured shear (3.11),
    and has a like term for probes. The wall's integral imposes its velocity (3.9), on the `prescribed` nodes.

    Each term is a matrix in space times one in time, and J = Wᵀ operator W − 2 Wᵀ load + constant. W is sought among
    the time vectors V.
    """

    def __init__(
        self,
        spaces: Spaces,
        time: TimeSpace,
        square: ResidualSquare,
        Q: np.ndarray,
        data: Sequence[DataTerm],
        prescribed: np.ndarray,
        epsilon: float,
    ) -> None:
        self._comm, self._square, self._Q, self.data = spaces.comm, square, Q, data
        V, S, identity, g = time.vectors, time.basis.S, np.eye(time.size), spaces.geometry
        self._E = {"laplacian": V, "value": -S @ V}
        wall, mask = matrix(g.sigma**3 * inner(spaces.u, spaces.v) * g.ds), spaces.mass.createVecLeft()
        mask.array[prescribed] = 1
        wall.diagonalScale(mask, mask)

        residual = [(square.matrices[a, b], A.T @ Q @ B) for a, A in self._E.items() for b, B in self._E.items()]
        readings = [(from_owned_rows(term.trace.gram(term.weights), wall.comm), term.in_time) for term in data]
        about_lifting = [(wall, identity), (spaces.h1, epsilon * identity), (spaces.hessian, epsilon * identity)]
        self.operator, self._about_lifting = (
            KroneckerSum(residual + readings + about_lifting),
            KroneckerSum(about_lifting),
        )

    def __call__(self, W: np.ndarray, targets: Targets) -> float:
        s, readings, g = targets
        constant = dot(self._comm, in_time(self._Q, s), self._square.load("source", s))
        constant += sum(
            np.vdot(values, term.weighted(values)) for term, values in zip(self.data, readings, strict=True)
        )
        constant += dot(self._comm, g, self._about_lifting.apply(g))
        return max(constant + dot(self._comm, W, self.operator.apply(W) - 2 * self.load(targets)), 0.0)

    @PETSc.Log.EventDecorator("fdc_velocity_load")
    def load(self, targets: Targets) -> np.ndarray:
        s, readings, g = targets
        residual = sum(self._square.load(a, in_time(A.T @ self._Q, s)) for a, A in self._E.items())
        measured = sum(term.trace.load(term.weighted(values)) for term, values in zip(self.data, readings, strict=True))
        return residual + measured + self._about_lifting.apply(g)
