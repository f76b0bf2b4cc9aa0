"""The readings beside those of the recovered flow, for a figure."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.data.labels.terms import Labels, Term
from fdcarleman.mesh.wall.sensors import Trace
from fdcarleman.observe.probes import ProbeObservation
from fdcarleman.observe.response import in_between
from fdcarleman.observe.spans import COURSE_SPANS, mean_of_present, span_means, spans
from fdcarleman.problem.estimate import VISCOSITY, Estimate


@dataclass(frozen=True)
class FittedProbes:
    """One quantity of one set, as means over spans of time, of shape (times, points) or (times, points, d)."""

    times: np.ndarray
    points: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    labels: Labels


@dataclass(frozen=True)
class FittedReadings:
    """The screened readings and the flow's, as means over spans of time. Pressures lack their level and gravity."""

    #: Since the start.
    times: np.ndarray
    points: np.ndarray
    #: The positions of the sensors with a channel that was set aside.
    suspects: np.ndarray
    #: Measured and fitted, along a first axis before those of the data.
    du_dn: np.ndarray | None = None
    p: np.ndarray | None = None
    labels: Labels = field(default_factory=Labels)
    #: By "u" and "p", with a number for each further set.
    probes: dict[str, FittedProbes] = field(default_factory=dict)

    def extended(self, later: FittedReadings, delay: float, end: float) -> FittedReadings:
        """Add those of the same sensors that come after the time `end`. Their times count from `delay` later."""

        def both(old: Any, new: Any, axes: dict[str, int]) -> Any:
            before, after = ([getattr(one, name) is None for name in axes] for one in (old, new or old))
            if new is None or not np.array_equal(old.points, new.points) or before != after:
                return old
            new, rows = replace(new, times=new.times + delay), new.times + delay > end
            parts = {name: (getattr(old, name), getattr(new, name), k) for name, k in ({"times": 0} | axes).items()}
            found = {
                name: np.concatenate([a, b.compress(rows, k)], k) for name, (a, b, k) in parts.items() if a is not None
            }
            return replace(old, **found)

        probes = {
            name: both(one, later.probes.get(name), {"measured": 0, "fitted": 0}) for name, one in self.probes.items()
        }
        return replace(both(self, later, {"du_dn": 1, "p": 1}), probes=probes)

    def stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Arrays by name, and a record for JSON."""
        parts = {"": self} | {f"{name}:": one for name, one in self.probes.items()}
        arrays = {
            key + name: y for key, one in parts.items() for name, y in vars(one).items() if isinstance(y, np.ndarray)
        }
        return arrays, {key: [dict(one.labels.terms), one.labels.sensors] for key, one in parts.items()}

    @classmethod
    def restored(cls, arrays: dict[str, np.ndarray], record: dict[str, Any]) -> FittedReadings:
        parts: dict[str, dict[str, Any]] = {"": {}}
        for key, (terms, sensors) in record.items():
            parts[key] = {"labels": Labels({name: Term(*term) for name, term in terms.items()}, tuple(sensors))}
        for path, array in arrays.items():
            owner, colon, name = path.rpartition(":")
            parts[owner + colon][name] = array
        return cls(**parts.pop(""), probes={key[:-1]: FittedProbes(**part) for key, part in parts.items()})


def fitted_readings(estimate: Estimate) -> FittedReadings:
    experiment = estimate.experiment
    readings, sensors, scales = experiment.readings, experiment.sensors, experiment.scales
    space = fd.FunctionSpace(sensors.wall.mesh, "CG", estimate.frames.degree)
    times, starts = _spans(estimate, readings.times)
    shear = span_means(_read(estimate, sensors.normal_derivatives(space), times)[..., :-1], starts)
    pressure = span_means(_read(estimate, sensors.values(space), times)[..., -1], starts)
    stress = estimate.factors[VISCOSITY] ** readings.from_stress
    series = {
        "du_dn": (readings.as_probed(shear) / scales.time, 1 / scales.time / stress),
        "p": (pressure * scales.pressure, scales.pressure),
    }
    kept = {
        name: np.array([unit * span_means(measured, starts), fitted])
        for name, (fitted, unit) in series.items()
        if not np.isnan(measured := readings.quantities[name][: len(times)]).all()
    }
    suspects = experiment.problem.data.points[experiment.screening.figures["suspect_sensors"]]
    probes = {
        one.name.removeprefix("probe_"): _fitted_probes(estimate, one, space)
        for one in experiment.probes
        if not np.isnan(one.samples[one.times <= estimate.frames.times[-1]]).all()
    }
    points, labels = scales.centre + scales.length * sensors.points, experiment.problem.data.labels
    if probes and not kept:
        points = np.concatenate([one.points for one in probes.values()])
    if readings.from_stress and (term := labels.terms.get("du_dn")):
        term = term._replace(factor=term.factor * estimate.factors[VISCOSITY])
        labels = replace(labels, terms={**labels.terms, "du_dn": term})
    return FittedReadings(
        scales.time * span_means(times, starts), points, suspects, **kept, labels=labels, probes=probes
    )


def _fitted_probes(estimate: Estimate, one: ProbeObservation, space: fd.FunctionSpace) -> FittedProbes:
    """A channel is shown on the axis that is nearest to its direction."""
    scales, (times, starts) = estimate.experiment.scales, _spans(estimate, one.times)
    fields, measured = _read(estimate, one.trace(space), times)[:, one.places], one.samples[: len(times)]
    if one.is_pressure:  # with the parts that the fit leaves free
        fitted = fields[..., -1] + one.positions[one.places] @ estimate.experiment.readings.gravity
        fitted += mean_of_present(measured - fitted, axis=1)
        fitted += mean_of_present(measured - fitted) * (estimate.experiment.problem.force is None)
    else:
        fitted = np.einsum("tci,ci->tc", fields[..., :-1], one.directions)
    shown = np.full((2, len(starts), len(one.positions), one.directions.shape[1]), np.nan)
    shown[:, :, one.places, np.abs(one.directions).argmax(axis=1)] = [span_means(y, starts) for y in (measured, fitted)]
    shown = scales.pressure * shown[..., 0] if one.is_pressure else scales.speed * shown
    is_named = one.labels.sensors and one.means.nnz == len(one.positions)
    labels = replace(one.labels, sensors=tuple(one.labels.sensors[k] for k in one.means.indices) if is_named else ())
    points = scales.centre + scales.length * one.positions
    return FittedProbes(scales.time * span_means(times, starts), points, shown[0], shown[1], labels)


def _spans(estimate: Estimate, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the times that the estimate covers, and the first of each span of them."""
    times = times[times <= estimate.frames.times[-1]]
    starts = np.searchsorted(times, estimate.frames.times[:-1]) if estimate.record else spans(times, COURSE_SPANS)
    return times, np.unique(starts[starts < len(times)])


def _read(estimate: Estimate, trace: Trace, times: np.ndarray) -> np.ndarray:
    """Return the readings of the velocity's components and then the pressure, as (times, sensors, d + 1)."""
    return in_between(estimate.frames.times, times, np.array([trace.read(fields) for fields in estimate.frames.values]))
