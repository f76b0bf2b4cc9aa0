"""The time coefficients of the velocity at probes inside the fluid, and their weights in J."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdcarleman.observe.probes import ProbeObservation
from fdcarleman.observe.series import SeriesFit
from fdcarleman.observe.time_space import TimeSpace
from fdcarleman.observe.tolerances import FAINT_SHARE


class ProbeData:
    """One set's term is Σ_s by_probe[s] · r_sᵀ time_matrix r_s, as the shear's is.

    A few instants fix only some combinations of the time vectors, and the others have no weight.
    """

    def __init__(self, observation: ProbeObservation, time: TimeSpace, sensor_weight: float) -> None:
        """Each probe counts as much as a sensor on the wall, until a method says otherwise."""
        self.observation, samples, noise = observation, observation.samples, observation.noise
        design, d = time(observation.times), observation.directions.shape[1]
        variance = noise.in_time * noise.by_sensor.mean() + FAINT_SHARE**2 * np.nanmean(samples**2)
        noise = replace(noise, in_time=variance + np.finfo(float).tiny ** 0.5)
        self._fit = SeriesFit(design, noise.weighted(design, ~np.isnan(samples).all(axis=1)))
        coefficients, shares = self._fit(samples)
        #: Of shape (probes, time vectors, d).
        self.coefficients = coefficients.reshape(time.size, -1, d).swapaxes(0, 1)
        #: The inverse covariance that the noise gives one probe's coefficients.
        self.information = self._fit.gram
        self.by_probe = sensor_weight * shares.reshape(-1, d).min(axis=1)
        self.time_matrix = self.information / np.linalg.norm(self.information, 2)

    @property
    def count(self) -> int:
        """The number of independent data."""
        return min(len(self.observation.times), len(self.information)) * self.observation.samples.shape[1]

    def decays(self, rates: np.ndarray, stretched: bool = False) -> np.ndarray:
        """What the fit makes of exp(−rate t), or of its derivative with respect to a factor on the rates."""
        exponents = np.outer(self.observation.times, rates)
        return self._fit((-exponents if stretched else 1) * np.exp(-exponents))[0]
