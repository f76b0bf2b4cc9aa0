"""A forward solve records the sensors' readings and the fields at chosen times, and returns them as a Simulation."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.interpolate import CubicSpline

from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.errors import InputError
from fdcarleman.flow.bdf import lagrange
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.flow.stepping import State
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.points import Points


class Recorder:
    """This collects the readings of the wall's sensors, and of any probes, at every time step."""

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
        """Interpolate the recorded readings to `times`, which lie `positions` steps after the start."""
        wall, inside = (
            {key: CubicSpline(np.arange(len(values)), values)(positions) for key, values in series.items()}
            for series in self._series
        )
        probes = None if self._probes is None else Probes(times, self._probes.points, viscosity=viscosity, **inside)
        return BoundaryData(times=times, points=self.points, viscosity=viscosity, **wall), probes


class Snapshots:
    """This keeps the fields at `positions` steps after the start, each by a cubic through the four nearest steps."""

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


class Simulation:
    """`simulate` and `ForwardSolver.solve` return the readings and the fields of a forward solve in this form.

    Attributes:
        data: The readings on the wall, with any noise that was asked for.
        probes: The readings inside the fluid, or None if no points were given.
        initial_velocity: The given velocity, projected onto the divergence-free fields that meet the wall conditions.
        initial_pressure: The pressure that goes with it. Without an outflow, a pressure has zero mean.
        final_velocity: The velocity at the end of the run.
        final_pressure: The pressure there.
        body_force: The steady force per unit mass; zero if none was given.
        kept_times: The times at which there are fields: the window's ends, and those in `keep`.
        steps: The number of time steps taken.
    """

    def __init__(
        self,
        data: BoundaryData,
        body_force: fd.Function,
        kept_times: np.ndarray,
        snapshots: Snapshots,
        steps: int,
        probes: Probes | None,
    ) -> None:
        self.data, self.body_force, self.kept_times, self.steps = data, body_force, kept_times, steps
        self.probes, self._snapshots = probes, snapshots
        self.initial_velocity, self.initial_pressure = snapshots.velocities[0], snapshots.pressures[0]
        self.final_velocity, self.final_pressure = snapshots.velocities[-1], snapshots.pressures[-1]

    def velocity(self, t: float) -> fd.Function:
        """Return the velocity at a kept time.

        Args:
            t: One of `kept_times`.

        Returns:
            The stored field itself, not a copy.

        Raises:
            InputError: The fields at that time were not kept.
        """
        return self._snapshots.velocities[self._index(t)]

    def pressure(self, t: float) -> fd.Function:
        """Return the pressure at a kept time.

        Args:
            t: One of `kept_times`.

        Returns:
            The stored field itself, not a copy.

        Raises:
            InputError: The fields at that time were not kept.
        """
        return self._snapshots.pressures[self._index(t)]

    def _index(self, t: float) -> int:
        gaps = np.abs(self.kept_times - real_number("t", t))
        if gaps.min() > time_tolerance(self.kept_times[0], self.kept_times[-1]):
            raise InputError(f"the fields at t = {t} were not kept; list that time in `keep`")
        return int(gaps.argmin())
