"""The size of the inflow that the readings suggest, and the background that it keeps up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdcarleman.flow.flow import Flow, WallVelocity
from fdcarleman.flow.other_degree import OtherDegree
from fdcarleman.inference.parameters import MOST_REFITS, SMALL_STEP
from fdcarleman.inverse.newton.background import (
    RunUp,
    better_start,
    from_stokes,
    is_stable,
    memory,
    steady_flow,
    under_varying_walls,
)
from fdcarleman.inverse.newton.model import Misfit
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.log import log

# A background within this share of the inflow that the readings suggest is near enough for the search.
NEAR_INFLOW = 0.03


class Level:
    """`background` has the `sought` inlets at `value` times their given velocity, or at that speed."""

    def __init__(
        self,
        walls: ForwardWalls,
        misfit: Misfit,
        other: Callable[[], OtherDegree],
        force: np.ndarray,
        sought: list[int | str],
        guess: float,
    ) -> None:
        self._walls, self._misfit, self._other, self._force, self._sought = walls, misfit, other, force, sought
        self._power, self._last = 1.5, tuple[float, ...]()
        self.background, self.value = self._kept_up(guess)

    def _kept_up(self, level: float) -> tuple[Flow, float]:
        misfit, flow = self._misfit, self._start(level)
        if not (self._walls.speed and self._walls.steady):
            return (under_varying_walls(misfit, self._other, flow) if self._walls.speed else flow), level
        guess = level
        for left in range(MOST_REFITS, -1, -1):
            if (state := steady_flow(misfit, flow)) is None:
                break
            flow = replace(flow, initial_velocity=misfit.stepper.stokes.unpacked(state)[0])
            if not left or (suggested := self._suggested(state[None], level)) == level:
                if is_stable(misfit, flow, state):
                    return flow, level
                if not left:  # an unstable flow may read like the data at no inflow, as behind a body
                    flow, level = self._start(guess), guess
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
        developed = replace(flow, initial_velocity=run_up.best_start(flow.wall))
        if (state := steady_flow(misfit, self._start(level, *first))) is None:
            return developed, level
        # An inflow that has only just risen has shed no vortices yet.
        return better_start(misfit, developed, replace(flow, initial_velocity=stepper.stokes.unpacked(state)[0])), level

    def _suggested(self, states: np.ndarray, level: float) -> float:
        """By the secant method on the size of the late readings, which grow as a power from 1 to 2 of the inflow."""
        if not self._sought or not (ratio := self._ratio(states)) > 0:
            return level
        # Only steady states show the power: a developing flow's readings change at one inflow too.
        if len(states) == 1 and self._last and self._last[0] != level:
            self._power = np.clip(np.log(self._last[1] / ratio) / np.log(level / self._last[0]), 1, 2)
        self._last, factor = (level, ratio), float(ratio ** (1 / self._power))
        if abs(np.log(factor)) < NEAR_INFLOW:
            return level
        log(self._walls.stokes.comm, f"newton: the readings suggest {factor:.3g} times that inflow")
        return level * factor

    def _start(self, level: float, last: Flow | None = None, last_level: float = 1.0) -> Flow:
        """A flow with the sought inlets at this level: Stokes's, or the last one scaled. The steps are set to suit."""
        given, part = self._walls.at, self.part(self._sought)
        flow = from_stokes(
            self._misfit, self._force, given if level == 1 else lambda t: given(t) + (level - 1) * part(t)
        )
        others = 0.0 if self._walls.steady else self._walls.speed  # their peak need not be at the start
        self._misfit.stepper.wall_speed = max(peak(self._walls.stokes.comm, flow.wall(0.0)), others)
        if last is None:
            return flow
        return replace(flow, initial_velocity=flow.initial_velocity + level / last_level * self.beyond_stokes(last))

    def _ratio(self, states: np.ndarray) -> float:
        """Of the late readings to these states' mean, in the first observation that shows a steady flow; or zero."""
        for observation, model in zip(self._misfit.observations, self._misfit.read(states.mean(axis=0)), strict=True):
            late = mean_of_present(observation.samples[len(observation.samples) // 2 :])[0]
            late, model = late[~np.isnan(late)], model[~np.isnan(late)]
            if observation.is_pressure:
                model = (model - model.mean()) * self._misfit.known_force
            if model.any():
                return float(late @ model / (model @ model))
        return 0.0

    def part(self, tags: list[int | str]) -> WallVelocity:
        """The given velocity on these inlets alone."""
        chosen = np.zeros((len(self._walls.prescribed), 1))
        for tag in tags:
            chosen[self._walls.inlets[tag].rows] = 1
        return lambda t: chosen * self._walls.at(t)

    def beyond_stokes(self, flow: Flow) -> np.ndarray:
        return flow.initial_velocity - from_stokes(self._misfit, self._force, flow.wall).initial_velocity
