"""From readings to their time coefficients, and the weights that their noise earns them."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.basis import TimeBasis
from fdcarleman.errors import InputError
from fdcarleman.inverse.choices import Plan
from fdcarleman.inverse.coefficients import LEAST_SHARE, WallCoefficients
from fdcarleman.inverse.readings import Readings
from fdcarleman.inverse.series import Noise, SeriesFit, resampled, whole_basis_fit
from fdcarleman.inverse.time_space import FASTEST_RATE, TimeSpace, in_time
from fdcarleman.runtime.arrays import columns
from fdcarleman.wall.geometry import search_tree
from fdcarleman.wall.sensors import Sensors

# Errors of the model that no amount of averaging removes, as shares of each time coefficient and of the whole signal.
RELATIVE_FLOOR, ABSOLUTE_FLOOR = 2e-3, 1e-4
# The decays that are faster than any mode, as multiples of the peak shear and of the shear that is there from the
# start. A flow that starts with shear grows a boundary layer, which many fast modes make up, all in step.
FAST_FLOOR, BOUNDARY_LAYER_FLOOR = 0.05, 0.5
MOST_EXTRA_VECTORS = 8
# The modes' dp_dn is their least accurate reading. At these degrees its transient keeps only this share of its weight.
FLUX_SHARES = {2: 0.03, 3: 0.05, 4: 0.1}
# A sensor's variance grows by (angle / KINK_ANGLE)² at a distance of angle · KINK_REACH · L from an inward corner.
KINK_ANGLE, KINK_REACH = 0.1, 0.2


class Weighting:
    """The time subspace and the weights, chosen on one data set and applied to any like it.

    The data term is Σ_s by_sensor[s] · r_sᵀ time_matrix r_s for misfits r_s. In the force-prior method that
    is the inverse covariance of the coefficients, scaled so that the signal keeps its integral over the wall.
    """

    @PETSc.Log.EventDecorator("fdc_weighting")
    def __init__(self, readings: Readings, sensors: Sensors, plan: Plan) -> None:
        times, sampled, size = readings.times, readings.sampled, plan.settings.time_vectors
        by_noise = plan.settings.method == "force-prior"
        # A decay that is over within the first few samples cannot be fitted.
        fastest = min(FASTEST_RATE, 4 / times[sampled][:3][-1])
        decays = TimeSpace.of_decays(TimeBasis(plan.settings.N, times[-1]), fastest, plan.time_tolerance, size)
        quantities = {"du_dn": readings.du_dn, "p": readings.p, "dp_dn": readings.dp_dn}
        self._noise = {name: Noise.estimate(decays, times, y) for name, y in quantities.items() if y is not None}
        self.time = decays if size else _extended(decays, times, readings.du_dn, self._noise["du_dn"])
        self._pressure_time = _extended(self.time, times, readings.p, self._noise["p"])

        def fit(space: TimeSpace, name: str) -> SeriesFit:
            weights = 1 / self._noise[name].in_time if by_noise else np.exp(-2 * times) * np.gradient(times)
            # The times of du_dn count for the pressure too, so that a gap in all its sensors shows in their shares.
            return SeriesFit(
                space(times), weights * (sampled | ~np.isnan(columns(getattr(readings, name))).all(axis=1))
            )

        self.transient_flux_share = (
            min(FLUX_SHARES.get(plan.mode_degree, 1.0), plan.coarseness**-2) if by_noise else 1.0
        )
        self._times = times
        self._velocity_fit, self._pressure_fit = fit(self.time, "du_dn"), fit(self._pressure_time, "p")
        self._at_corner = sensors.at_corner
        first = self.coefficients(readings)
        self.shares = first.shares
        for name in ("du_dn", "p"):
            if not self.shares[name].any():
                raise InputError(f"no sensor has enough {name} readings, away from a corner, to span the window")
        self.by_sensor = {name: self._by_sensor(name, by_noise, sensors) for name in quantities}
        self.time_matrix = self._time_matrix(first.du_dn, plan.fastest_mode) if by_noise else np.eye(self.time.size)

    def coefficients(self, readings: Readings) -> WallCoefficients:
        fits = self._velocity_fit, self._pressure_fit
        return WallCoefficients(readings, fits, self._pressure_time.vectors, self._at_corner)

    def suits(self, wall: WallCoefficients) -> bool:
        """Whether the same sensors are alive in these coefficients as in the first, so that the weights hold."""
        return all(
            ((wall.shares[name] > 0) == (shares > 0)).all() and (wall.shares[name] >= 0.02 * shares).all()
            for name, shares in self.shares.items()
        )

    def decays(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the fits for du_dn and for p make of the samples of exp(−rate t), a column for each rate."""
        samples = np.exp(-np.outer(self._times, rates))
        return self._velocity_fit(samples)[0], self._pressure_time.vectors @ self._pressure_fit(samples)[0]

    def energy(self, du_dn: np.ndarray) -> float:
        """The data term of these coefficients, less its factor γ_N."""
        return float(np.einsum("s,skd,skd->", self.by_sensor["du_dn"], du_dn, in_time(self.time_matrix, du_dn)))

    def _by_sensor(self, name: str, by_noise: bool, sensors: Sensors) -> np.ndarray:
        weights = self.shares[name]
        if not weights.any():
            return weights
        if by_noise:
            variance = self._noise[name].by_sensor
            # The typical variance is added so that a sensor that happens to read zero does not outweigh the rest.
            weights = weights / (variance / max(np.median(variance[weights > 0]), 1e-300) + 0.5)
            weights = weights / _doubt(sensors)
        return weights * sensors.wall.area / weights.sum()

    def _time_matrix(self, du_dn: np.ndarray, fastest_mode: float) -> np.ndarray:
        weights = self.by_sensor["du_dn"] / self.by_sensor["du_dn"].sum()
        signal = np.einsum("s,skd,sld->kl", weights, du_dn, du_dn) / du_dn.shape[2]
        identity = np.eye(len(signal))
        if not signal.any():
            return identity
        variance = self._noise["du_dn"].by_sensor / np.maximum(self.shares["du_dn"], LEAST_SHARE)
        covariance = weights @ variance * np.linalg.inv(self._velocity_fit.gram)
        covariance += RELATIVE_FLOOR**2 * signal + ABSOLUTE_FLOOR**2 * np.trace(signal) * identity
        fast = self.decays(np.geomspace(0.6, 6, 10) * fastest_mode)[0]
        design = self._velocity_fit.design
        # Of the shear at the start, what is still there at the end is a steady flow's.
        instants = np.r_[[design[0] - design[-1]], design]
        sizes = np.sqrt(np.abs(np.einsum("tk,tk->t", instants @ signal, instants)))
        size = FAST_FLOOR * sizes[1:].max() + BOUNDARY_LAYER_FLOOR * sizes[:2].min()
        covariance += size**2 * fast @ fast.T / fast.shape[1]
        precision = np.linalg.inv(covariance)
        return (precision + precision.T) / 2 * np.trace(signal) / np.vdot(precision, signal)


