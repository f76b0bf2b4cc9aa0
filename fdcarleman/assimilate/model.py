"""The equations and the observation operators of one experiment, on Taylor-Hood elements of one degree."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import firedrake as fd
import numpy as np

from fdcarleman.flow.frames import Frames
from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.variations import Flow
from fdcarleman.observe.model_error import MODEL_ERROR, WALL_SENSITIVITY
from fdcarleman.observe.observation import Observation, Operator
from fdcarleman.problem.element_error import ElementError, some_instants
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import MINIMUM_FILL, SolverOptions
from fdcarleman.problem.resolution import coarseness, wall_error
from fdcarleman.problem.walls import Walls
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import matrix

# At this peak speed the wall's layers add as much error again. They thin as the root of the Reynolds number.
LAYER_SPEED = 45.0
# A vessel's elements have an error of some percent, so its steps and its Jacobians may be this much rougher.
VESSEL_SLACK = 2.0


class Model:
    """A state is a column in the rows of `stokes`, and `flow` has the given inputs, with the fluid at rest."""

    def __init__(
        self, experiment: Experiment, observations: Sequence[Observation], degree: int, options: SolverOptions
    ) -> None:
        self.experiment, self.observations, self.degree = experiment, observations, degree
        self.walls = Walls(experiment, degree, options)
        self.stokes = stokes = self.walls.stokes
        self.comm, self.spaces = stokes.comm, stokes.spaces
        is_bulky = self.spaces.dimension == 3 and not experiment.is_vessel
        solver = options("newton", None if is_bulky else MINIMUM_FILL)
        self.equations = NavierStokes(stokes, solver, VESSEL_SLACK if experiment.is_vessel else 1.0)
        self._operators = {one.name: one.operator(self.spaces) for one in observations}
        self._raise_pressure = matrix(fd.interpolate(fd.TrialFunction(self.spaces.pressure), self.spaces.scalar))
        rest, force = np.zeros(self.spaces.positions.shape), experiment.force(degree)
        pressures = self.walls.pressures if experiment.problem.conditions.pressures else None
        self.flow = Flow(rest, rest if force is None else force, self.walls.at, outlets=pressures)
        self._of_elements = MODEL_ERROR * coarseness(experiment.sensors.wall, degree, experiment.is_open)
        #: The measured error of an open rig's velocity, and that of its stress on the wall.
        self.field_error = self.stress_error = 0.0
        self._of_wall = WALL_SENSITIVITY * wall_error(experiment.sensors)

    def measure(self, states: np.ndarray) -> None:
        """Take the elements' error from a flow that has a state in each row."""
        velocities = np.moveaxis(self.equations.velocity(states.T), 2, 0)
        self.element_error = ElementError.of(self.spaces.mesh, self.degree, velocities)
        if self.experiment.is_vessel:
            # A jet that such rough elements have smeared looks smooth, and its error shows in the energy norm instead.
            damped = self.equations.numerical_dissipation(some_instants(states))
            self.element_error = self.element_error.at_least(damped)
        if self.experiment.is_open:  # in a tank, `coarseness` stands for it already
            self.field_error = self.element_error.variation * self.element_error.at(self.degree)
            self.stress_error = self.element_error.on_wall(self.degree)

    def error(self, speed: float) -> float:
        """Return the share of the readings by which the model is expected to be off, in a flow of this peak speed."""
        return float(np.hypot(self._of_elements, self.least_error(speed)))

    def least_error(self, speed: float) -> float:
        """Return the part of that which is there however well the flow fits: that of the layers and of the wall."""
        return float(max(self._of_elements * np.sqrt(max(speed, 1) / LAYER_SPEED), self.field_error) + self._of_wall)

    def read(self, observation: Observation, states: np.ndarray) -> np.ndarray:
        """Return what its channels read of each column, as (channels, columns)."""
        if not states.shape[1]:
            return np.empty((observation.samples.shape[1], 0))
        return self._operators[observation.name](*self.stokes.unpacked(states))

    def slopes(self, observation: Observation, states: np.ndarray) -> list[np.ndarray]:
        """Return the derivatives of `read` in each direction in which a sensor may be misplaced."""
        fields = self.stokes.unpacked(states)
        return [slope(*fields) for slope in self._slopes[observation.name]]

    def kinds(self, observation: Observation) -> int:
        """Count a channel's errors of calibration: its gain, its place in each direction, and its offset."""
        return 2 + max(len(self._slopes[observation.name]), 1)

    def fields(self, states: np.ndarray) -> np.ndarray:
        """Return each column's velocity and then its pressure at the velocity's nodes, as (nodes, d + 1, columns)."""
        velocity, pressure = self.stokes.unpacked(states)
        return np.concatenate([velocity, multiply(self._raise_pressure, pressure)[:, None]], axis=1)

    def frames(self, times: np.ndarray, states: np.ndarray) -> Frames:
        """Return the flow that has a state in each row."""
        return Frames(self.spaces.mesh, self.degree, times, np.moveaxis(self.fields(states.T), 2, 0))

    def states(self, frames: Frames) -> np.ndarray:
        """Return a flow's velocities as states, one in each row."""
        return self.stokes.packed(np.moveaxis(frames.with_degree(self.degree).values[..., :-1], 0, 2)).T

    @cached_property
    def _slopes(self) -> dict[str, list[Operator]]:
        return {one.name: one.slopes(self.spaces) for one in self.observations}
