"""The inflow as an unknown: a factor on a given one, or a speed in time where none is given."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.flow import Flow, Variations
from fdcarleman.flow.implicit import TRAVEL
from fdcarleman.flow.other_degree import OtherDegree
from fdcarleman.inference.evidence import Prior
from fdcarleman.inference.parameters import CLEAR_GAIN, CLEAR_INFLOW_GAIN, INFLOW, Parameter
from fdcarleman.inference.unknowns import Factor, Unknown, Unknowns
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.background import from_stokes
from fdcarleman.inverse.newton.first_window import FIRST_STEPS
from fdcarleman.inverse.newton.level import Level
from fdcarleman.inverse.newton.model import MOST_TIME_STEPS, Misfit
from fdcarleman.inverse.newton.starts import speed_guesses
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.walls import ForwardWalls


class InflowLevel(Unknown):
    """How an inlet's mean speed over the window departs from the background's."""

    def __init__(self, tag: int | str, unit: Flow) -> None:
        self.name, self.variations = f"mean inflow on tag {tag}", _variations(unit, 1.0)


class InflowCourse(Unknown):
    """How an inlet's speed departs from its mean over the window: a slope, a bend, and ever faster cosines."""

    def __init__(self, tag: int | str, unit: Flow, end: float, count: int) -> None:
        """`unit` is what a speed of 1 adds to the flow."""
        self.name, self._end, self._waves, profile = f"inflow on tag {tag}", end, np.arange(1, count + 1), unit.wall(0)
        self.variations = Variations(
            count + 2,
            initial_velocity=unit.initial_velocity[..., None] * self.functions(0.0),
            wall=lambda t: profile[..., None] * self.functions(t),
        )

    def functions(self, t: float) -> np.ndarray:
        s = 2 * t / self._end - 1
        return np.r_[s, s**2 - 1 / 3, np.cos(np.pi * self._waves * t / self._end)]

    def weights(self, prior: Prior) -> np.ndarray:
        """The square of the second derivative, so that the pressure, which follows the first, is continuous."""
        return np.r_[1, 1, self._waves**4.0]


class Inflows:
    """The background for the inflow that the readings suggest, and the unknowns that go on to correct that inflow."""

    def __init__(
        self,
        experiment: Experiment,
        settings: Settings,
        walls: ForwardWalls,
        misfit: Misfit,
        other: Callable[[], OtherDegree],
        force: np.ndarray,
    ) -> None:
        self._experiment, self._walls, self._misfit = experiment, walls, misfit
        # In a closed domain the inflow is tied to what the other walls let out.
        inlets = walls.inlets if experiment.problem.conditions.outflow else {}
        self._unknown = [tag for tag, inlet in inlets.items() if inlet.unknown]
        if idle := [tag for tag in experiment.problem.conditions.unknown if tag not in inlets]:
            raise InputError(f"the profile on tag {idle[0]} lets no fluid in, so its speed cannot be found: give it")
        self._given = [tag for tag in inlets if tag not in self._unknown]
        guess = 1.0
        if self._unknown:
            guess = max(float(speed_guesses(experiment.readings, misfit.times[-1])[1].max()), sys.float_info.epsilon)
        self._kept = Level(walls, misfit, other, force, self._unknown or self._given, guess)
        self.background, self._level = self._kept.background, self._kept.value

        self.factors: list[Factor] = []
        self._courses: dict[int | str, tuple[InflowLevel, InflowCourse]] = {}
        if self._given:
            start = 1.0 if self._unknown else self._level
            clear = CLEAR_INFLOW_GAIN if settings.inflow_tolerance else CLEAR_GAIN  # a warning is no small harm
            parameter = Parameter(INFLOW, settings.inflow_tolerance, Settings.inflow_tolerance, clear_gain=clear)
            self.factors.append(Factor(parameter, _variations(self._unit(self._given, start), 1.0), start))
        for tag in self._unknown:
            unit, end = self._unit([tag], self._level), misfit.times[-1]
            # A cosine for each length L that the fluid travels, or would in a window's usual number of steps.
            course = InflowCourse(
                tag, unit, end, int(TRAVEL * np.clip(self._level * end / TRAVEL, FIRST_STEPS, MOST_TIME_STEPS))
            )
            self._courses[tag] = InflowLevel(tag, unit), course
        self.courses = [block for pair in self._courses.values() for block in pair]

    @property
    def profiles(self) -> np.ndarray:
        """Of the inlets of unknown speed, along a last axis."""
        found = np.zeros((*self._walls.at(0.0).shape, len(self._unknown)))
        for k, tag in enumerate(self._unknown):
            found[..., k] = self._kept.part([tag])(0.0)
        return found

    def conditions(self, unknowns: Unknowns, point: np.ndarray, estimate: Estimate) -> Conditions:
        """The user's, with the inflows of this point and of the rest of the record."""
        problem, scales, rest = self._experiment.problem, self._experiment.scales, estimate.rest
        values = dict(zip(unknowns.factors, unknowns.factor_values(point), strict=True))
        first, speeds = np.linspace(0, estimate.time.basis.T, MOST_TIME_STEPS), {}
        times = problem.data.times[0] + scales.time * np.r_[first, rest.times[1:] if rest else []]
        for k, (tag, (level, course)) in enumerate(self._courses.items()):
            changes = np.array([course.functions(t) for t in first]) @ point[unknowns.slices[course]]
            found = np.r_[self._level + point[unknowns.slices[level]] + changes, rest.speeds[1:, k] if rest else []]
            speeds[tag] = times, scales.speed * found
        conditions = problem.conditions.with_speeds(speeds)
        return conditions.scaled(self._given, float(values[self.factors[0]])) if self._given else conditions

    def _unit(self, tags: list[int | str], level: float) -> Flow:
        """About what the background gains for a unit of these inlets' velocity, which it has at this level."""
        unit = from_stokes(self._misfit, self.background.force, self._kept.part(tags))
        sharers = len(self._unknown) + bool(self._given)
        beyond = self._kept.beyond_stokes(self.background) / level / sharers
        return replace(unit, initial_velocity=unit.initial_velocity + beyond)


def _variations(unit: Flow, size: float) -> Variations:
    return Variations(1, size * unit.initial_velocity[..., None], wall=lambda t: size * unit.wall(t)[..., None])
