"""What stands behind a `Reconstruction`, for the package's own use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import real_number, time_list, time_tolerance
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.fitted_readings import FittedReadings
from fdcarleman.mesh.wall.stress import WallNodes
from fdcarleman.mesh.working.display import Display
from fdcarleman.problem.estimate import Spread


@dataclass(frozen=True, eq=False)
class Solution:
    """This is a flow in the user's units. Its fields are on the working mesh."""

    frames: Frames
    force: fd.Function
    conditions: Conditions
    readings: FittedReadings | None = None
    #: Older files may have them at the first instant alone.
    deviations: Spread | None = None
    #: None where the user's mesh was solved on.
    display: Display | None = None
    #: The time of the last reading, where that may lie past the frames' end.
    record_end: float = -np.inf

    @property
    def mesh(self) -> fd.MeshGeometry:
        """This is the user's mesh."""
        return self.display.mesh if self.display else self.frames.mesh

    @property
    def is_steady(self) -> bool:
        return len(self.frames.times) == 1

    @cached_property
    def wall_nodes(self) -> WallNodes:
        """These are the nodes on the wall of the fields that the user sees."""
        return WallNodes(self.mesh, (self.display or self.frames).degree)

    def fields(self, t: float | None) -> np.ndarray:
        """Return the velocity's components and then the pressure, at this rank's nodes."""
        return self.frames.at(self.checked(t))

    def checked(self, t: float | None) -> float:
        """Return a time of the frames. A steady flow is the same at all times, and needs none."""
        start, end = self.frames.times[[0, -1]]
        if t is None and not self.is_steady:
            raise InputError(f"the flow is not steady, so a time is needed, from {start:.12g} to {end:.12g}")
        t = start if t is None else real_number("t", t)
        if not self.is_steady and not start - time_tolerance(start, end) <= t <= end + time_tolerance(start, end):
            raise InputError(
                f"t = {t:.12g} is outside the reconstruction, from {start:.12g} to {end:.12g}; "
                "forecast continues the flow"
            )
        return float(np.clip(t, start, end))

    def instants(self, times: Any) -> list[float]:
        """Return no time, one, or a list of them, as a list of `checked` ones."""
        return [self.checked(t) for t in ([None] if times is None else time_list("times", times))]

    def shown(self, function: fd.Function) -> fd.Function:
        """Return a field of the working mesh on the user's."""
        return self.display(function) if self.display else function
