"""Step 1 of Algorithm 1: the time coefficients (3.9) to (3.12) of the readings, and their weights in J."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.basis import OTHER_BASES, SpannedBasis, TimeBasis
from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.sensors import Sensors, Trace
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.series import SeriesFit, basis_weights, whole_basis_fit
from fdcarleman.observe.time_space import FASTEST_RATE, TimeSpace, in_time
from fdcarleman.observe.tolerances import FAINT_SHARE, LEAST_VARIANCE_SHARE, SIGNAL_TO_NOISE
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.settings import Settings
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
        time: The velocity's subspace in time.
        shortfall: A message, if the time basis cannot hold the shear.
        coefficients: By quantity, of shape (sensors, time, ...). The shear's are on the subspace, and the pressure's on
            the whole basis.
        weights: By quantity, each sensor's share of the wall. It is less where its readings have gaps.
    """

    @PETSc.Log.EventDecorator("fdc_fit_readings")
    def __init__(self, experiment: Experiment, count: int, settings: Settings, tolerance: float) -> None:
        self._experiment, sensors, times = experiment, experiment.sensors, experiment.readings.times[:count]
        series = {name: y[:count] for name, y in experiment.readings.quantities.items()}
        self.time, self.shortfall = time_space(times, series["du_dn"], settings, tolerance)
        of_pressure = _extended(self.time, times, series["p"])
        self.weights = {"dp_dn": np.zeros(sensors.count)}
        self.coefficients = {"dp_dn": np.zeros((sensors.count, settings.N + 1))}
        for name, samples in series.items():
            space = self.time if name == "du_dn" else of_pressure
            # The times of the shear count for the pressure too, so that a gap in all its sensors shows in their shares.
            counted = _sampled(series["du_dn"]) | _sampled(samples)
            found, self.weights[name] = fitted_series(name, space, times, samples, sensors, counted)
            self.coefficients[name] = found if name == "du_dn" else found @ space.vectors.T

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


def time_space(
    times: np.ndarray, du_dn: np.ndarray, settings: Settings, tolerance: float
) -> tuple[TimeSpace, list[str]]:
    """Return a subspace that holds the decays to within `tolerance`, and a message if it cannot hold the readings."""
    N, size, sampled, flat = settings.N, settings.time_vectors, _sampled(du_dn), columns(du_dn)
    if sampled.sum() <= N:
        raise Unsupported(f"too few time samples for N = {N}: {N + 1} are needed, and the data have {sampled.sum()}")
    function = settings.time_basis if callable(settings.time_basis) else OTHER_BASES.get(settings.time_basis)
    basis = SpannedBasis(N, times[-1], function) if function else TimeBasis(N, times[-1])
    # A decay that is down to the model's error by the third sample cannot be fitted.
    fastest = min(FASTEST_RATE, -np.log(MODEL_ERROR) / times[sampled][:3][-1])
    decays = TimeSpace.of_decays(basis, fastest, tolerance, size)

    design = decays(times) if size else basis(times)
    left = flat - design @ SeriesFit(design, design.T * basis_weights(times) * sampled)(flat)[0]
    # Products of successive values leave the noise out.
    missed = np.sqrt(share(max(np.nansum(left[1:] * left[:-1]), 0), np.nansum(flat**2)))
    shortfall = [
        f"the time basis with N = {N}{f' and time_vectors = {size}' if size else ''} cannot hold the readings, and "
        f"misses {missed:.1%} of du_dn: raise N{' and time_vectors' if size else ', or try another time_basis'}"
    ] * bool(missed > MODEL_ERROR)
    return decays if size else _extended(decays, times, flat), shortfall


def fitted_series(
    name: str, space: TimeSpace, times: np.ndarray, samples: np.ndarray, sensors: Sensors, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sensor's coefficients on the subspace, from the `counted` times, and its share of the wall."""
    fitted, shares = SeriesFit(space(times), space(times).T * basis_weights(times) * counted)(columns(samples))
    shares = shares.reshape(sensors.count, -1).min(axis=1)
    shares *= (shares > LEAST_VARIANCE_SHARE) & ~(sensors.at_corner & name.endswith("_dn"))
    if name != "dp_dn" and not shares.any():
        raise Unsupported(
            f"no sensor has enough {name} readings, away from a corner, to span the window. Its first instants "
            "count most, so leave out any times before both the shear and the pressure begin"
        )
    by_sensor = (fitted.reshape(-1, *samples.shape[1:]).swapaxes(0, 1).T * (shares > 0)).T
    return by_sensor, share(shares * sensors.wall.area, shares.sum())


def _sampled(samples: np.ndarray) -> np.ndarray:
    return ~np.isnan(columns(samples)).all(axis=1)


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
