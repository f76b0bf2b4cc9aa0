"""The observations that sensors on the wall make."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.mesh.wall.sensors import REACH_BOUNDS, Sensors
from fdcarleman.observe.model_error import corner_factors
from fdcarleman.observe.observation import Observation, Operator
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import LEAST_VARIANCE_SHARE

# The pressure's peak counts as at least this share of the shear's. A swirl's is uniform, but not the elements' errors.
LEAST_PRESSURE = 0.25
# The pressure's gradient converges an order more slowly than the pressure, and has this many times its model error.
GRADIENT_ERROR = 5.0
# The ripples that the elements leave in the shear have about this wavenumber.
RIPPLE = 8.0


class WallObservation(Observation):
    """Channel c is read by the sensor `places[c]`, which takes the component along `directions[c]` of a shear."""

    def __init__(
        self,
        name: str,
        sensors: Sensors,
        times: np.ndarray,
        samples: np.ndarray,
        places: np.ndarray,
        directions: np.ndarray,
    ) -> None:
        super().__init__(times, samples)
        self.name, self.sensors, self.places, self.directions = name, sensors, places, directions
        self.is_pressure, self.is_stress = name == "p", name == "du_dn"
        self.error_factors = corner_factors(sensors)[places] * (GRADIENT_ERROR**2 if name == "dp_dn" else 1)
        #: The part of a stress that a moving wall makes, as a function of time.
        self.wall_term: BSpline | None = None
        #: Times, and the speed that probes read at each.
        self.probed = np.zeros(1), np.zeros(1)

    def operator(self, spaces: TaylorHood) -> Operator:
        return self._operator(self.sensors, spaces)

    def slopes(self, spaces: TaylorHood) -> list[Operator]:
        sensors = self.sensors
        step = REACH_BOUNDS[0] * sensors.wall.length / 2  # the moved points still count as on the wall

        def slope(along: np.ndarray) -> Operator:
            moved = (Sensors(sensors.wall.mesh, sensors.points + side * step * along) for side in (1, -1))
            ahead, behind = (self._operator(places, spaces) for places in moved)
            return lambda velocity, pressure: (ahead(velocity, pressure) - behind(velocity, pressure)) / (2 * step)

        return [slope(along) for along in np.linalg.svd(sensors.normals[:, None])[2][:, 1:].swapaxes(0, 1)]

    def taken_off(self, times: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.wall_term is None else self.wall_term(times).T

    def shared_size(self, times: np.ndarray) -> np.ndarray | float:
        """On a still wall ∂p/∂n is the shear's derivative along it, so the pressure has the shear's errors too."""
        size = np.interp(times, *self.probed)
        if self.shear is not None:
            of_shear = np.sqrt(np.nan_to_num(mean_of_present(self.shear.samples**2, axis=1))).ravel()
            size = np.maximum(size, np.interp(times, self.shear.times, of_shear))
        return size * {"du_dn": 1.0, "p": LEAST_PRESSURE, "dp_dn": RIPPLE}[self.name]

    def position(self, channel: int) -> np.ndarray:
        return self.sensors.points[self.places[channel]]

    def _operator(self, sensors: Sensors, spaces: TaylorHood) -> Operator:
        if self.name == "du_dn":
            shear = sensors.normal_derivatives(spaces.scalar)
            return lambda velocity, _: np.einsum("ci...,ci->c...", shear.read(velocity)[self.places], self.directions)
        trace = (sensors.values if self.is_pressure else sensors.normal_derivatives)(spaces.pressure)
        return lambda _, pressure: trace.read(pressure)[self.places]


def wall_observations(
    readings: Readings, sensors: Sensors, still: np.ndarray, is_driven: bool, is_forced: bool, verticals: np.ndarray
) -> list[Observation]:
    """Return the channels that have two samples, or a steady one. `still` marks the sensors on walls at rest.

    `is_forced` says that the force is unknown.
    """
    d, whole = sensors.wall.dimension, np.isnan(readings.directions[:, 0])
    directions = np.where(whole[:, None, None], np.eye(d), readings.directions[:, None])
    along = np.einsum("tsi,si->ts", readings.du_dn, readings.directions)
    series = {name: y[..., None] for name, y in readings.quantities.items()}
    series["du_dn"] = np.where(whole[:, None], readings.du_dn, along[..., None])
    useful = {"p": np.ones((sensors.count, 1), dtype=bool), "dp_dn": ~sensors.at_corner[:, None]}
    # Across a still wall the shear is zero whatever the flow.
    is_along = 1 - np.einsum("sci,si->sc", directions, sensors.normals) ** 2 > LEAST_VARIANCE_SHARE
    useful["du_dn"] = useful["dp_dn"] & (whole[:, None] | (np.arange(d) == 0)) & (~still[:, None] | is_along)
    # A flow that probes see may leave the wall silent, but the elements' errors do not.
    probed = float(np.max(readings.probe_speeds))
    least_pressure = LEAST_PRESSURE * max(probed, readings.peak_shear * bool(readings.counts["du_dn"]))

    found: list[WallObservation] = []
    for name, values in series.items():
        places, component = np.nonzero(useful[name] & ((~np.isnan(values)).sum(axis=0) >= min(len(values), 2)))
        if not len(places):
            continue
        samples = values[:, places, component]
        rows = ~np.isnan(samples).all(axis=1)  # the rest may be another logger's
        rows[[0, -1]] = True
        one = WallObservation(name, sensors, readings.times[rows], samples[rows], places, directions[places, component])
        # The shear's gain is that over the pressure's. Unless the walls set the flow's size, the shear sets it.
        one.powers, one.least_size = (0.0, 0.0 if is_driven else -1.0), least_pressure
        if name == "du_dn":
            one.powers, one.least_size = (float(readings.from_stress), one.powers[1] + 1), probed
            if readings.wall_term is not None:
                term = np.einsum("tci,ci->tc", readings.wall_term[:, places], one.directions)
                one.wall_term = make_interp_spline(readings.times, term, k=1)
        else:
            one.hydrostatics = (sensors.points if one.is_pressure else sensors.normals)[places] @ verticals.T
            one.feels_force = is_forced
        one.stated_noise = readings.noise[name][places] if name in readings.noise else np.nan
        one.lags = (readings.lag + np.zeros(sensors.count))[places]
        found.append(one)
    for one in found:
        one.probed = readings.times, readings.probe_speeds + 0 * readings.times
        one.shear = next((other for other in found if other.name == "du_dn" and other is not one), None)
    return [*found]
