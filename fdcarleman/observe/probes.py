"""The observations that probes inside the fluid make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from fdcarleman.data.labels.terms import Labels
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.mesh.wall.sensors import Trace
from fdcarleman.mesh.working.points import OVERSHOOT, Points
from fdcarleman.observe.model_error import FIELD_ERROR
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.observation import Observation, Operator

# The noise cannot be estimated from a time series with fewer samples than this.
FEWEST_INSTANTS = 4


@dataclass(eq=False, repr=False, kw_only=True)
class ProbeObservation(Observation):
    """Probes observe u or p. Channel c is the mean over the patch `places[c]`, of u along `directions[c]`.

    Unless the set is large, each probe is a patch of its own.
    """

    name: str
    is_pressure: bool
    points: Points
    #: This matrix takes values at the points to their means over the patches.
    means: sparse.csr_matrix
    times: np.ndarray
    samples: np.ndarray
    places: np.ndarray
    directions: np.ndarray
    #: The noise variance at one point, as estimated from its neighbours; infinite if they are too few.
    point_variance: float
    labels: Labels
    stated_noise: np.ndarray | float = np.nan
    lags: np.ndarray | float = 0.0

    def __post_init__(self) -> None:
        self.error_factors = 1.0 if self.is_pressure else FIELD_ERROR**2
        self.feels_fast_decays = self.is_pressure

    @property
    def positions(self) -> np.ndarray:
        """Return the centroid of each patch."""
        return self.means @ self.points.points

    @property
    def reads_whole_vectors(self) -> bool:
        """Say whether the channels are all the Cartesian components of the velocity, patch by patch."""
        return np.array_equal(self.directions, np.tile(np.eye(self.points.points.shape[1]), (self.means.shape[0], 1)))

    def trace(self, space: fd.FunctionSpace, points: Points | None = None) -> Trace:
        """Return the linear map from a scalar field to its mean over each patch."""
        return Trace(self.means @ (points or self.points).values(space).matrix, space)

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

    def estimated_noise(self) -> Noise:
        """Estimate the noise in time and in space, and keep the smaller, since each mistakes some signal for noise."""
        by_channel = np.nan_to_num(self.point_variance, posinf=0) / self.means.getnnz(axis=1)[self.places]
        if len(self.times) >= FEWEST_INSTANTS or (len(self.times) == 1 and np.isinf(self.point_variance)):
            found = super().estimated_noise()
            if np.isinf(self.point_variance) or found.in_time.mean() * found.by_sensor.mean() < by_channel.mean():
                return found
        return Noise.white(self.times, by_channel, self.samples)

    def position(self, channel: int) -> np.ndarray:
        return self.positions[self.places[channel]]

    def in_units(self, size: float) -> ProbeObservation:
        variance, stated = self.point_variance / size**2, self.stated_noise / size
        return replace(self, samples=self.samples / size, point_variance=variance, stated_noise=stated)

    def _operator(self, points: Points, spaces: TaylorHood) -> Operator:
        trace = self.trace(spaces.pressure if self.is_pressure else spaces.scalar, points)
        if self.is_pressure:
            return lambda _, pressure: trace.read(pressure)[self.places]
        return lambda velocity, _: np.einsum("ci...,ci->c...", trace.read(velocity)[self.places], self.directions)


def peak_speeds(observations: Sequence[ProbeObservation], times: np.ndarray) -> np.ndarray:
    """Return the largest velocity component that any probe reads, interpolated to these times."""
    speeds = np.zeros(len(times))
    for one in observations:
        peaks = np.fmax.reduce(np.abs(one.samples), axis=1)
        if not one.is_pressure:
            speeds = np.maximum(speeds, np.interp(times, one.times[~np.isnan(peaks)], peaks[~np.isnan(peaks)]))
    return speeds
