"""From readings to their time coefficients, and the weights that their noise earns them."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.basis import TimeBasis
from fdcarleman.errors import InputError
from fdcarleman.inverse.carleman.cauchy import LEAST_SHARE, CauchyData
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.series import SeriesFit, basis_weights, whole_basis_fit
from fdcarleman.observe.time_space import FASTEST_RATE, TimeSpace
from fdcarleman.runtime.arrays import columns, share
from fdcarleman.wall.geometry import search_tree
from fdcarleman.wall.sensors import Sensors

# Errors of the model that no amount of averaging removes, as shares of each time coefficient and of the whole signal.
RELATIVE_FLOOR, ABSOLUTE_FLOOR = 2e-3, 1e-4
# The decays that are faster than any mode, as multiples of the peak shear and of the shear that is there from the
# start. A flow that starts with shear grows a boundary layer, which many fast modes make up, all in step.
FAST_FLOOR, BOUNDARY_LAYER_FLOOR = 0.05, 0.5
# Those decays, as multiples of the fastest mode's rate.
FAST_RATES = np.geomspace(0.6, 6, 10)
# A decay that has fallen by e^−4 at the third sample cannot be fitted.
LOST_DECAY, LOST_BY_SAMPLE = 4, 3
# The data may add this many time vectors of their own, each this many times the noise and this share of the signal.
MOST_EXTRA_VECTORS, ABOVE_NOISE, LEAST_SIGNAL = 8, 2, 1e-3
# This share of the typical variance is added to each sensor's, so that one that reads zero does not outweigh the rest.
TYPICAL_SHARE = 0.5
# A further data set keeps the weights while each sensor has this share of the information that it had.
KEPT_INFORMATION = 0.02
# A sensor's variance grows by (angle / JOINT_ANGLE)² at a distance of angle · JOINT_REACH · L from an inward corner.
# The core, as a share of that distance, keeps the growth finite at the corner itself.
JOINT_ANGLE, JOINT_REACH, CORNER_CORE = 0.1, 0.2, 0.03


class Weighting:
    """The time subspace and the paper's weights: all sensors alike, and e^(−2t) in time.

    They are chosen on one data set, whose coefficients are `first`, and apply to any like it. The data term is
    Σ_s by_sensor[s] · r_sᵀ time_matrix r_s for misfits r_s.
    """

    transient_flux_share = 1.0

    @PETSc.Log.EventDecorator("fdc_weighting")
    def __init__(self, readings: Readings, sensors: Sensors, N: int, tolerance: float, size: int | None) -> None:
        self._times, self._sensors, sampled = readings.times, sensors, readings.sampled
        times = readings.times
        fastest = min(FASTEST_RATE, LOST_DECAY / times[sampled][:LOST_BY_SAMPLE][-1])
        decays = TimeSpace.of_decays(TimeBasis(N, times[-1]), fastest, tolerance, size)
        self._noise = {
            name: Noise.estimate(decays, times, y, readings.offsets.get(name, 0))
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
                raise InputError(f"no sensor has enough {name} readings, away from a corner, to span the window")
        self.by_sensor = {}
        for name in ("du_dn", "p", "dp_dn"):
            weights = self._by_sensor(name) if self.shares[name].any() else self.shares[name]
            self.by_sensor[name] = share(weights * sensors.wall.area, weights.sum())
        self.time_matrix = np.eye(self.time.size)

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


class NoiseWeighting(Weighting):
    """The inverse covariance of the coefficients, scaled so that the signal keeps its integral over the wall."""

    def __init__(
        self,
        readings: Readings,
        sensors: Sensors,
        N: int,
        tolerance: float,
        size: int | None,
        fastest_mode: float,
        flux_share: float,
    ) -> None:
        super().__init__(readings, sensors, N, tolerance, size)
        self.transient_flux_share = flux_share
        self.time_matrix = self._time_matrix(self.first.du_dn, fastest_mode)

    def _weighted(self, name: str, design: np.ndarray, counted: np.ndarray) -> np.ndarray:
        return self._noise[name].weighted(design, counted)

    def _by_sensor(self, name: str) -> np.ndarray:
        shares, variance = self.shares[name], self._noise[name].by_sensor
        return shares / (share(variance, np.median(variance[shares > 0])) + TYPICAL_SHARE) / corner_doubt(self._sensors)

    def _time_matrix(self, du_dn: np.ndarray, fastest_mode: float) -> np.ndarray:
        weights = self.by_sensor["du_dn"] / self.by_sensor["du_dn"].sum()
        signal = np.einsum("s,skd,sld->kl", weights, du_dn, du_dn) / du_dn.shape[2]
        identity = np.eye(len(signal))
        if not signal.any():
            return identity
        variance = self._noise["du_dn"].by_sensor / np.maximum(self.shares["du_dn"], LEAST_SHARE)
        covariance = weights @ variance * np.linalg.inv(self._velocity_fit.gram)
        covariance += RELATIVE_FLOOR**2 * signal + ABSOLUTE_FLOOR**2 * np.trace(signal) * identity
        steady = self.decays(np.zeros(1))[0]
        covariance += self._noise["du_dn"].offset_variance * steady @ steady.T
        fast = self.decays(FAST_RATES * fastest_mode)[0]
        design = self._velocity_fit.design
        # Of the shear at the start, what is still there at the end is a steady flow's.
        instants = np.r_[[design[0] - design[-1]], design]
        sizes = np.sqrt(np.abs(np.einsum("tk,tk->t", instants @ signal, instants)))
        size = FAST_FLOOR * sizes[1:].max() + BOUNDARY_LAYER_FLOOR * sizes[:2].min()
        covariance += size**2 * fast @ fast.T / fast.shape[1]
        precision = np.linalg.inv(covariance)
        return (precision + precision.T) / 2 * np.trace(signal) / np.vdot(precision, signal)


def corner_doubt(sensors: Sensors) -> np.ndarray:
    """A factor on each sensor's variance, for the singular flow at a nearby inward joint of the wall."""
    joints, angles = sensors.wall.inward_joints
    if not len(joints):
        return np.ones(sensors.count)
    distances, nearest = search_tree(joints).query(sensors.points)
    reach = JOINT_REACH * angles[nearest]
    return 1 + (angles[nearest] / JOINT_ANGLE) ** 2 * (reach / (distances + CORNER_CORE * reach)) ** 4


def _extended(space: TimeSpace, times: np.ndarray, samples: np.ndarray, noise: Noise) -> TimeSpace:
    """The subspace with the data's own leading time vectors, where they stand clear of the noise."""
    rest = space.complement()
    if not rest.size:
        return space
    fit = whole_basis_fit(space, times)
    signal, shares = fit(columns(samples))
    chance = fit(noise.draw(noise.leftover, np.random.default_rng(0)))[0]
    whole = shares >= shares.max() / 2
    vectors, sizes, _ = np.linalg.svd(signal[space.size :, whole], full_matrices=False)
    threshold = max(
        ABOVE_NOISE * np.linalg.norm(chance[space.size :, whole], 2),
        LEAST_SIGNAL * np.linalg.norm(signal[1:, whole], 2),
    )
    return space.extended(rest @ vectors[:, sizes > threshold][:, :MOST_EXTRA_VECTORS])
