"""The result of a forward solve."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.errors import InputError
from fdcarleman.flow.recording import Snapshots


class Simulation:
    """The readings and the fields of a forward solve, as `simulate` and `ForwardSolver.solve` return them.

    Attributes:
        data: The readings on the wall, with any noise that was asked for.
        probes: Those inside the fluid, or None if no points were given.
        initial_velocity: The given one, projected onto the divergence-free fields that meet the wall conditions.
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
        """The velocity at a kept time.

        Args:
            t: One of `kept_times`.

        Returns:
            The stored field itself, not a copy.

        Raises:
            InputError: The fields at that time were not kept.
        """
        return self._snapshots.velocities[self._index(t)]

    def pressure(self, t: float) -> fd.Function:
        """The pressure at a kept time.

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
