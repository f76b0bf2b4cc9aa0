"""Everything that is assembled and factorised once, and then serves every iteration and data set."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman import carleman_weight
from fdcarleman.inverse.choices import nodes, plan
from fdcarleman.inverse.convection import Convection
from fdcarleman.inverse.kronecker import Term
from fdcarleman.inverse.linear import BlockSolver, SolverOptions
from fdcarleman.inverse.modes import Modes, StokesModes
from fdcarleman.inverse.pressure import PressureStep
from fdcarleman.inverse.prior import Priors
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.readings import Readings
from fdcarleman.inverse.residuals import RESIDUALS
from fdcarleman.inverse.scales import Scales
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.inverse.stokes import Stokes
from fdcarleman.inverse.velocity import VelocityFunctional
from fdcarleman.inverse.weighting import Weighting
from fdcarleman.runtime import memory
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import LinearSolver
from fdcarleman.wall.interpolation import WallInterpolation
from fdcarleman.wall.sensors import Sensors

# Brings SᵀS to about unit size on the slow decays.
PAPER_SCALE = 1e-4
# Holds the start of the finite-element part at the wall's own Stokes flow, so that the modes carry the rest.
START_WEIGHT = 1e-2


class Operators:
    """`modes` and `priors` are None in the paper's method."""

    @PETSc.Log.EventDecorator("fdc_setup")
    def __init__(self, problem: InverseProblem, given: Mapping[str, Any], options: SolverOptions) -> None:
        self.options, self.comm = options, problem.mesh.comm
        Sensors(problem.mesh, problem.data.points)  # refuses sensors far from the wall, in the user's own units
        self.scales = Scales.of(problem.mesh, problem.viscosity)
        self.readings = readings = Readings.of(problem.data, self.scales)
        self.sensors = Sensors(self.scales.mesh(problem.mesh), readings.points)
        wall = self.sensors.wall
        self.plan = plan(given, self.sensors, self.scales, readings)
        self.settings = settings = self.plan.settings
        self.weighting = Weighting(readings, self.sensors, self.plan)
        self.time = self.weighting.time
        log(
            self.comm,
            f"{settings.method} method, {settings.residual} residual ({self.plan.reason}), "
            f"degree {settings.degree}, {self.time.size} time vectors",
        )
        # Every node is coupled to those of its own cell at least.
        count = nodes(wall, settings.degree)
        self._require_memory(count, *[count * (settings.degree + 1) ** wall.dimension] * 2)

        with PETSc.Log.Event("fdc_forms"):
            self.spaces = Spaces(wall.mesh, settings.degree)
            centre = self.scales.positions(np.array(settings.carleman_centre))
            weight = carleman_weight(
                wall.mesh, settings.carleman_form, settings.carleman_lambda, settings.carleman_beta, centre
            )
            residual = RESIDUALS[settings.residual](self.spaces, weight)
        steady = None if problem.force is not None else self.time.steady
        self.pressure = PressureStep(self.spaces, residual, self.sensors, self.weighting, steady, options("pressure"))
        self._require_memory(self.spaces.continuous.dim(), *self.pressure.entries())

        self.spread, self._held = self._wall_conditions(self.spaces)
        Q = self._residual_weight(known_force=problem.force is not None)
        self.functional = VelocityFunctional(
            self.spaces,
            residual,
            self.sensors,
            self.weighting,
            Q,
            settings.data_weight,
            self._held,
            self._regulariser(),
        )
        # Found first, so that a second Stokes factorisation is gone before the large one is made.
        found = self._stokes_modes() if settings.modes else None
        self.velocity = BlockSolver(self.functional.operator, options)
        self.convection = Convection(self.spaces, self.time)

        self.modes: Modes | None = None
        self.priors: Priors | None = None
        if found is not None:
            self.modes = Modes(found, self.weighting, self.pressure, self.functional, self.velocity)
            self.priors = Priors(self.modes.information, self.modes.rates, settings)

    @cached_property
    def stokes(self) -> Stokes:
        return Stokes(self.spaces, self._held, self.options("stokes"))

    @cached_property
    def mass(self) -> LinearSolver:
        return LinearSolver(self.spaces.mass, self.options("mass"))

    def _wall_conditions(self, spaces: Spaces) -> tuple[WallInterpolation | None, np.ndarray]:
        """What carries a moving wall's readings to the nodes, and the nodes at which the velocity is known."""
        if self.readings.u is None:
            return None, spaces.wall_nodes
        spread = WallInterpolation(self.sensors, spaces.continuous, self.weighting.shares["u"] > 0)
        return spread, spread.covered

    def _stokes_modes(self) -> StokesModes:
        if self.plan.mode_degree == self.settings.degree:
            stokes = self.stokes
        else:
            fine = Spaces(self.spaces.mesh, self.plan.mode_degree)
            stokes = Stokes(fine, self._wall_conditions(fine)[1], self.options("stokes"))
        return StokesModes.find(stokes, self.settings.modes, self.plan.fastest_mode, self.sensors, self.spaces)

    def _residual_weight(self, known_force: bool) -> np.ndarray:
        """Q, which says how the steady force is removed from the residual."""
        if known_force:
            return self.time.without_steady(1.0)
        if self.settings.method == "paper":
            return PAPER_SCALE * self.time.basis.S.T @ self.time.basis.S
        return self.time.without_steady(self.settings.force_weight)

    def _regulariser(self) -> list[Term]:
        if self.settings.method == "paper":
            each = np.diag(np.full(self.time.size, self.settings.epsilon))
            return [(self.spaces.h1, each), (self.spaces.hessian, each)]
        start = self.time.start
        return [(self.spaces.h1, START_WEIGHT * np.outer(start, start))]

    def _require_memory(self, count: float, entries: float, factor_entries: float) -> None:
        block, columns = self.time.size, self.sensors.wall.dimension * self.settings.modes
        self.memory = memory.needed_bytes(count, block, columns, entries, factor_entries, self.options.out_of_core)
        memory.require_memory(self.comm, self.memory, self.settings.degree)
