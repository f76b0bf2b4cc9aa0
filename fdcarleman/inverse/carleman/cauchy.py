"""Step 1 of Algorithm 1: the time coefficients (3.9) to (3.12) of one data set's readings."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.observe.noise import Noise
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.series import SeriesFit
from fdcarleman.observe.tolerances import LEAST_VARIANCE_SHARE
from fdcarleman.runtime.arrays import columns, share


class CauchyData:
    """Arrays of shape (sensors, time, ...): the velocity's on the subspace, the pressure's on the whole basis.

    `shares` gives, for each quantity and sensor, the share of a whole series' information that is there.
    It is zero, as are the coefficients, for a dead sensor and for a normal derivative at a corner.
    """

    @PETSc.Log.EventDecorator("fdc_fit_readings")
    def __init__(
        self,
        readings: Readings,
        fits: tuple[SeriesFit, SeriesFit],
        pressure_vectors: np.ndarray,
        at_corner: np.ndarray,
        noise: dict[str, Noise],
    ) -> None:
        self._samples = {name: y for name in ("du_dn", "p", "dp_dn", "u") if (y := getattr(readings, name)) is not None}
        self._fits = {"du_dn": fits[0], "u": fits[0], "p": fits[1], "dp_dn": fits[1]}
        self._pressure_vectors, self._noise = pressure_vectors, noise
        self._raw: dict[str, np.ndarray] = {}
        self.shares = {"dp_dn": np.zeros(len(at_corner))}
        for name, samples in self._samples.items():
            self._raw[name], shares = self._fits[name](columns(samples))
            shares = shares.reshape(len(at_corner), -1).min(axis=1)
            self.shares[name] = shares * (shares > LEAST_VARIANCE_SHARE) * ~(at_corner & name.endswith("_dn"))
        arranged = {name: self._arranged(name, raw) for name, raw in self._raw.items()}
        self.du_dn, self.p, self.u = arranged["du_dn"], arranged["p"], arranged.get("u")
        self.dp_dn = arranged.get("dp_dn", np.zeros_like(self.p))

    def noise(self, name: str, rng: np.random.Generator) -> np.ndarray:
        """The coefficients of pure noise, like that in this quantity's readings."""
        if name not in self._samples or name not in self._noise:
            return np.zeros_like(getattr(self, name))
        return self._arranged(name, self._fits[name](self._noise[name].draw(self._leftovers[name], rng))[0])

    @property
    def noise_levels(self) -> dict[str, float]:
        """For each quantity, the root mean square of the noise over that of the readings."""
        return {
            name: float(np.sqrt(share(_sum_of_squares(leftover), _sum_of_squares(self._samples[name]))))
            for name, leftover in self._leftovers.items()
        }

    @cached_property
    def _leftovers(self) -> dict[str, np.ndarray]:
        noisy = (name for name in self._samples if name != "u")
        return {name: self._fits[name].leftover(columns(self._samples[name]), self._raw[name]) for name in noisy}

    def _arranged(self, name: str, raw: np.ndarray) -> np.ndarray:
        by_sensor = raw.reshape(-1, *self._samples[name].shape[1:]).swapaxes(0, 1)
        by_sensor = (by_sensor.T * (self.shares[name] > 0)).T
        return by_sensor @ self._pressure_vectors.T if by_sensor.ndim == 2 else by_sensor


def _sum_of_squares(values: np.ndarray) -> float:
    without_gaps = float(np.vdot(values, values))
    return float(np.nansum(values**2)) if np.isnan(without_gaps) else without_gaps
