"""What is kept of the time steps: the sensors' readings, and the fields at chosen times."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.interpolate import CubicSpline

from fdcarleman.data import BoundaryData, Probes
from fdcarleman.flow.bdf import lagrange
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.flow.stepping import State
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.points import Points


class Recorder:
    """The readings of the sensors, and of any probes, at every step."""

    def __init__(self, sensors: Sensors, spaces: TaylorHood, quantities: list[str], probes: Points | None) -> None:
        self.points = sensors.points
        self._probes, scalar = probes, (spaces.scalar, spaces.pressure)
        # Each trace reads the velocity, which is field 0 of a state, or else the pressure.
        kinds = {"du_dn": (sensors.normal_derivatives, 0), "dp_dn": (sensors.normal_derivatives, 1)}
        kinds |= {"u": (sensors.values, 0), "p": (sensors.values, 1)}
        wall = {name: (trace(scalar[k]), k) for name, (trace, k) in kinds.items() if name in quantities}
        inside = {name: (probes.values(scalar[k]), k) for k, name in enumerate("up")} if probes else {}
        self._traces = wall, inside
        self._series: list[dict[str, list[np.ndarray]]] = [{name: [] for name in part} for part in self._traces]

    def add(self, state: State) -> None:
        with PETSc.Log.Event("fdc_forward_read"):
            for traces, series in zip(self._traces, self._series, strict=True):
                for name, (trace, field) in traces.items():
                    series[name].append(trace.read(state[field]))

    def data(self, times: np.ndarray, positions: np.ndarray, viscosity: float) -> tuple[BoundaryData, Probes | None]:
        """The readings at `times`, which lie `positions` steps after the start."""
        wall, inside = (
            {key: CubicSpline(np.arange(len(values)), values)(positions) for key, values in series.items()}
            for series in self._series
        )
        probes = None if self._probes is None else Probes(times, self._probes.points, viscosity=viscosity, **inside)
        return BoundaryData(times=times, points=self.points, viscosity=viscosity, **wall), probes


class Snapshots:
    """The fields at `positions` steps after the start, each from the cubic through the four steps around it."""

    def __init__(self, spaces: TaylorHood, positions: np.ndarray, steps: int) -> None:
        self.velocities = [fd.Function(spaces.velocity, name="velocity") for _ in positions]
        self.pressures = [fd.Function(spaces.pressure, name="pressure") for _ in positions]
        self._first = np.clip(np.floor(positions).astype(int) - 1, 0, steps - 3)
        self._weights = np.array([lagrange(np.arange(4.0), offset)[0] for offset in positions - self._first])

    def add(self, step: int, state: State) -> None:
        for index in np.flatnonzero((self._first <= step) & (step < self._first + 4)):
            weight = self._weights[index, step - self._first[index]]
            self.velocities[index].dat.data[:] += weight * state.velocity
            self.pressures[index].dat.data[:] += weight * state.pressure
