"""The observations that probes inside the fluid make."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdcarleman.data import Probes
from fdcarleman.observe.observation import Observation, Operator
from fdcarleman.observe.scales import Scales
from fdcarleman.working.points import OVERSHOOT, Points

if TYPE_CHECKING:
    from fdcarleman.forward.saddle import TaylorHood


class ProbeObservation(Observation):
    """Channel c is read at the point `places[c]`, and of the velocity it reads the component along `directions[c]`."""

    def __init__(
        self, points: Points, times: np.ndarray, samples: np.ndarray, places: np.ndarray, directions: np.ndarray
    ) -> None:
        super().__init__(times, samples)
        self.points, self.places, self.directions = points, places, directions

    def operator(self, spaces: TaylorHood) -> Operator:
        return self._operator(self.points, spaces)

    def slopes(self, spaces: TaylorHood) -> list[Operator]:
        points = self.points
        step = OVERSHOOT * points.length

        def slope(axis: np.ndarray) -> Operator:
            moved = (Points(points.mesh, points.points + side * step * axis, reach=np.inf) for side in (1, -1))
            ahead, behind = (self._operator(places, spaces) for places in moved)
            return lambda velocity, pressure: (ahead(velocity, pressure) - behind(velocity, pressure)) / (2 * step)

        return [slope(axis) for axis in np.eye(spaces.dimension)]

    def _operator(self, points: Points, spaces: TaylorHood) -> Operator:
        trace = points.values(spaces.pressure if self.is_pressure else spaces.scalar)
        if self.is_pressure:
            return lambda _, pressure: trace.read(pressure)[self.places]
        return lambda velocity, _: np.einsum("ci...,ci->c...", trace.read(velocity)[self.places], self.directions)


class ProbeVelocity(ProbeObservation):
    name = "probe_u"


class ProbePressure(ProbeObservation):
    name, is_pressure = "probe_p", True


def probe_observations(probes: Probes, points: Points, scales: Scales, start: float) -> list[Observation]:
    """The channels that have a reading, in viscous units and with the time counted from `start`."""
    times, (count, d) = (probes.times - start) / scales.time, probes.points.shape
    series: list[tuple[type[ProbeObservation], np.ndarray, np.ndarray]] = []
    if probes.u is not None:
        velocity, directions = probes.u / scales.speed, np.tile(np.eye(d), (count, 1, 1))
        if probes.directions is not None:
            aimed = ~np.isnan(probes.directions[:, 0])
            aims = probes.directions[aimed]
            along = (np.where(aims == 0, 0, velocity[:, aimed]) * aims).sum(axis=2)  # across the aim, u may be NaN
            velocity[:, aimed] = np.nan
            velocity[:, aimed, 0], directions[aimed, 0] = along, aims
        series.append((ProbeVelocity, velocity, directions))
    if probes.p is not None:
        series.append((ProbePressure, probes.p[..., None] / scales.pressure, np.ones((count, 1, 1))))
    found: list[Observation] = []
    for kind, samples, directions in series:
        places, component = np.nonzero(~np.isnan(samples).all(axis=0))
        if len(places):
            found.append(kind(points, times, samples[:, places, component], places, directions[places, component]))
    return found
