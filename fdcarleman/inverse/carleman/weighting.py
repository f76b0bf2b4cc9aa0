"""From readings to their time coefficients, and the paper's weights on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.basis import TimeBasis
from fdcarleman.errors import InputError
from fdcarleman.inverse.carleman.cauchy import CauchyData
from fdcarleman.inverse.carleman.probes import ProbeData
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.probes import ProbeObservation
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.series import SeriesFit, basis_weights, whole_basis_fit
from fdcarleman.observe.time_space import FASTEST_RATE, TimeSpace
from fdcarleman.observe.tolerances import FAINT_SHARE, SIGNAL_TO_NOISE
from fdcarleman.runtime.arrays import columns, share

# A further data set keeps the weights while each sensor has this share of the information that it had.
KEPT_INFORMATION = 0.02


class NoCauchyData(InputError):
    """The shear's readings, or the pressure's, leave their time coefficients open."""


class Weighting:
    """The time subspace and the paper's weights: all sensors alike, and e^(−2t) in time.

    They are chosen on one data set, whose coefficients are `first`, and apply to any like it. The data term is
    Σ_s by_sensor[s] · r_sᵀ time_matrix r_s for misfits r_s.
    """

    transient_flux_share = 1.0

    @PETSc.Log.EventDecorator("fdc_weighting")
    def __init__(
        self,
        readings: Readings,
        sensors: Sensors,
        N: int,
        tolerance: float,
        size: int | None,
        probes: Sequence[ProbeObservation] = (),
    ) -> None:
        readings.require_samples(N)
        self._times, self._sensors, sampled = readings.times, sensors, readings.sampled
        times = readings.times
        # A decay that is down to the model's error by the third sample cannot be fitted.
        fastest = min(FASTEST_RATE, -np.log(MODEL_ERROR) / times[sampled][:3][-1])
        decays = TimeSpace.of_decays(TimeBasis(N, times[-1]), fastest, tolerance, size)
        self._noise = {
            name: Noise.estimate(decays, times, y, readings.offsets.get(name, 0), gauged=name == "p")
            for name, y in readings.quantities.items()
        }
        self.time = decays if size else _extended(decays, times, readings.du_dn, self._noise["du_dn"])
        self._pressure_time = _extended(self.time, times, readings.p, self._noise["p"])

        def fit(space: TimeSpace, name: str) -> SeriesFit:
            # The times of du_dn count for the pressure too, so that a gap in all its sensors shows in their shares.
            counted = sampled | ~np.isnan(columns(getattr(readings, name))).all(axis=1)
            return SeriesFit(space(times), self._weighted(name, space(times), counted))

        self._velocity_fit, self._pressure_fit = fit(self.time, "du_dn"), fit(self._pressure_time, "p")
        self.first = self.coefficients(readings)
        self.shares = self.first.shares
        for name in ("du_dn", "p"):
            if not self.shares[name].any():
                raise NoCauchyData(
                    f"no sensor has enough {name} readings, away from a corner, to span the window. Its first instants "
                    "count most, so leave out any times before both the shear and the pressure begin, "
                    "or use the default method, and leave newton at 'auto'"
                )
        self.by_sensor = {}
        for name in ("du_dn", "p", "dp_dn"):
            weights = self._by_sensor(name) if self.shares[name].any() else self.shares[name]
            self.by_sensor[name] = share(weights * sensors.wall.area, weights.sum())
        self.time_matrix = np.eye(self.time.size)
        sensor_weight = sensors.wall.area / np.count_nonzero(self.shares["du_dn"])
        self.probes = [ProbeData(one, self.time, sensor_weight) for one in probes]

    def coefficients(self, readings: Readings) -> CauchyData:
        fits = self._velocity_fit, self._pressure_fit
        return CauchyData(readings, fits, self._pressure_time.vectors, self._sensors.at_corner, self._noise)

    def suits(self, cauchy: CauchyData) -> bool:
        """Whether the same sensors are alive in these coefficients as in the first, so that the weights hold."""
        return all(
            ((cauchy.shares[name] > 0) == (shares > 0)).all()
            and (cauchy.shares[name] >= KEPT_INFORMATION * shares).all()
            for name, shares in self.shares.items()
        )

    def decays(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the fits for du_dn and for p make of the samples of exp(−rate t), a column for each rate."""
        return self._fitted(np.exp(-np.outer(self._times, rates)))

    def stretched_decays(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of `decays` with respect to a factor on the rates."""
        exponents = np.outer(self._times, rates)
        return self._fitted(-exponents * np.exp(-exponents))

    def _fitted(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._velocity_fit(samples)[0], self._pressure_time.vectors @ self._pressure_fit(samples)[0]

    def _weighted(self, name: str, design: np.ndarray, counted: np.ndarray) -> np.ndarray:
        return design.T * basis_weights(self._times) * counted

    def _by_sensor(self, name: str) -> np.ndarray:
        return self.shares[name]


def _extended(space: TimeSpace, times: np.ndarray, samples: np.ndarray, noise: Noise) -> TimeSpace:
    """The subspace with the data's own time vectors that stand clear of the noise: no more than it has decays."""
    rest = space.complement()
    if not rest.size:
        return space
    fit = whole_basis_fit(space, times)
    signal, shares = fit(columns(samples))
    chance = fit(noise.draw(noise.leftover, np.random.default_rng(0)))[0]
    whole = shares >= shares.max() / 2
    vectors, sizes, _ = np.linalg.svd(signal[space.size :, whole], full_matrices=False)
    threshold = max(
        SIGNAL_TO_NOISE * np.linalg.norm(chance[space.size :, whole], 2),
        FAINT_SHARE * np.linalg.norm(signal[1:, whole], 2),
    )
    return space.extended(rest @ vectors[:, sizes > threshold][:, : space.size - 1])
