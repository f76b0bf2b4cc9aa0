"""The readings beside those of the recovered flow, for a figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.inference.parameters import VISCOSITY
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.observe.spans import COURSE_SPANS, span_means, spans
from fdcarleman.wall.sensors import Trace

# The rest of a long record has a span for each stored time, and this many at most.
MOST_SPANS = 600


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

    def stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Arrays by name, and a record for JSON."""
        return {name: array for name, array in vars(self).items() if array is not None}, {}

    @classmethod
    def restored(cls, arrays: dict[str, np.ndarray], record: dict[str, Any]) -> FittedReadings:
        return cls(**arrays)


def fitted_readings(estimate: Estimate) -> FittedReadings:
    experiment = estimate.experiment
    readings, sensors, scales = experiment.readings, experiment.sensors, experiment.scales
    space = fd.FunctionSpace(sensors.wall.mesh, "CG", estimate.settings["degree"])
    times, starts = _spans(estimate, readings.times)
    shear = _read(estimate, sensors.normal_derivatives(space), times)[..., :-1]
    pressure = _read(estimate, sensors.values(space), times)[..., -1]
    # The Newton stage fits the viscosity in the given one's units.
    stress = (estimate.factors.get(VISCOSITY, 1.0) / experiment.factors[VISCOSITY]) ** readings.from_stress
    series = {
        "du_dn": (readings.as_probed(shear) / scales.time, 1 / scales.time / stress),
        "p": (pressure * scales.pressure, scales.pressure),
    }
    kept = {
        name: np.array([unit * span_means(measured, starts), span_means(fitted, starts)])
        for name, (fitted, unit) in series.items()
        if not np.isnan(measured := readings.quantities[name][: len(times)]).all()
    }
    suspects = experiment.problem.data.points[experiment.screening.figures["suspect_sensors"]]
    points = scales.centre + scales.length * sensors.points
    return FittedReadings(scales.time * span_means(times, starts), points, suspects, **kept)


def _spans(estimate: Estimate, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the times that the estimate covers, and the first of each span of them."""
    first, times = times[times <= estimate.time.basis.T], times[times <= estimate.end]
    starts = spans(first, COURSE_SPANS) if len(first) else np.zeros(1, dtype=int)
    if (rest := estimate.rest) is not None:
        starts = np.union1d(starts, np.searchsorted(times, rest.times[: -1 : 1 + len(rest.times) // MOST_SPANS]))
    return times, starts[starts < len(times)]


def _read(estimate: Estimate, trace: Trace, times: np.ndarray) -> np.ndarray:
    """Of the velocity's components and then the pressure, of shape (times, sensors, d + 1)."""
    time, is_first = estimate.time, times <= estimate.time.basis.T
    functions = time.basis(times[is_first])
    velocity = np.einsum("tk,skd->tsd", functions @ time.vectors, trace.read(estimate.velocity))
    first = np.dstack([velocity, functions @ trace.read(estimate.pressure).T])
    if (rest := estimate.rest) is None:
        return first
    later = CubicSpline(rest.times, [trace.read(fields) for fields in rest.fields])
    return np.concatenate([first, later(times[~is_first])])
