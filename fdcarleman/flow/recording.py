"""What is kept of the time steps: the sensors' readings, and the fields at chosen times."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.interpolate import CubicSpline

from fdcarleman.data import BoundaryData, Probes
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.flow.stepping import State
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.wall import WALL_OBSERVATIONS


class Recorder:
    """The readings of the sensors, and of any probes, at every step."""

    def __init__(
        self, sensors: Sensors, spaces: TaylorHood, steps: int, quantities: list[str], probes: Points | None
    ) -> None:
        self.points = sensors.points
        self._observations = [WALL_OBSERVATIONS[name](sensors) for name in quantities]
        self._operators = [observation.operator(spaces) for observation in self._observations]
        self._series = {o.name: np.empty((steps + 1, *o.at_sensors(o.places).shape)) for o in self._observations}
        self._probes = probes
        self._traces = {"u": probes.values(spaces.scalar), "p": probes.values(spaces.pressure)} if probes else {}
        self._probed: dict[str, list[np.ndarray]] = {name: [] for name in self._traces}

    def add(self, step: int, state: State) -> None:
        with PETSc.Log.Event("fdc_forward_read"):
            for observation, operator in zip(self._observations, self._operators, strict=True):
                self._series[observation.name][step] = observation.at_sensors(operator(*state))
            for (name, trace), field in zip(self._traces.items(), state, strict=False):
                self._probed[name].append(trace.read(field))

    def data(self, times: np.ndarray, positions: np.ndarray, viscosity: float) -> tuple[BoundaryData, Probes | None]:
        """The readings at `times`, which lie `positions` steps after the start."""
        wall, inside = (
            {key: CubicSpline(np.arange(len(values)), values)(positions) for key, values in series.items()}
            for series in (self._series, self._probed)
        )
        probes = None if self._probes is None else Probes(times, self._probes.points, viscosity=viscosity, **inside)
        return BoundaryData(times=times, points=self.points, viscosity=viscosity, **wall), probes


class Snapshots:
    """The fields at `positions` steps after the start, each from the cubic through the four steps around it."""

    def __init__(self, spaces: TaylorHood, positions: np.ndarray, steps: int) -> None:
        self.velocities = [fd.Function(spaces.velocity, name="velocity") for _ in positions]
        self.pressures = [fd.Function(spaces.pressure, name="pressure") for _ in positions]
        self._first = np.clip(np.floor(positions).astype(int) - 1, 0, steps - 3)
        powers = np.vander(positions - self._first, 4, increasing=True)
        self._weights = powers @ np.linalg.inv(np.vander(np.arange(4), increasing=True))

    def add(self, step: int, state: State) -> None:
        for index in np.flatnonzero((self._first <= step) & (step < self._first + 4)):
            weight = self._weights[index, step - self._first[index]]
            self.velocities[index].dat.data[:] += weight * state.velocity
            self.pressures[index].dat.data[:] += weight * state.pressure
