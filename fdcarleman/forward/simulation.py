"""The result of a forward solve."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.forward.recording import Snapshots


class Simulation:
    """The wall readings in `data`, and the fields at `kept_times`: the window's ends and the times asked for."""

    def __init__(
        self, data: BoundaryData, body_force: fd.Function, kept_times: np.ndarray, snapshots: Snapshots, steps: int
    ) -> None:
        self.data, self.body_force, self.kept_times, self.steps = data, body_force, kept_times, steps
        self._snapshots = snapshots
        self.initial_velocity, self.initial_pressure = snapshots.velocities[0], snapshots.pressures[0]
        self.final_velocity, self.final_pressure = snapshots.velocities[-1], snapshots.pressures[-1]

    def velocity(self, t: float) -> fd.Function:
        return self._snapshots.velocities[self._index(t)]

    def pressure(self, t: float) -> fd.Function:
        return self._snapshots.pressures[self._index(t)]

    def _index(self, t: float) -> int:
        gaps = np.abs(self.kept_times - real_number("t", t))
        if gaps.min() > time_tolerance(self.kept_times[0], self.kept_times[-1]):
            raise InputError(f"the fields at t = {t} were not kept; list that time in `keep`")
        return int(gaps.argmin())
