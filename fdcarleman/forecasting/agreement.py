"""A forecast's readings are compared with the measured ones, with allowance for noise and calibration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.data import BoundaryData, Probes
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.model_error import MODEL_ERROR, WALL_SENSITIVITY, Calibration, corner_factors
from fdcarleman.observe.patches import MOST_PATCHES
from fdcarleman.observe.probe_channels import probe_observations
from fdcarleman.observe.probes import FEWEST_INSTANTS, ProbeObservation
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.record import nearest_rows, probes_of
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screen, Screening
from fdcarleman.observe.spans import mean_of_present, previous
from fdcarleman.problem.check import MISFIT_ALLOWED
from fdcarleman.runtime.arrays import columns

# The mismatch that discretisation and the reconstruction's own error may leave in a sound case. dp_dn is
# reported but not judged: it converges too slowly, and not at all on a polygon that stands for a curved wall.
ALLOWANCE = {"du_dn": 0.10, "p": 0.15, "dp_dn": np.inf, "probe_u": 0.10, "probe_p": 0.15}
# The initial flow affects the readings for this long, in L²/ν.
MEMORY = 0.4
# Readings are averaged over this many spans within that time, and at most as many after it.
SPANS = 20


class Comparison:
    """This compares predicted and measured readings, after screening the latter as a reconstruction does.

    For each quantity, `series` has both as arrays of shape (times, series), and `figures` has their misfit. The
    calibration errors that the reconstruction's `fit` found are allowed for, if it is consistent. `gravity` is the
    mean of the force.
    """

    def __init__(
        self,
        predicted: BoundaryData,
        measured: BoundaryData,
        sensors: Sensors,
        viscosity: float,
        fit: Mapping[str, Any],
        gravity: np.ndarray,
    ) -> None:
        scales, length = Scales(np.zeros(sensors.wall.dimension), 1.0, viscosity), sensors.wall.length
        readings, screening = Screen(sensors)(
            Readings.of(measured, scales).completed(sensors.normals), np.zeros((0, sensors.wall.dimension))
        )
        self._viscosity, self._length, self._fit, self._gravity = viscosity, length, fit, gravity
        units = {"du_dn": 1 / scales.time, "p": scales.pressure, "dp_dn": scales.force}
        # Next to an inward corner the model's error is as large as the readings.
        sound = MODEL_ERROR**2 * corner_factors(sensors) < 1

        self.series: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for name, values in readings.quantities.items():
            used = (
                sound & ~columns(np.isnan(values).all(axis=0)).all(axis=1) & ~(sensors.at_corner & name.endswith("_dn"))
            )
            model = readings.as_probed(getattr(predicted, name)) if name == "du_dn" else getattr(predicted, name)
            model, data = columns(model[:, used]), units[name] * columns(values[:, used])
            if data.size:
                self.series[name] = (
                    _without_hydrostatics(model, data, sensors.points[used] @ gravity) if name == "p" else (model, data)
                )

        # A pressure may be even along the wall, so the wall stress bounds its scale.
        stress = viscosity * _root_mean(self.series["du_dn"][1] ** 2) if "du_dn" in self.series else 0.0
        floors = {"du_dn": 0.0, "p": stress, "dp_dn": stress / length}
        self.figures = {
            name: _compare(
                readings.times / length**2,
                *pair,
                self._allowance(name),
                floors[name],
                units[name] ** 2 * screening.lasting_errors.get(name, 0),
            )
            for name, pair in self.series.items()
        }

    def add(self, one: ProbeObservation, predicted: Probes, rows: np.ndarray) -> None:
        """Compare an observation of single probes, in the user's units, with these `rows` of the prediction."""
        points = search_tree(predicted.points).query(one.positions)[1][one.places]
        measured = np.full((len(predicted.times), len(points)), np.nan)
        measured[rows] = one.samples
        assert predicted.u is not None and predicted.p is not None
        if one.is_pressure:
            pair = _without_hydrostatics(predicted.p[:, points], measured, predicted.points[points] @ self._gravity)
        else:
            pair = np.einsum("tci,ci->tc", predicted.u[:, points], one.directions), measured
        times, noise = (predicted.times - predicted.times[0]) * self._viscosity / self._length**2, one.noise
        allowance = self._allowance(one.name)
        # So few instants neither show their noise nor average it away.
        lasting = noise.in_time.mean() * noise.by_sensor.mean() * (len(rows) < FEWEST_INSTANTS)
        self.series[one.name], self.figures[one.name] = pair, _compare(times, *pair, allowance, 0.0, lasting)

    def _allowance(self, name: str) -> float:
        """Return the relative mismatch that is allowed for a quantity, widened by the fitted calibration errors."""
        if not self._fit.get("consistent", True):  # such a fit puts the model's fault down to the sensors
            return ALLOWANCE[name.split()[0]]
        gain, place, offset = Calibration(**self._fit.get("calibration", {}).get(name, {}))
        errors = [gain, WALL_SENSITIVITY * place / self._length, offset, np.log(self._fit.get("shear_gain", 1))]
        return float(np.hypot(ALLOWANCE[name.split()[0]], np.sqrt(MISFIT_ALLOWED) * np.linalg.norm(errors)))


