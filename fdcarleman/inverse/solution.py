"""What stands behind a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fdcarleman.flow.conditions import Conditions
from fdcarleman.inverse.expansion import Expansion
from fdcarleman.inverse.fitted_readings import FittedReadings
from fdcarleman.inverse.frames import Frames, LaterDeviations
from fdcarleman.mesh.working.display import Display

Deviations = tuple[fd.Function, fd.Function]


@dataclass(eq=False)
class Solution:
    """What stands behind a `Reconstruction`, for the package's own use. Its fields are on the working mesh."""

    expansion: Expansion
    force: fd.Function
    conditions: Conditions
    #: Makes the standard deviations when they are first asked for; None where there are none.
    deviations: Callable[[], Deviations] | None = None
    readings: FittedReadings | None = None
    #: None where the user's mesh was solved on.
    display: Display | None = None
    #: The time of the last reading, where that may lie past the expansion's end.
    record_end: float = -np.inf
    #: The flow after the expansion's own window.
    rest: Frames | None = None
    #: Makes the deviations after the first instant, and keeps them. They count only together with `deviations`.
    later_deviations: Callable[[], LaterDeviations] | None = None

    @property
    def steps(self) -> np.ndarray:
        """The times of the rest."""
        return self.rest.times if self.rest else np.empty(0)

    def fields(self, t: float) -> np.ndarray:
        """The velocity's components and then the pressure, at this rank's nodes."""
        expansion, functions = self.expansion, self.expansion.functions(t)
        if self.rest and t > self.rest.times[0]:
            return self.rest.at(t, order=3)
        velocity = np.einsum("k,nkd->nd", functions @ expansion.time_vectors, expansion.velocity.dat.data_ro)
        return np.c_[velocity, expansion.pressure.dat.data_ro @ functions + expansion.gauge]

    def shown(self, function: fd.Function) -> fd.Function:
        """A field of the working mesh on the user's."""
        return self.display(function) if self.display else function
