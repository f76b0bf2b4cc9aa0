"""The flow that the wall conditions keep up, from which the search starts and on which its prior is centred."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.flow.flow import Flow, WallVelocity
from fdcarleman.flow.implicit import LINEAR_SPEED
from fdcarleman.flow.other_degree import OtherDegree
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.inference.parameters import MOST_REFITS
from fdcarleman.inverse.newton.model import Misfit
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.readings import HORIZON
from fdcarleman.runtime.arrays import dot
from fdcarleman.runtime.progress import Progress

# A flow has forgotten its start when the fluid has travelled this far, in L, or after the readings' horizon.
RUN_UP_TRAVEL = 50.0
# A run-up is looked at after each block of this many steps, and compared with the readings over as many.
BLOCK_STEPS = 30
# The start is chosen among this many blocks, which hold a period of any vortex street.
CANDIDATE_BLOCKS = 4


def from_stokes(misfit: Misfit, force: np.ndarray, wall: WallVelocity) -> Flow:
    return Flow(misfit.stepper.stokes.driven_by_wall(wall(0.0)), force, wall)


def steady_flow(misfit: Misfit, start: Flow) -> np.ndarray | None:
    """Its state, stable or not, if Newton's method finds one.

    Where that fails, it goes by way of a viscosity half-way to one that has worked, or at which the flow is slow.
    """
    stepper, flow, goals = misfit.stepper, start, [1.0]
    reached = max(stepper.equation.speed(stepper.stokes.packed(start.initial_velocity)) / LINEAR_SPEED, 1) ** 2
    for _ in range(2 * MOST_REFITS):
        try:
            state = stepper.steady(replace(flow, viscosity=goals[-1]))
        except StepFailure:
            goals.append(np.sqrt(goals[-1] * reached))
            continue
        flow, reached = replace(flow, initial_velocity=stepper.stokes.unpacked(state)[0]), goals.pop()
        if not goals:
            return state
    return None


def is_stable(misfit: Misfit, flow: Flow, state: np.ndarray) -> bool:
    return misfit.stepper.is_stable(flow, state, memory(misfit))


class RunUp:
    """A flow in time, on the cheaper elements. It keeps its last blocks of steps."""

    def __init__(self, misfit: Misfit, other: OtherDegree, flow: Flow, end: float) -> None:
        self._misfit, self._other, self._flow = misfit, other, flow
        self._steps = other.stepper.march(other.flow_there(flow), end)
        self._blocks: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=CANDIDATE_BLOCKS)
        self._progress = Progress(misfit.stepper.stokes.comm, "newton: running up the flow that the walls drive")
        self._end = end

    def advance(self) -> np.ndarray | None:
        """The states of one more block; None at the end."""
        if not (block := list(islice(self._steps, BLOCK_STEPS))):
            return None
        times, states, _ = map(np.array, zip(*block, strict=True))
        self._blocks.append((times, self._other.states_back(states)))
        self._progress(times[-1] / self._end)
        return self._blocks[-1][1]

    @property
    def has_developed(self) -> bool:
        """Whether each block changes as fast, within the model's error. No modes supply what a young wake lacks."""
        size = self._misfit.stepper.equation.size
        rates = [sum(map(size, np.diff(y, axis=0))) / np.ptp(t) for t, y in self._blocks if len(t) > 1]
        return len(rates) == CANDIDATE_BLOCKS and max(rates) <= (1 + MODEL_ERROR) * min(rates)

    def best_start(self, wall: WallVelocity) -> np.ndarray:
        """The velocity at the instant from which it reads most like the data, run up to on the proper elements."""
        misfit, stepper = self._misfit, self._misfit.stepper
        clock, states = (np.concatenate(part) for part in zip(*self._blocks, strict=True))
        span = min(misfit.times[-1], np.ptp(clock) / CANDIDATE_BLOCKS)
        window, last = np.linspace(0, span, BLOCK_STEPS + 1), np.searchsorted(clock, clock[-1] - span, side="right")
        compared = misfit.likelihood(window)
        series = [CubicSpline(clock, values, axis=1) for values in misfit.read(states.T)]
        first = min(BLOCK_STEPS // 2, last - 1)
        misfits = [
            np.linalg.norm(compared.data - compared.whitened([y(t + window[1:]) for y in series]))
            for t in clock[first:last]
        ]
        best = first + int(np.argmin(misfits))
        earlier = slice(max(best - BLOCK_STEPS, 0), best + 1)
        state = stepper.run(self._flow, clock[earlier], states[earlier][:1]).states[-1]
        # The walls may have had another velocity at that instant.
        lacking = stepper.stokes.driven_by_wall(wall(0.0) - self._flow.wall(clock[best]))
        return stepper.stokes.unpacked(state)[0] + lacking


def under_varying_walls(misfit: Misfit, other: Callable[[], OtherDegree], start: Flow) -> Flow:
    """The run-up through the walls' earlier velocities, unless `start` itself fits the first readings better."""
    stepper = misfit.stepper
    if not (past := _known_past(misfit, start.wall)):
        return start
    try:
        # It goes on into the record, because a slightly different inflow sheds its vortices at other times.
        end = past + min(misfit.times[-1], 2 * BLOCK_STEPS * other().stepper.step_travel / stepper.wall_speed)
        run_up = RunUp(misfit, other(), from_stokes(misfit, start.force, lambda t: start.wall(t - past)), end)
        while run_up.advance() is not None:
            pass
        return better_start(misfit, replace(start, initial_velocity=run_up.best_start(start.wall)), start)
    except StepFailure:
        return start


def better_start(misfit: Misfit, one: Flow, other: Flow) -> Flow:
    """The one that fits the first readings better."""
    first = misfit.stepper.follow(one, misfit.times[-1], BLOCK_STEPS)
    compared, runs = misfit.likelihood(first.times), (first, misfit.stepper.run(other, first.times))
    misfits = [np.linalg.norm(compared.data - compared.whitened(misfit.read(run.states[1:].T))) for run in runs]
    return runs[int(np.argmin(misfits))].flow


def memory(misfit: Misfit) -> float:
    return min(RUN_UP_TRAVEL / misfit.stepper.wall_speed, HORIZON)


def _known_past(misfit: Misfit, wall: WallVelocity) -> float:
    """How long before the start the walls have a velocity, and one that still points the same way."""
    known, now, comm = 0.0, wall(0.0), misfit.stepper.stokes.comm
    for past in np.linspace(0, memory(misfit), BLOCK_STEPS + 1)[1:]:
        try:
            if dot(comm, wall(-past), now) <= 0:
                break
        except Exception:  # whatever the user's function raises outside the times that it knows
            break
        known = float(past)
    return known