def _without_hydrostatics(model: np.ndarray, data: np.ndarray, head: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Subtract the hydrostatic `head`, which would hide any mismatch, and the pressure's free level at each time."""
    model, data = model - head, data - head
    level = mean_of_present(np.where(np.isnan(data), np.nan, model), axis=1) - mean_of_present(model, axis=1)
    return model - mean_of_present(model, axis=1), data - mean_of_present(data, axis=1) + level


def _compare(
    times: np.ndarray, predicted: np.ndarray, measured: np.ndarray, allowance: float, floor: float, lasting: float
) -> dict[str, float]:
    """Return root mean square errors relative to the signal, or to `floor` if that is larger. `times` are in L²/ν.

    `misfit` compares single readings. `mismatch` compares their means over spans of time, in which little of the
    `noise` is left, so that a far smaller model error shows. `lasting` is the variance of the sensors' offsets and
    slow noise, which averaging does not remove.
    """
    residual = measured - predicted
    # What a line through its neighbours leaves of a residual is noise: the model's error is smooth.
    clock = times[:, None] + 0 * residual
    (t0, r0), (t1, r1) = ([previous(y[::way])[::way] for y in (clock, residual)] for way in (1, -1))
    after = (clock - t0) / (t1 - t0)
    variance = (residual - (1 - after) * r0 - after * r1) ** 2 / (1 + after**2 + (1 - after) ** 2)

    early = int(np.searchsorted(times, MEMORY, side="right"))
    parts = [part for part in np.split(np.arange(len(times)), [early]) if len(part)]
    spans = [
        span for part in parts for span in np.array_split(part, max(1, SPANS * len(part) // max(early, len(part))))
    ]
    spans = [span for span in spans if len(span)]
    counts = np.array([(~np.isnan(residual[span])).sum(axis=0) for span in spans])
    means = np.concatenate([mean_of_present(residual[span]) for span in spans])
    signal = np.concatenate([mean_of_present(measured[span]) for span in spans])
    scatter = np.concatenate([mean_of_present(variance[span]) for span in spans])
    left = np.where(np.isnan(scatter), mean_of_present(variance), scatter) / np.where(counts, counts, np.nan)

    size = max(_root_mean(measured**2), floor) or _root_mean(predicted**2) or 1.0
    smooth_size = max(_root_mean(signal**2), floor) or size
    return {
        "noise": _root_mean(variance) / size,
        "misfit": _root_mean(residual**2) / size,
        "mismatch": _root_mean(means**2) / smooth_size,
        "allowed": float(np.hypot(allowance, 2 * max(_root_mean(left), lasting**0.5) / smooth_size)),
    }


def _root_mean(squares: np.ndarray) -> float:
    return float(np.sqrt(np.nan_to_num(mean_of_present(squares.ravel())[0])))


class ComparedProbes:
    """These are the probes that a forecast predicts. A large set is sampled at random, since each step reads them."""

    def __init__(self, data: BoundaryData, mesh: fd.MeshGeometry) -> None:
        self._sets = [sample for one in probes_of(data) for sample in _sample(one, mesh)]
        self.points = np.concatenate([one.points for one in self._sets]) if self._sets else None
        self._mesh = mesh

    def add_to(self, comparison: Comparison, predicted: Probes | None) -> None:
        if predicted is None:
            return
        as_given = Scales(np.zeros(self._mesh.geometric_dimension), 1.0, 1.0)
        for one in probe_observations(self._sets, self._mesh, as_given, 0.0, Screening()):
            comparison.add(one, predicted, nearest_rows(predicted.times, one.times))


def _sample(probes: Probes, mesh: fd.MeshGeometry) -> list[Probes]:
    """Draw a random sample of the probes that have readings and lie inside the working mesh."""
    located, series = Points(mesh, probes.points, reach=np.inf), (probes.u, probes.p)
    reads = [~np.isnan(y).reshape(*y.shape[:2], -1).all(axis=(0, 2)) for y in series if y is not None]
    usable = np.flatnonzero(np.any(reads, axis=0) & located.in_fluid)
    chosen = np.sort(np.random.default_rng(0).permutation(usable)[:MOST_PATCHES])
    u, p = (None if y is None else y[:, chosen] for y in series)
    directions = None if probes.directions is None else probes.directions[chosen]
    return [Probes(probes.times, probes.points[chosen], u, p, directions=directions)] if len(chosen) else []
