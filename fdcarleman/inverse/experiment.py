"""An inverse problem in viscous units, with its sensors located on the wall."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import require_distinct
from fdcarleman.errors import InputError
from fdcarleman.fields.expressions import interpolated
from fdcarleman.inference.parameters import SHEAR_GAIN, VISCOSITY, Parameter
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.settings import Settings
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.calibration import WORST_RIG, Calibration
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.probe_channels import probe_observations
from fdcarleman.observe.probes import ProbeObservation, peak_speeds
from fdcarleman.observe.readings import CLOCK_ROUNDING, HORIZON, Readings
from fdcarleman.observe.record import probes_of
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screen, Screening
from fdcarleman.observe.wall import wall_observations
from fdcarleman.observe.wall_stress import wall_term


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
    #: Screened too, and up to the last of the readings' times.
    probes: Sequence[ProbeObservation] = ()
    #: The gain of the shear over that of the pressure, which has been taken off the readings.
    shear_gain: float = 1.0

    @classmethod
    def of(cls, problem: InverseProblem) -> Experiment:
        scales = Scales.of(problem.mesh, problem.viscosity)
        sensors = Sensors(scales.mesh(problem.mesh), problem.data.points, scales.centre, scales.length)
        return cls._screened(problem, scales, sensors, Screen(sensors), HORIZON)

    @classmethod
    def _screened(
        cls, problem: InverseProblem, scales: Scales, sensors: Sensors, screen: Screen, horizon: float
    ) -> Experiment:
        readings = Readings.of(problem.data, scales, horizon).completed(sensors.normals)
        readings, screening = screen(readings, hydrostatic=problem.force is None)
        if (term := wall_term(problem.data, problem.conditions, sensors, scales.length)) is not None:
            readings = readings.without_wall_term(term * scales.time)
        window = problem.data.times[0], problem.data.times[len(readings.times) - 1]
        probes = probe_observations(probes_of(problem.data), sensors.wall.mesh, scales, window, screening)
        readings = replace(readings, probe_speeds=peak_speeds(probes, readings.times))
        return cls(problem, scales, sensors, readings, screening, screen, probes)

    def whole_record(self) -> Experiment:
        """With the readings past the horizon too, in the same units and with the same pressure taken off."""
        if not self.readings.cut:
            return self
        scales = replace(self.scales, viscosity=self.problem.viscosity)
        whole = self._screened(self.problem, scales, self.sensors, self._screen, np.inf).with_factors(self.factors)
        return replace(whole, readings=whole.readings.levelled_like(self.readings, self.sensors))

    def repeated(self, problem: InverseProblem) -> Experiment | None:
        """This experiment with another problem's readings; None unless sensors, times, viscosity and walls agree."""
        if problem.viscosity != self.problem.viscosity or problem.data.points.shape != self.readings.points.shape:
            return None
        if probes_of(problem.data) or probes_of(self.problem.data):
            return None
        if self.scales.viscosity != problem.viscosity:  # other readings must earn a correction for themselves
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
        return replace(self, problem=problem, readings=readings, screening=screening, shear_gain=1.0)

    @property
    def factors(self) -> dict[str, float]:
        """Those that its units and its readings have on what was given."""
        return {VISCOSITY: self.scales.viscosity / self.problem.viscosity, SHEAR_GAIN: self.shear_gain}

    def with_factors(self, factors: Mapping[str, float]) -> Experiment:
        """With these in their place. One that is absent is 1."""
        viscosity, gain = factors.get(VISCOSITY, 1.0) * self.problem.viscosity, factors.get(SHEAR_GAIN, 1.0)
        if (viscosity, gain) == (self.scales.viscosity, self.shear_gain):
            return self
        readings = self.readings.with_viscosity(viscosity / self.scales.viscosity)
        readings = readings.without_gain(gain / self.shear_gain, is_driven=not self.still)
        scales = replace(self.scales, viscosity=viscosity)
        probes = [one.with_viscosity(viscosity / self.scales.viscosity) for one in self.probes]
        return replace(self, scales=scales, readings=readings, probes=probes, shear_gain=gain)

    def require_window(self) -> None:
        count, recorded = len(self.readings.times), len(self.problem.data.times)
        if recorded < 2:
            raise InputError("too few time samples: the readings have one instant, and a window needs two")
        if count < 2 or (count <= Settings.N and 2 * count < recorded):
            raise InputError(
                f"too few time samples: the data have {count} in the first {HORIZON:g} L²/ν, after which the start is "
                "forgotten. The likeliest cause is a dynamic viscosity, in Pa s, given for the kinematic one: divide "
                "it by the density. Or else the clock is in a smaller unit than the viscosity's, such as milliseconds"
            )

    def observations(self, settings: Settings) -> list[Observation]:
        """All that was read, channel by channel."""
        still = self.problem.conditions.at_rest(self.sensors) & (self.readings.u is None)
        found = wall_observations(self.readings, self.sensors, still, settings.N)
        found += [*self.probes, *(self._in_window(kind(self)) for kind in settings.observations or ())]
        require_distinct("observations", [observation.name for observation in found])
        if not found:
            raise InputError("no sensor has enough readings, away from a corner, to span the window")
        if [(observation.is_pressure, observation.samples.shape[1]) for observation in found] == [(True, 1)]:
            raise InputError("one pressure tap alone shows no flow: only differences between taps do")
        return found

    def _in_window(self, observation: Observation) -> Observation:
        """A user's own, without what it read before the other readings begin, or after they end or are cut off."""
        times, end = observation.times, self.readings.times[-1]
        inside = (times >= 0) & (times <= end * (1 + CLOCK_ROUNDING))
        if np.count_nonzero(~np.isnan(observation.samples[inside]).all(axis=1)) < 2:
            raise InputError(
                f"{observation.name!r} has too few readings in the window, from 0 to {end:.4g}: its times must be "
                "counted from the first reading, in units of experiment.scales.time"
            )
        observation.times, observation.samples = times[inside], observation.samples[inside]
        return observation

    def parameters(self, settings: Settings) -> list[Parameter]:
        """What the data may correct. A gain on all the shear shows only against the pressure."""
        found = []
        if not self.has_exact_viscosity:
            found.append(Parameter(VISCOSITY, settings.viscosity_tolerance, Settings.viscosity_tolerance))
        if self.readings.counts["du_dn"] and self.readings.counts["p"]:
            found.append(Parameter(SHEAR_GAIN, WORST_RIG.gain, WORST_RIG.gain))
        return found

    @property
    def idle_settings(self) -> list[str]:
        """Those that can play no part in it, whichever stage runs."""
        return ["viscosity_tolerance"] * self.has_exact_viscosity + ["force_weight"] * (self.problem.force is not None)

    def stated_calibration(self, settings: Settings) -> dict[str, float]:
        """The sizes that the user holds, by the fields of `Calibration`."""
        sizes = {name: getattr(settings, f"{name}_error") for name in Calibration._fields}
        units = {"place": self.scales.length}
        return {name: size / units.get(name, 1) for name, size in sizes.items() if size is not None}

    @property
    def still(self) -> bool:
        """Whether the whole wall is solid and at rest."""
        return self.readings.u is None and self.problem.conditions.is_still

    @property
    def has_exact_viscosity(self) -> bool:
        return self.problem.data.exact_viscosity and self.problem.data.viscosity == self.problem.viscosity

    @property
    def has_velocity_probes(self) -> bool:
        return not all(one.is_pressure for one in self.probes)

    def force(self, degree: int) -> np.ndarray | None:
        """The known force at the nodes."""
        force = self.problem.force
        return None if force is None else self.nodal("force", force, degree) / self.scales.force

    def nodal(self, name: str, field: Any, degree: int) -> np.ndarray:
        """A user's vector field at the nodes, in the user's units."""
        return np.array(interpolated(name, field, fd.VectorFunctionSpace(self.problem.mesh, "CG", degree)).dat.data_ro)
