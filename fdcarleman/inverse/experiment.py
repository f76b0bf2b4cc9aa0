"""An inverse problem in viscous units, with its sensors located on the wall."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.fields.expressions import interpolated
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screen, Screening
from fdcarleman.observe.wall_stress import wall_term
from fdcarleman.wall.sensors import Sensors


@dataclass(frozen=True)
class Experiment:
    problem: InverseProblem
    scales: Scales
    #: On the dimensionless mesh.
    sensors: Sensors
    #: Screened already.
    readings: Readings
    screening: Screening
    _screen: Screen

    @classmethod
    def of(cls, problem: InverseProblem) -> Experiment:
        scales = Scales.of(problem.mesh, problem.viscosity)
        sensors = Sensors(scales.mesh(problem.mesh), problem.data.points, scales.centre, scales.length)
        screen, readings = Screen(sensors), Readings.of(problem.data, scales).completed(sensors.normals)
        readings, screening = screen(readings, hydrostatic=problem.force is None)
        if (term := wall_term(problem.data, problem.conditions, sensors, scales.length)) is not None:
            readings = readings.without_wall_term(term * scales.time)
        return cls(problem, scales, sensors, readings, screening, screen)

    def repeated(self, problem: InverseProblem) -> Experiment | None:
        """This experiment with another problem's readings; None unless sensors, times, viscosity and walls agree."""
        if problem.viscosity != self.problem.viscosity or problem.data.points.shape != self.readings.points.shape:
            return None
        readings = Readings.of(problem.data, self.scales)
        if (order := readings.order_like(self.readings)) is None:
            return None
        # The forward solver's walls hold the velocity as it was given then, or the data's `u` in the data's order.
        if problem.wall_velocity or (
            readings.u is not None and (problem.conditions.tags or (np.diff(order) != 1).any())
        ):
            return None
        readings = readings.of_sensors(order).completed(self.sensors.normals)
        readings, screening = self._screen(readings, hydrostatic=problem.force is None)
        screening.suspects = [(int(order[sensor]), name, fault) for sensor, name, fault in screening.suspects]
        return replace(self, problem=problem, readings=readings, screening=screening)

    def with_viscosity(self, viscosity: float) -> Experiment:
        readings = self.readings.with_viscosity(viscosity / self.scales.viscosity)
        return replace(self, scales=replace(self.scales, viscosity=viscosity), readings=readings)

    def is_corrected(self, viscosity: float = 1.0) -> bool:
        """Whether a viscosity, in these units, is another than the user gave."""
        return self.scales.viscosity * viscosity != self.problem.viscosity

    @property
    def still(self) -> bool:
        """Whether the whole wall is solid and at rest."""
        return self.readings.u is None and self.problem.conditions.is_still

    def force(self, degree: int) -> np.ndarray | None:
        """The known force at the nodes."""
        force = self.problem.force
        return None if force is None else self.nodal("force", force, degree) / self.scales.force

    def nodal(self, name: str, field: Any, degree: int) -> np.ndarray:
        """A user's vector field at the nodes, in the user's units."""
        return np.array(interpolated(name, field, fd.VectorFunctionSpace(self.problem.mesh, "CG", degree)).dat.data_ro)
