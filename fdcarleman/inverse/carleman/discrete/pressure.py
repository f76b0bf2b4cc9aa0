"""The pressure step: least squares for ΔP = G with the Cauchy data (3.10) and (3.12), weakly."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.discrete.residuals import ResidualSquare
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.tolerances import FLUX_WEIGHT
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
        weighting: Weighting,
        steady: np.ndarray | None,
        options: Options,
    ) -> None:
        """`steady` is the constant function, or None with a known force."""
        self._residual, self._steady = residual, steady
        self.values, self.fluxes = sensors.values(spaces.continuous), sensors.normal_derivatives(spaces.continuous)
        self._value_weights = weighting.by_sensor["p"] / FLUX_WEIGHT
        self._flux_weights = weighting.by_sensor["dp_dn"]
        self._flux_share = weighting.transient_flux_share
        curvature = spaces.curvature

        def solver(share: float, smoothing: float, flux_share: float) -> LinearSolver:
            inside = owned_rows(residual.laplacian_laplacian) + smoothing * curvature
            wall = self.values.gram(self._value_weights) + flux_share * self.fluxes.gram(self._flux_weights)
            operator = from_owned_rows(share * inside + wall, spaces.mass.comm)
            operator.setOption(PETSc.Mat.Option.SPD, True)
            return LinearSolver(operator, options)

        self._transient_solver = solver(1.0, SMOOTHING, self._flux_share)
        self._steady_solver = self._transient_solver if steady is None else solver(STEADY_WEIGHT, STEADY_SMOOTHING, 1.0)

    @PETSc.Log.EventDecorator("fdc_pressure_solve")
    def solve(
        self, source: np.ndarray, values: np.ndarray | None = None, fluxes: np.ndarray | None = None
    ) -> np.ndarray:
        """P on the whole time basis, for a broken source and the readings' coefficients (zero if not given)."""
        inside = self._residual.laplacian_source(source)
        on_values, on_fluxes = (0, 0) if values is None or fluxes is None else self._wall_loads(values, fluxes)
        pressure = self._transient_solver.solve(inside + on_values + self._flux_share * on_fluxes)
        if self._steady is not None:
            steady = self._steady_solver.solve((STEADY_WEIGHT * inside + on_values + on_fluxes) @ self._steady)
            pressure += np.outer(steady - pressure @ self._steady, self._steady)
        return pressure

    def harmonic(self, values: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """What this step makes of the readings of harmonic fields, a column for each."""
        on_values, on_fluxes = self._wall_loads(values, fluxes)
        return self._transient_solver.solve(on_values + self._flux_share * on_fluxes)

    def entries(self) -> tuple[float, float]:
        """The entries in one triangle of the matrix, and in its factor. The velocity's has a block for each."""
        pc = self._transient_solver.ksp.pc
        entries = pc.getOperators()[0].getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] / 2
        if pc.getType() != "cholesky" or pc.getFactorSolverType() != "mumps":
            return entries, TYPICAL_FILL * entries
        in_factor = pc.getFactorMatrix().getMumpsInfog(29)
        return entries, in_factor if in_factor > 0 else -1e6 * in_factor  # MUMPS counts millions when it must

    def _wall_loads(self, values: np.ndarray, fluxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            self.values.load(self._value_weights[:, None] * values),
            self.fluxes.load(self._flux_weights[:, None] * fluxes),
        )
