"""The pressure step: least squares for ΔP = G with the Cauchy data (3.10) and (3.12), weakly."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.carleman.residuals import ResidualSquare
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.tolerances import FLUX_WEIGHT
from fdcarleman.problem.spaces import Spaces
from fdcarleman.runtime.matrices import from_owned_rows, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options

# The share of the steady residual, which is div f, that is kept when the force is unknown.
STEADY_WEIGHT = 2e-3
# Carries the pressure smoothly between sensors and over unobserved wall.
SMOOTHING = 1e-4
# The same for its steady part, beside that share of the residual.
STEADY_SMOOTHING = 1e-2
# A factor's entries over the matrix's, for the memory estimate where the solver does not count them.
TYPICAL_FILL = 5


class PressureStep:
    """Only the steady part of P has weights of its own, so two scalar problems serve all the time coefficients."""

    @PETSc.Log.EventDecorator("fdc_pressure_setup")
    def __init__(
        self,
        spaces: Spaces,
        residual: ResidualSquare,
        sensors: Sensors,
        weights: dict[str, np.ndarray],
        steady: np.ndarray | None,
        options: Options,
    ) -> None:
        """`steady` is the constant function, or None with a known force."""
        self._residual, self._steady = residual, steady
        self.values, self.fluxes = sensors.values(spaces.continuous), sensors.normal_derivatives(spaces.continuous)
        self._value_weights = weights["p"] / FLUX_WEIGHT
        self._flux_weights = weights["dp_dn"]
        curvature = spaces.curvature

        def solver(share: float, smoothing: float) -> LinearSolver:
            inside = owned_rows(residual.matrices["laplacian", "laplacian"]) + smoothing * curvature
            wall = self.values.gram(self._value_weights) + self.fluxes.gram(self._flux_weights)
            operator = from_owned_rows(share * inside + wall, spaces.mass.comm)
            operator.setOption(PETSc.Mat.Option.SPD, True)
            return LinearSolver(operator, options)

        self._transient_solver = solver(1.0, SMOOTHING)
        self._steady_solver = self._transient_solver if steady is None else solver(STEADY_WEIGHT, STEADY_SMOOTHING)

    @PETSc.Log.EventDecorator("fdc_pressure_solve")
    def solve(self, source: np.ndarray, values: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """Return P on the whole time basis, for a broken source and the coefficients of p and ∂ₙp."""
        inside = self._residual.load("laplacian", source)
        on_wall = self.values.load(self._value_weights[:, None] * values) + self.fluxes.load(
            self._flux_weights[:, None] * fluxes
        )
        pressure = self._transient_solver.solve(inside + on_wall)
        if self._steady is not None:
            steady = self._steady_solver.solve((STEADY_WEIGHT * inside + on_wall) @ self._steady)
            pressure += np.outer(steady - pressure @ self._steady, self._steady)
        return pressure

    def entries(self) -> tuple[float, float]:
        """Return the entries in one triangle of the matrix, and in its factor. The velocity's has a block for each."""
        pc = self._transient_solver.ksp.pc
        entries = pc.getOperators()[0].getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] / 2
        if pc.getType() != "cholesky" or pc.getFactorSolverType() != "mumps":
            return entries, TYPICAL_FILL * entries
        in_factor = pc.getFactorMatrix().getMumpsInfog(29)
        return entries, in_factor if in_factor > 0 else -1e6 * in_factor  # MUMPS counts millions when it must
