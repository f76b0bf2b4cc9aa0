"""What stands behind a `Reconstruction`, for the package's own use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from fdcarleman.checks import real_number, time_list, time_tolerance
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.fitted_readings import FittedReadings, fitted_readings
from fdcarleman.mesh.functions import nodal_function, vector_expression
from fdcarleman.mesh.wall.stress import WallNodes
from fdcarleman.mesh.working.display import Display
from fdcarleman.observe.continuation import last_readings
from fdcarleman.problem.estimate import Estimate, Spread
from fdcarleman.problem.experiment import Experiment

# The readings of so many of the last time steps are kept for an extension.
KEPT_STEPS = 16


class Ending(NamedTuple):
    """Later readings carry a flow on from this. The `state` is plain data, and the conditions are as given."""

    state: dict[str, Any]
    conditions: Conditions

    @classmethod
    def of(cls, estimate: Estimate, end: float) -> Ending | None:
        if estimate.handover is None:
            return None
        experiment, degree = estimate.experiment, estimate.frames.degree
        problem, step = experiment.problem, np.diff(estimate.frames.times[-KEPT_STEPS:]).max() * experiment.scales.time
        force = np.zeros(problem.mesh.geometric_dimension) if problem.force is None else problem.force
        force = experiment.nodal("force", vector_expression("force", force, problem.mesh), degree)
        state = estimate.handover | {
            "readings": last_readings(problem.data, end - KEPT_STEPS * step, end),
            "viscosity": problem.viscosity,
            "force": Frames(problem.mesh, degree, np.zeros(1), force[None]),
            "kind of force": "unknown"
            if problem.force is None
            else "default"
            if problem.given_force is None
            else "given",
            "gauge": experiment.readings.gauge,
            "gravity": experiment.readings.gravity,
        }
        return cls(state, problem.conditions)


@dataclass(frozen=True, eq=False)
class Solution:
    """This is a flow in the user's units. Its fields are on the working mesh."""

    frames: Frames
    force: fd.Function
    conditions: Conditions
    readings: FittedReadings | None = None
    #: Older files may have them at the first instant alone.
    deviations: Spread | None = None
    #: None where the user's mesh was solved on.
    display: Display | None = None
    #: The time of the last reading, where that may lie past the frames' end.
    record_end: float = -np.inf
    #: None if it cannot be extended.
    ending: Ending | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> Solution:
        experiment, frames = estimate.experiment, estimate.frames
        problem, scales, readings, mesh = (
            experiment.problem,
            experiment.scales,
            experiment.readings,
            experiment.problem.mesh,
        )
        times = experiment.clock(frames.times)
        if frames.times[-1] in readings.times:  # which the clock would round
            times[-1] = problem.data.times[np.abs(readings.times - frames.times[-1]).argmin()]
        values = frames.values * np.r_[[scales.speed] * mesh.geometric_dimension, scales.pressure]
        x = scales.positions(experiment.nodal("x", fd.SpatialCoordinate(mesh), frames.degree))
        values[..., -1] += scales.pressure * (x @ readings.gravity + readings.gauge)
        return cls(
            Frames(mesh, frames.degree, times, values),
            nodal_function(mesh, frames.degree, scales.force * (estimate.force + readings.gravity), "body_force"),
            estimate.conditions or problem.conditions,
            fitted_readings(estimate),
            _spread(experiment, estimate.deviations, times) if estimate.deviations else None,
            record_end=problem.data.times[-1],
            ending=Ending.of(estimate, times[-1]),
        )

    @property
    def mesh(self) -> fd.MeshGeometry:
        """This is the user's mesh."""
        return self.display.mesh if self.display else self.frames.mesh

    @property
    def is_steady(self) -> bool:
        return len(self.frames.times) == 1

    @cached_property
    def wall_nodes(self) -> WallNodes:
        """These are the nodes on the wall of the fields that the user sees."""
        return WallNodes(self.mesh, (self.display or self.frames).degree)

    def fields(self, t: float | None) -> np.ndarray:
        """Return the velocity's components and then the pressure, at this rank's nodes."""
        return self.frames.at(self.checked(t))

    def checked(self, t: float | None) -> float:
        """Return a time of the frames. A steady flow is the same at all times, and needs none."""
        start, end = self.frames.times[[0, -1]]
        if t is None and not self.is_steady:
            raise InputError(f"the flow is not steady, so a time is needed, from {start:.12g} to {end:.12g}")
        t = start if t is None else real_number("t", t)
        if not self.is_steady and not start - time_tolerance(start, end) <= t <= end + time_tolerance(start, end):
            raise InputError(
                f"t = {t:.12g} is outside the reconstruction, from {start:.12g} to {end:.12g}; "
                "forecast continues the flow"
            )
        return float(np.clip(t, start, end))

    def instants(self, times: Any) -> list[float]:
        """Return no time, one, or a list of them, as a list of `checked` ones."""
        return [self.checked(t) for t in ([None] if times is None else time_list("times", times))]

    def shown(self, function: fd.Function) -> fd.Function:
        """Return a field of the working mesh on the user's."""
        return self.display(function) if self.display else function


def _spread(experiment: Experiment, spread: Spread, times: np.ndarray) -> Spread:
    """Return the smoother's deviations in the user's units. They stay in single precision."""
    scales, mesh, fields, root = experiment.scales, experiment.problem.mesh, spread.fields, spread.pressure_root
    assert root and spread.integrals is not None and spread.stresses is not None and spread.wall_points is not None
    d, speed, pressure = mesh.geometric_dimension, scales.speed, np.float32(scales.pressure)
    area = scales.length ** (2 if experiment.problem.axis else d - 1)
    return Spread(
        Frames(mesh, fields.degree, times, fields.values * np.r_[[speed] * d, pressure].astype("f4")),
        spread.integrals * np.r_[speed, [pressure] * d] * area,
        scales.centre + scales.length * spread.wall_points,
        spread.stresses * pressure,
        Frames(mesh, root.degree, times, root.values * pressure),
    )
