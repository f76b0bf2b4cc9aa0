"""An inverse problem in viscous units, with its sensors located on the wall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import require_distinct
from fdcarleman.errors import InputError
from fdcarleman.mesh.functions import interpolated, vector_integral
from fdcarleman.mesh.tags import WHOLE_WALL
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.model_error import JOINT_ANGLE, Calibration
from fdcarleman.observe.moving_wall import wall_term
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.probe_channels import probe_observations
from fdcarleman.observe.probes import ProbeObservation, peak_speeds
from fdcarleman.observe.readings import CLOCK_ROUNDING, HORIZON, Readings
from fdcarleman.observe.record import probes_of
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screen, Screening
from fdcarleman.observe.wall import wall_observations
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.problem.settings import Settings

#: It is given a step's record in the history, its flow and its force; and the smoother's model, in the smoother.
Monitor = Callable[..., None]


@dataclass(frozen=True)
class Experiment:
    """The sensors are on the dimensionless mesh, and the readings and the probes have been screened."""

    problem: InverseProblem
    scales: Scales
    sensors: Sensors
    readings: Readings
    screening: Screening
    probes: Sequence[ProbeObservation]
    #: The rows are the directions in which the pressures may have a hydrostatic slope of any size.
    verticals: np.ndarray
    monitor: Monitor | None = None
    #: It is given a flow's `ElementError`, the sensors and the last degree, and may stop the fit for better elements.
    check_elements: Callable[..., None] = lambda *_: None
    #: This collective call says whether the user has interrupted the run.
    told_to_stop: Callable[[], bool] = bool

    @classmethod
    def of(cls, problem: InverseProblem) -> Experiment:
        data, scales = problem.data, Scales.of(problem.mesh, problem.viscosity)
        sensors = Sensors(scales.mesh(problem.mesh), data.points, scales.centre, scales.length)
        readings = Readings.of(data, scales).completed(sensors.normals)
        if readings.alive.any():  # probes alone have a sensor that reads nothing, anywhere on the wall
            problem.conditions.refuse_on_axis(sensors)
        if not data.steady:
            _require_window(readings.times, readings.u is None and problem.conditions.is_still)
        verticals = _verticals(problem)
        readings, screening = Screen(sensors)(readings, verticals)
        if (term := wall_term(data, problem.conditions, sensors, scales.length)) is not None:
            readings = readings.without_wall_term(term * scales.time)
        probes = probe_observations(probes_of(data), sensors.wall.mesh, scales, data.times[0], screening)
        for one in probes:
            if one.is_pressure:
                one.hydrostatics, one.feels_force = one.positions[one.places] @ verticals.T, problem.force is None
        readings = replace(readings, probe_speeds=peak_speeds(probes, readings.times))
        return cls(problem, scales, sensors, readings, screening, probes, verticals)

    def observations(self, settings: Settings) -> list[Observation]:
        """Return all that was read, channel by channel."""
        still = self.problem.conditions.at_rest(self.sensors) & (self.readings.u is None)
        is_forced = self.problem.force is None
        found = wall_observations(self.readings, self.sensors, still, self.is_driven, is_forced, self.verticals)
        found += [*self.probes, *(self._in_window(kind(self)) for kind in settings.observations or ())]
        require_distinct("observations", [observation.name for observation in found])
        if not found:
            raise InputError("no sensor has enough readings, away from a corner, to span the window")
        if [(observation.is_pressure, observation.samples.shape[1]) for observation in found] == [(True, 1)]:
            raise InputError("one pressure tap alone shows no flow: only differences between taps do")
        return found

    def _in_window(self, observation: Observation) -> Observation:
        """Cut a user's own observation to the times of the other readings."""
        times, end = observation.times, self.readings.times[-1]
        inside = (times >= 0) & (times <= end * (1 + CLOCK_ROUNDING))
        if np.count_nonzero(~np.isnan(observation.samples[inside]).all(axis=1)) < min(2, len(self.readings.times)):
            raise InputError(
                f"{observation.name!r} has too few readings in the window, from t = {self.clock(0):.6g} to "
                f"{self.clock(end):.6g}: its times must be on the clock of the other readings"
            )
        observation.times, observation.samples = times[inside], observation.samples[inside]
        return observation

    def sees_steady_flow(self, settings: Settings) -> bool:
        """Tell whether anything but pressures is read. An unknown force could hold any steady pressure."""
        has_velocities = not all(one.is_pressure for one in self.probes)
        return bool(self.readings.counts["du_dn"] or has_velocities or settings.observations)

    def stated_calibration(self, settings: Settings) -> dict[str, float]:
        """Return the sizes that the user has stated, by the fields of `Calibration`."""
        sizes = {name: getattr(settings, f"{name}_error") for name in Calibration._fields}
        units = {"place": self.scales.length}
        return {name: size / units.get(name, 1) for name, size in sizes.items() if size is not None}

    @property
    def is_driven(self) -> bool:
        """This tells whether an inlet or a moving wall keeps the flow going."""
        return self.readings.u is not None or bool(
            self.problem.conditions.velocity or self.problem.conditions.pressures
        )

    @property
    def is_open(self) -> bool:
        """This tells whether the fluid passes through the domain, and leaves by an outlet."""
        return bool(self.problem.conditions.outflow)

    @property
    def is_vessel(self) -> bool:
        """This tells whether that domain is in 3D, where only rough elements are affordable."""
        return self.is_open and self.sensors.wall.dimension == 3

    def clock(self, t: Any) -> Any:
        """Return dimensionless times on the readings' clock."""
        return self.problem.data.times[0] + self.scales.time * t

    @property
    def has_exact_viscosity(self) -> bool:
        return self.problem.data.exact_viscosity and self.problem.data.viscosity == self.problem.viscosity

    def force(self, degree: int) -> np.ndarray | None:
        """Return the known force at the nodes, or None."""
        force = self.problem.force
        return None if force is None else self.nodal("force", force, degree) / self.scales.force

    def nodal(self, name: str, field: Any, degree: int) -> np.ndarray:
        """Return a user's vector field at the nodes, in the user's units."""
        return np.array(interpolated(name, field, fd.VectorFunctionSpace(self.problem.mesh, "CG", degree)).dat.data_ro)