def _doubt(sensors: Sensors) -> np.ndarray:
    """A factor on each sensor's variance, for the singular flow at a nearby inward joint of the wall."""
    joints, angles = sensors.wall.inward_joints
    if not len(joints):
        return np.ones(sensors.count)
    distances, nearest = search_tree(joints).query(sensors.points)
    reach = KINK_REACH * angles[nearest]
    return 1 + (angles[nearest] / KINK_ANGLE) ** 2 * (reach / (distances + 0.03 * reach)) ** 4


def _extended(space: TimeSpace, times: np.ndarray, samples: np.ndarray, noise: Noise) -> TimeSpace:
    """The subspace with the data's own leading time vectors, where they stand clear of the noise."""
    rest = space.complement()
    if not rest.size:
        return space
    fit = whole_basis_fit(space, times)
    signal, shares = fit(columns(samples))
    chance = fit(columns(resampled(noise.leftover, np.random.default_rng(0))))[0]
    whole = shares >= shares.max() / 2
    vectors, sizes, _ = np.linalg.svd(signal[space.size :, whole], full_matrices=False)
    threshold = max(2 * np.linalg.norm(chance[space.size :, whole], 2), 1e-3 * np.linalg.norm(signal[1:, whole], 2))
    return space.extended(rest @ vectors[:, sizes > threshold][:, :MOST_EXTRA_VECTORS])
