"""The observations that sensors on the wall make."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import make_interp_spline

from fdcarleman.mesh.wall.sensors import REACH_BOUNDS, Sensors
from fdcarleman.observe.model_error import corner_factors
from fdcarleman.observe.observation import Observation, Operator
from fdcarleman.observe.tolerances import LEAST_VARIANCE_SHARE

if TYPE_CHECKING:
    from fdcarleman.flow.saddle import TaylorHood
    from fdcarleman.observe.readings import Readings

# The pressure's peak counts as at least this share of the shear's. A swirl's is uniform, but not the elements' errors.
LEAST_PRESSURE = 0.25


class WallObservation(Observation):
    """The velocity or the pressure on the wall, or its normal derivative.

    Channel c is read by the sensor `places[c]`, and of a vector it reads the component along `directions[c]`. Without
    those, there is a channel for each axis of each sensor.
    """

    of_velocity: bool
    is_derivative: bool
    places: np.ndarray
    directions: np.ndarray

    def __init__(
        self,
        sensors: Sensors,
        times: np.ndarray | None = None,
        samples: np.ndarray | None = None,
        channels: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        super().__init__(times, samples)
        axes = np.eye(sensors.wall.dimension if self.of_velocity else 1)
        every = np.repeat(np.arange(sensors.count), len(axes)), np.tile(axes, (sensors.count, 1))
        self.sensors, (self.places, self.directions) = sensors, channels or every

    def operator(self, spaces: TaylorHood) -> Operator:
        return self._operator(self.sensors, spaces)

    def at_sensors(self, readings: np.ndarray) -> np.ndarray:
        """Those of every axis of every sensor, with the components of a vector on an axis of their own."""
        return readings.reshape(self.sensors.count, -1, *readings.shape[1:]) if self.of_velocity else readings

    def slopes(self, spaces: TaylorHood) -> list[Operator]:
        def slope(moved: tuple[Sensors, Sensors], distance: float) -> Operator:
            ahead, behind = (self._operator(places, spaces) for places in moved)
            return lambda velocity, pressure: (ahead(velocity, pressure) - behind(velocity, pressure)) / distance

        return [slope(*pair) for pair in moved_along_the_wall(self.sensors)]

    def _operator(self, sensors: Sensors, spaces: TaylorHood) -> Operator:
        space = spaces.scalar if self.of_velocity else spaces.pressure
        trace = sensors.normal_derivatives(space) if self.is_derivative else sensors.values(space)
        if self.of_velocity:
            return lambda velocity, _: np.einsum("ci...,ci->c...", trace.read(velocity)[self.places], self.directions)
        return lambda _, pressure: trace.read(pressure)[self.places]


def tangents(sensors: Sensors) -> np.ndarray:
    """Of shape (d − 1, sensors, d)."""
    return np.linalg.svd(sensors.normals[:, None])[2][:, 1:].swapaxes(0, 1)


def moved_along_the_wall(sensors: Sensors) -> Iterator[tuple[tuple[Sensors, Sensors], float]]:
    """For each tangent, the sensors a little ahead and behind, and the distance between those."""
    step = REACH_BOUNDS[0] * sensors.wall.length / 2  # the moved points still count as on the wall
    for along in tangents(sensors):
        ahead, behind = (Sensors(sensors.wall.mesh, sensors.points + side * step * along) for side in (1, -1))
        yield (ahead, behind), 2 * step


class Shear(WallObservation):
    name, of_velocity, is_derivative = "du_dn", True, True
    #: Of a stress on a moving wall, at the samples' times and channels.
    wall_term: np.ndarray | None = None

    def taken_off(self, times: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.wall_term is None else make_interp_spline(self.times, self.wall_term, k=1)(times).T


class Pressure(WallObservation):
    name, of_velocity, is_derivative, is_pressure = "p", False, False, True


class PressureFlux(WallObservation):
    name, of_velocity, is_derivative = "dp_dn", False, True


class Velocity(WallObservation):
    name, of_velocity, is_derivative = "u", True, False


WALL_OBSERVATIONS = {kind.name: kind for kind in (Shear, Pressure, PressureFlux, Velocity)}


def wall_observations(readings: Readings, sensors: Sensors, still: np.ndarray, order: int) -> list[Observation]:
    """The channels of shear and pressure that have two samples or more. `still` marks sensors on walls at rest.

    dp_dn is left out, because Taylor-Hood elements read it too roughly.
    """
    d, whole = sensors.wall.dimension, np.isnan(readings.directions[:, 0])
    directions = np.where(whole[:, None, None], np.eye(d), readings.directions[:, None])
    along = np.einsum("tsi,si->ts", readings.du_dn, readings.directions)
    shear = np.where(whole[:, None], readings.du_dn, along[..., None])
    useful = (whole[:, None] | (np.arange(d) == 0)) & ~sensors.at_corner[:, None]
    # Across a still wall the shear is zero whatever the flow.
    useful &= ~still[:, None] | (1 - np.einsum("sci,si->sc", directions, sensors.normals) ** 2 > LEAST_VARIANCE_SHARE)
    found: list[Observation] = []
    for kind, series, wanted in ((Shear, shear, useful), (Pressure, readings.p[..., None], True)):
        places, component = np.nonzero(wanted & ((~np.isnan(series)).sum(axis=0) > 1))
        if len(places):
            samples = series[:, places, component]
            rows = np.count_nonzero(~np.isnan(samples), axis=1) > 0  # the rest may be another logger's
            rows[[0, -1]] = True
            made = kind(sensors, readings.times[rows], samples[rows], (places, directions[places, component]))
            made.order, made.error_factors = min(order, int(rows.sum()) // 2), corner_factors(sensors)[places]
            made.offset_variance = readings.offsets.get(kind.name, 0.0)
            made.is_stress = kind is Shear and readings.from_stress
            if isinstance(made, Shear) and readings.wall_term is not None:
                made.wall_term = np.einsum("tci,ci->tc", readings.wall_term[rows][:, places], made.directions)
            # A flow that probes see may leave the wall silent, but the elements' errors do not.
            made.least_size = float(np.max(readings.probe_speeds))
            if kind is Pressure:
                made.least_size = LEAST_PRESSURE * max(
                    made.least_size, readings.peak_shear * bool(readings.counts["du_dn"])
                )
            found.append(made)
    return found