def _verticals(problem: InverseProblem) -> np.ndarray:
    """Return the directions that gravity may have, unless the force is given.

    Taps alone would take the drop along a stream for gravity, so then it may only lie across the inlets and outlets.
    """
    mesh, data, d = problem.mesh, problem.data, problem.mesh.geometric_dimension
    if problem.force is not None and problem.given_force is not None:
        return np.zeros((0, d))
    barred = [Metric(mesh, problem.axis).radial]
    if problem.force is not None and data.du_dn is None and all(one.u is None for one in probes_of(data)):
        for ds in (fd.ds("everywhere" if tag == WHOLE_WALL else tag, domain=mesh) for tag in problem.openings):
            barred.append(vector_integral(fd.FacetNormal(mesh), ds) / fd.assemble(1 * ds))
    squares, directions = np.linalg.eigh(np.transpose(barred) @ barred)
    return directions.T[squares < JOINT_ANGLE**2]


def _require_window(times: np.ndarray, is_still: bool) -> None:
    if len(times) < 2:
        raise InputError("too few time samples: the readings have one instant. If the flow is steady, give steady=True")
    # A flow that nothing drives shows only in the readings that remember its start.
    count = int(np.searchsorted(times, HORIZON * (1 + CLOCK_ROUNDING)))
    if is_still and (count < 2 or (count <= Settings.N and 2 * count < len(times))):
        raise InputError(
            f"too few time samples: the data have {count} in the first {HORIZON:g} L²/ν, after which the start is "
            "forgotten. The likeliest cause is a dynamic viscosity, in Pa s, given for the kinematic one: divide "
            "it by the density. Or else the clock is in a smaller unit than the viscosity's, such as milliseconds"
        )
