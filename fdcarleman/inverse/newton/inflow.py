"""The inflow as an unknown: a factor on a given one, or a speed in time where none is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdcarleman.checks import time_tolerance
from fdcarleman.errors import InputError
from fdcarleman.forward.conditions import Conditions
from fdcarleman.forward.flow import Flow, Variations
from fdcarleman.forward.other_degree import OtherDegree
from fdcarleman.inference.evidence import Prior
from fdcarleman.inference.parameters import CLEAR_GAIN, CLEAR_INFLOW_GAIN, INFLOW, MOST_REFITS, Parameter
from fdcarleman.inference.unknowns import Factor, Unknown, Unknowns
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.background import (
    RunUp,
    better_start,
    from_stokes,
    is_stable,
    memory,
    steady_flow,
    under_varying_walls,
)
from fdcarleman.inverse.newton.model import MOST_TIME_STEPS, Misfit
from fdcarleman.inverse.newton.search import SMALL_STEP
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
        self._other = other
        self._experiment, self._walls, self._misfit, self._force = experiment, walls, misfit, force
        # In a closed domain the inflow is tied to what the other walls let out.
        inlets = walls.inlets if experiment.problem.conditions.outflow else {}
        self._unknown = [tag for tag, inlet in inlets.items() if inlet.unknown]
        if idle := [tag for tag in experiment.problem.conditions.unknown if tag not in inlets]:
            raise InputError(f"the profile on tag {idle[0]} lets no fluid in, so its speed cannot be found: give it")
        self._given = [tag for tag in inlets if tag not in self._unknown]
        self._sought = self._unknown or self._given
        guess = (
            max(speed_guesses(experiment.readings, misfit.times[-1])[1].max(), np.finfo(float).eps)
            if self._unknown
            else 1.0
        )
        self._power, self._last = 1.5, tuple[float, ...]()
        self.background, self._level = self._kept_up(float(guess))

        self.factors: list[Factor] = []
        self._courses: dict[int | str, tuple[InflowLevel, InflowCourse]] = {}
        if self._given:
            start = 1.0 if self._unknown else self._level
            clear = CLEAR_INFLOW_GAIN if settings.inflow_tolerance else CLEAR_GAIN  # a warning is no small harm
            parameter = Parameter(INFLOW, settings.inflow_tolerance, Settings.inflow_tolerance, clear_gain=clear)
            self.factors.append(Factor(parameter, _variations(self._unit(self._given, start), 1.0), start))
        for tag in self._unknown:
            unit, end = self._unit([tag], self._level), misfit.times[-1]
            course = InflowCourse(tag, unit, end, int(np.clip(self._level * end, *COURSE_TERMS)))
            self._courses[tag] = InflowLevel(tag, unit), course
        self.courses = [block for pair in self._courses.values() for block in pair]

    @property
    def profiles(self) -> np.ndarray:
        """Of the inlets of unknown speed, along a last axis."""
        found = np.zeros((*self._walls.at(0.0).shape, len(self._unknown)))
        for k, tag in enumerate(self._unknown):
            found[..., k] = self._part([tag])(0.0)
        return found

    def conditions(self, unknowns: Unknowns, point: np.ndarray, estimate: Estimate) -> Conditions:
        """The user's, with the inflows of this point and of the rest of the record."""
        problem, scales, rest = self._experiment.problem, self._experiment.scales, estimate.rest
        values = dict(zip(unknowns.factors, unknowns.factor_values(point), strict=True))
        first, speeds = np.linspace(0, estimate.time.basis.T, MOST_TIME_STEPS), {}
        times = problem.data.times[0] + scales.time * np.r_[first, rest.times[1:] if rest else []]
        for k, (tag, (level, course)) in enumerate(self._courses.items()):
            changes = np.array([course.functions(t) for t in first]) @ point[unknowns.slices[course]]
            found = (
                scales.speed
                * np.r_[self._level + point[unknowns.slices[level]] + changes, rest.speeds[1:, k] if rest else []]
            )
            is_held = estimate.last_time > times[-1] + time_tolerance(times[0], times[-1])
            speeds[tag] = (np.r_[times, estimate.last_time], np.r_[found, found[-1]]) if is_held else (times, found)
        conditions = problem.conditions.with_speeds(speeds)
        return conditions.scaled(self._given, float(values[self.factors[0]])) if self._given else conditions

    def _kept_up(self, level: float) -> tuple[Flow, float]:
        """The background, and the level of the sought inlets in it."""
        misfit, flow = self._misfit, self._start(level)
        if not (self._walls.speed and self._walls.steady):
            return (under_varying_walls(misfit, self._other, flow) if self._walls.speed else flow), level
        for left in range(MOST_REFITS, -1, -1):
            if (state := steady_flow(misfit, flow)) is None:
                break
            flow = replace(flow, initial_velocity=misfit.stepper.stokes.unpacked(state)[0])
            if not left or (suggested := self._suggested(state[None], level)) == level:
                if is_stable(misfit, flow, state):
                    return flow, level
                break
            flow, level = self._start(suggested, flow, level), suggested
        return self._run_up(flow, level)

    def _run_up(self, flow: Flow, level: float) -> tuple[Flow, float]:
        """For a flow that does not settle, or whose steady state Newton's method does not reach from this start."""
        misfit, stepper, changes, first = self._misfit, self._misfit.stepper, 0, (flow, level)
        # A symmetric flow would wait long for its vortices.
        flow = replace(
            flow, initial_velocity=flow.initial_velocity + SMALL_STEP * stepper.wall_speed * stepper.disturbance()
        )
        run_up = RunUp(misfit, self._other(), flow, memory(misfit))
        while not run_up.has_developed and (states := run_up.advance()) is not None:
            flow = replace(flow, initial_velocity=stepper.stokes.unpacked(states[-1])[0])
            if changes < MOST_REFITS and (suggested := self._suggested(states[len(states) // 2 :], level)) != level:
                flow, level, changes = self._start(suggested, flow, level), suggested, changes + 1
                run_up = RunUp(misfit, self._other(), flow, memory(misfit))
        if (state := steady_flow(misfit, self._start(level, *first))) is None:
            return replace(flow, initial_velocity=run_up.best_start(flow.wall)), level
        steady = replace(flow, initial_velocity=stepper.stokes.unpacked(state)[0])
        # An inflow that has only just risen has shed no vortices yet.
        return better_start(misfit, replace(flow, initial_velocity=run_up.best_start(flow.wall)), steady), level

    def _suggested(self, states: np.ndarray, level: float) -> float:
        """By the secant method on the size of the late readings, which grow as a power from 1 to 2 of the inflow."""
        if not self._sought or not (ratio := self._ratio(states)) > 0:
            return level
        if self._last and self._last[0] != level:
            self._power = np.clip(np.log(self._last[1] / ratio) / np.log(level / self._last[0]), 1, 2)
        self._last, factor = (level, ratio), float(ratio ** (1 / self._power))
        if abs(np.log(factor)) < NEAR_INFLOW:
            return level
        log(self._walls.stokes.comm, f"newton: the readings suggest {factor:.3g} times that inflow")
        return level * factor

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

    def _ratio(self, states: np.ndarray) -> float:
        """Of the late readings to these states' mean, in the first observation that shows a steady flow; or zero."""
        for observation, model in zip(self._misfit.observations, self._misfit.read(states.mean(axis=0)), strict=True):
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
