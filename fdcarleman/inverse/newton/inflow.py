"""The inflow as an unknown: a factor on a given one, or a speed in time where none is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.forward.conditions import Conditions
from fdcarleman.forward.flow import Flow, Variations
from fdcarleman.forward.step_equation import StepFailure
from fdcarleman.inference.evidence import Prior
from fdcarleman.inference.parameters import CLEAR_GAIN, CLEAR_INFLOW_GAIN, INFLOW, MOST_REFITS, Parameter
from fdcarleman.inference.unknowns import Factor, Unknown, Unknowns
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.background import Background, from_stokes, under_steady_walls, under_varying_walls
from fdcarleman.inverse.newton.model import MOST_TIME_STEPS, Misfit
from fdcarleman.inverse.newton.starts import speed_guesses
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.log import log

# A background within this share of the inflow that the readings suggest is near enough for the search.
NEAR_INFLOW = 0.03
# The course of an unknown inflow has a cosine for each length L that the fluid travels, within these bounds.
COURSE_TERMS = (8, 120)

Wall = Callable[[float], np.ndarray]


class InflowCourse(Unknown):
    """How an inlet's speed departs from its mean over the record: a slope, a bend, and ever faster cosines."""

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
        self, experiment: Experiment, settings: Settings, walls: ForwardWalls, misfit: Misfit, force: np.ndarray
    ) -> None:
        self._experiment, self._walls, self._misfit, self._force = experiment, walls, misfit, force
        # In a closed domain the inflow is tied to what the other walls let out.
        inlets = walls.inlets if experiment.problem.conditions.outflow else {}
        self._unknown = [tag for tag, inlet in inlets.items() if inlet.unknown]
        if idle := [tag for tag in experiment.problem.conditions.unknown if tag not in inlets]:
            raise InputError(f"the profile on tag {idle[0]} lets no fluid in, so its speed cannot be found: give it")
        self._given = [tag for tag in inlets if tag not in self._unknown]
        self._sought = self._unknown or self._given
        guess = max(speed_guesses(experiment.readings)[1].max(), np.finfo(float).eps) if self._unknown else 1.0
        self.background, self._level = self._kept_up(float(guess))

        self.factors: list[Factor] = []
        self._courses: dict[int | str, tuple[Factor, InflowCourse]] = {}
        if self._given:
            start = 1.0 if self._unknown else self._level
            clear = CLEAR_INFLOW_GAIN if settings.inflow_tolerance else CLEAR_GAIN  # a warning is no small harm
            parameter = Parameter(INFLOW, settings.inflow_tolerance, Settings.inflow_tolerance, clear_gain=clear)
            self.factors.append(Factor(parameter, _variations(self._unit(self._given, start), 1.0), start))
        for tag in self._unknown:
            unit, end = self._unit([tag], self._level), misfit.times[-1]
            course = InflowCourse(tag, unit, end, int(np.clip(self._level * end, *COURSE_TERMS)))
            self.factors.append(
                Factor(Parameter(course.name, 1.0, 1.0, False, CLEAR_INFLOW_GAIN), _variations(unit, self._level))
            )
            self._courses[tag] = self.factors[-1], course
        self.courses = [course for _, course in self._courses.values()]

    def conditions(self, unknowns: Unknowns, point: np.ndarray, end: float) -> Conditions:
        """The user's, with the inflows of this point, which were fitted up to the time `end`."""
        problem, scales = self._experiment.problem, self._experiment.scales
        values = dict(zip(unknowns.factors, unknowns.factor_values(point), strict=True))
        times, speeds = np.linspace(0, end, 4 * MOST_TIME_STEPS), {}
        for tag, (level, course) in self._courses.items():
            found = (
                self._level * values[level]
                + np.array([course.functions(t) for t in times]) @ point[unknowns.slices[course]]
            )
            speeds[tag] = problem.data.times[0] + scales.time * times, scales.speed * found
        conditions = problem.conditions.with_speeds(speeds)
        return conditions.scaled(self._given, float(values[self.factors[0]])) if self._given else conditions

    def _kept_up(self, level: float) -> tuple[Flow, float]:
        """By the secant method on the size of the late readings, which grow as a power from 1 to 2 of the inflow."""
        if not (self._walls.speed and self._walls.steady):
            start = self._start(level)
            return (under_varying_walls(self._misfit, start) if self._walls.speed else start), level
        found, power = under_steady_walls(self._misfit, self._start(level)), 1.5
        for _ in range(MOST_REFITS if self._sought else 0):
            if not (ratio := self._ratio(found)) > 0 or abs(change := np.log(ratio) / power) < NEAR_INFLOW:
                break
            tried = level * float(np.exp(change))
            log(self._walls.stokes.comm, f"newton: the readings suggest {tried / level:.3g} times that inflow")
            try:
                found = under_steady_walls(self._misfit, self._start(tried, found.flow, level))
            except StepFailure:
                self._start(level)
                break
            level, power = tried, np.clip(np.log(ratio / abs(self._ratio(found))) / change, 1, 2)
        return found.flow, level

    def _start(self, level: float, last: Flow | None = None, last_level: float = 1.0) -> Flow:
        """A flow with the sought inlets at this level: Stokes's, or the last one scaled. The steps are set to suit."""
        given, part = self._walls.at, self._part(self._sought)
        flow = from_stokes(
            self._misfit, self._force, given if level == 1 else lambda t: given(t) + (level - 1) * part(t)
        )
        others = 0.0 if self._walls.steady else self._walls.speed  # their peak need not be at the start
        self._misfit.stepper.wall_speed = max(peak(self._walls.stokes.comm, flow.wall(0.0)), others)
        if last is None:
            return flow
        return replace(flow, initial_velocity=flow.initial_velocity + level / last_level * self._beyond_stokes(last))

    def _ratio(self, found: Background) -> float:
        """Of the late readings to the background's, in the first observation that shows a steady flow; or zero."""
        for observation, model in zip(self._misfit.observations, found.readings, strict=True):
            late = mean_of_present(observation.samples[len(observation.samples) // 2 :])[0]
            late, model = late[~np.isnan(late)], model[~np.isnan(late)]
            if observation.is_pressure:
                model = (model - model.mean()) * (self._experiment.problem.force is not None)
            if model.any():
                return float(late @ model / (model @ model))
        return 0.0

    def _part(self, tags: list[int | str]) -> Wall:
        """The given velocity on these inlets alone."""
        chosen = np.zeros((len(self._walls.prescribed), 1))
        for tag in tags:
            chosen[self._walls.inlets[tag].rows] = 1
        return lambda t: chosen * self._walls.at(t)

    def _unit(self, tags: list[int | str], level: float) -> Flow:
        """About what the background gains for a unit of these inlets' velocity, which it has at this level."""
        unit = from_stokes(self._misfit, self._force, self._part(tags))
        sharers = len(self._unknown) + bool(self._given)
        beyond = self._beyond_stokes(self.background) / level / sharers
        return replace(unit, initial_velocity=unit.initial_velocity + beyond)

    def _beyond_stokes(self, flow: Flow) -> np.ndarray:
        return flow.initial_velocity - from_stokes(self._misfit, self._force, flow.wall).initial_velocity


def _variations(unit: Flow, size: float) -> Variations:
    return Variations(1, size * unit.initial_velocity[..., None], wall=lambda t: size * unit.wall(t)[..., None])
