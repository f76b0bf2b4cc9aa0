"""The readings as scalar channels, each with its noise, and what a state of the flow reads on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdcarleman.basis import TimeBasis
from fdcarleman.forward.saddle import SaddleSystem
from fdcarleman.inverse.carleman.weighting import corner_doubt
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.time_space import FASTEST_RATE, TimeSpace
from fdcarleman.runtime.arrays import share

# A component of the shear with more than this cosine to the normal of a still wall is zero whatever the flow.
NORMAL = 0.999
# The noise is what the Ψ_n leave, of which the decays to this tolerance are fitted freely and the rest with a ridge.
NOISE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Quantity:
    """Channel c is read by `sensors[c]`; a shear channel reads the component along `directions[c]`."""

    name: str
    sensors: np.ndarray
    directions: np.ndarray
    #: Of shape (times, channels).
    samples: np.ndarray
    noise: Noise
    #: A factor on the variance of the model's error.
    doubt: np.ndarray


class Channels:
    """The shear and the pressure. dp_dn is left out, because Taylor-Hood elements read it too roughly."""

    def __init__(self, experiment: Experiment, stokes: SaddleSystem, N: int) -> None:
        readings, sensors, spaces = experiment.readings, experiment.sensors, stokes.spaces
        self.times, self.from_stress, self._stokes = readings.times, readings.from_stress, stokes
        self.peak_shear = readings.peak_shear if readings.counts["du_dn"] else 0.0
        self._shear, self._pressure = sensors.normal_derivatives(spaces.scalar), sensors.values(spaces.pressure)
        d, whole = spaces.dimension, np.isnan(readings.directions[:, 0])
        directions = np.where(whole[:, None, None], np.eye(d), readings.directions[:, None])
        shear = np.where(
            whole[:, None], readings.du_dn, np.einsum("tsi,si->ts", readings.du_dn, readings.directions)[..., None]
        )
        useful = (whole[:, None] | (np.arange(d) == 0)) & ~sensors.at_corner[:, None]
        still = experiment.problem.conditions.at_rest(sensors) & (readings.u is None)
        useful &= ~still[:, None] | (np.abs(np.einsum("sci,si->sc", directions, sensors.normals)) < NORMAL)
        space = TimeSpace.of_decays(TimeBasis(N, self.times[-1]), FASTEST_RATE, NOISE_TOLERANCE)
        self.quantities: list[Quantity] = []
        for name, series, wanted in (("du_dn", shear, useful), ("p", readings.p[..., None], True)):
            which, component = np.nonzero(wanted & ((~np.isnan(series)).sum(axis=0) > N))
            if len(which):
                samples = series[:, which, component]
                noise = Noise.estimate(space, self.times, samples, readings.offsets.get(name, 0))
                self.quantities.append(
                    Quantity(name, which, directions[which, component], samples, noise, corner_doubt(sensors)[which])
                )

    @property
    def noise_levels(self) -> dict[str, float]:
        """For each quantity, the root mean square of the noise over that of the readings."""
        return {
            q.name: float(np.sqrt(share(np.nansum(q.noise.leftover**2), np.nansum(q.samples**2))))
            for q in self.quantities
        }

    def read(self, states: np.ndarray, viscosity: float) -> list[np.ndarray]:
        """For each quantity, (channels, columns) from the columns of `states`."""
        velocity, pressure = self._stokes.unpacked(states)
        return [
            self._pressure.read(pressure)[q.sensors]
            if q.name == "p"
            else viscosity**self.from_stress
            * np.einsum("cik,ci->ck", self._shear.read(velocity)[q.sensors], q.directions)
            for q in self.quantities
        ]
