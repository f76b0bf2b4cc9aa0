"""Step 1 of Algorithm 1: the time coefficients (3.9) to (3.12) of the readings, and their weights in J."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.basis import TimeBasis
from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.sensors import Trace
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.series import SeriesFit, basis_weights, whole_basis_fit
from fdcarleman.observe.time_space import FASTEST_RATE, TimeSpace, in_time
from fdcarleman.observe.tolerances import FAINT_SHARE, LEAST_VARIANCE_SHARE, SIGNAL_TO_NOISE
from fdcarleman.problem.experiment import Experiment
from fdcarleman.runtime.arrays import columns, share


class Unsupported(InputError):
    """The Carleman-Picard steps cannot take these readings or conditions."""


class DataTerm(NamedTuple):
    """This is Σ_s weights[s] · r_sᵀ in_time r_s, where r is what the trace of W leaves of the readings."""

    trace: Trace
    weights: np.ndarray
    in_time: np.ndarray

    def weighted(self, readings: np.ndarray) -> np.ndarray:
        return (self.weights * in_time(self.in_time, readings).T).T


class CauchyData:
    """These are the first `count` readings, fitted by least squares under the weight e^(−2t).

    Attributes:
        time: The velocity's subspace in time. It holds the decays to within `tolerance`, or has this `size`.
        coefficients: By quantity, of shape (sensors, time, ...). The shear's are on the subspace, and the pressure's on
            the whole basis.
        noise: The same for pure noise, like that in the readings.
        noise_levels: By quantity, the root mean square of the noise over that of the readings.
        weights: By quantity, each sensor's share of the wall. It is less where its readings have gaps.
    """

    @PETSc.Log.EventDecorator("fdc_fit_readings")
    def __init__(self, experiment: Experiment, count: int, N: int, tolerance: float, size: int | None) -> None:
        self._experiment, sensors, times = experiment, experiment.sensors, experiment.readings.times[:count]
        series = {name: y[:count] for name, y in experiment.readings.quantities.items()}
        sampled = ~np.isnan(columns(series["du_dn"])).all(axis=1)
        if sampled.sum() <= N:
            raise Unsupported(
                f"too few time samples for N = {N}: {N + 1} are needed, and the data have {sampled.sum()}"
            )
        # A decay that is down to the model's error by the third sample cannot be fitted.
        fastest = min(FASTEST_RATE, -np.log(MODEL_ERROR) / times[sampled][:3][-1])
        decays = TimeSpace.of_decays(TimeBasis(N, times[-1]), fastest, tolerance, size)
        self.time = decays if size else _extended(decays, times, columns(series["du_dn"]))
        of_pressure = _extended(self.time, times, series["p"])

        self.weights = {"dp_dn": np.zeros(sensors.count)}
        self.coefficients, self.noise = ({"dp_dn": np.zeros((sensors.count, N + 1))} for _ in range(2))
        self.noise_levels = {}
        for name, samples in series.items():
            space, flat = self.time if name == "du_dn" else of_pressure, columns(samples)
            # The times of the shear count for the pressure too, so that a gap in all its sensors shows in their shares.
            counted = sampled | ~np.isnan(flat).all(axis=1)
            fit = SeriesFit(space(times), space(times).T * basis_weights(times) * counted)
            fitted, shares = fit(flat)
            shares = shares.reshape(sensors.count, -1).min(axis=1)
            shares *= (shares > LEAST_VARIANCE_SHARE) & ~(sensors.at_corner & name.endswith("_dn"))
            if name != "dp_dn" and not shares.any():
                raise Unsupported(
                    f"no sensor has enough {name} readings, away from a corner, to span the window. Its first instants "
                    "count most, so leave out any times before both the shear and the pressure begin"
                )
            leftover = fit.leftover(flat, fitted)
            self.weights[name] = share(shares * sensors.wall.area, shares.sum())
            self.noise_levels[name] = float(np.sqrt(share(np.nansum(leftover**2), np.nansum(flat**2))))
            for found, values in ((self.coefficients, fitted), (self.noise, fit(_shuffled(leftover))[0])):
                by_sensor = (values.reshape(-1, *samples.shape[1:]).swapaxes(0, 1).T * (shares > 0)).T
                found[name] = by_sensor if name == "du_dn" else by_sensor @ space.vectors.T

    def velocity_terms(self, space: fd.FunctionSpace, gamma: float) -> list[tuple[DataTerm, np.ndarray]]:
        """Return the shear's term and its coefficients, and then each set of probes'. A probe counts as a sensor."""
        experiment, time, weights = self._experiment, self.time, gamma * self.weights["du_dn"]
        shear = DataTerm(experiment.sensors.normal_derivatives(space), weights, np.eye(time.size))
        terms: list[tuple[DataTerm, np.ndarray]] = [(shear, self.coefficients["du_dn"])]
        for one in filter(None, (probes.during(0.0, time.basis.T) for probes in experiment.probes)):
            # A few instants fix only some combinations of the time vectors, and the others get no weight.
            fit, d = SeriesFit(time(one.times), time(one.times).T), experiment.sensors.wall.dimension
            coefficients, shares = fit(one.samples)
            by_probe = weights.max() * shares.reshape(-1, d).min(axis=1)
            term = DataTerm(one.trace(space), by_probe, fit.gram / np.linalg.norm(fit.gram, 2))
            terms.append((term, coefficients.reshape(time.size, -1, d).swapaxes(0, 1)))
        return terms


def _extended(space: TimeSpace, times: np.ndarray, samples: np.ndarray) -> TimeSpace:
    """Add the data's own time vectors that stand clear of the noise, but no more than the space has decays."""
    rest = space.complement()
    if not rest.size:
        return space
    fit = whole_basis_fit(space, times)
    signal, shares = fit(samples)
    chance, whole = fit(_shuffled(fit.leftover(samples, signal)))[0], shares >= shares.max() / 2
    vectors, sizes, _ = np.linalg.svd(signal[space.size :, whole], full_matrices=False)
    threshold = max(
        SIGNAL_TO_NOISE * np.linalg.norm(chance[space.size :, whole], 2),
        FAINT_SHARE * np.linalg.norm(signal[1:, whole], 2),
    )
    return space.extended(rest @ vectors[:, sizes > threshold][:, : space.size - 1])


def _shuffled(leftover: np.ndarray) -> np.ndarray:
    """Return other noise of the same size at every time and sensor, by random signs."""
    return leftover * (2 * np.random.default_rng(0).integers(2, size=leftover.shape, dtype=np.int8) - 1)
