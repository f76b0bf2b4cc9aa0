"""The Taylor-Hood equations with implicit convection, stepped by BDF3 on uneven steps.

Lengths are in L and times in L²/ν, so that a speed is a Reynolds number.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import firedrake as fd
import numpy as np
import scipy.optimize
from firedrake.petsc import PETSc

from fdcarleman.flow.flow import Flow
from fdcarleman.flow.saddle import SaddleSystem
from fdcarleman.flow.step_equation import StepEquation
from fdcarleman.runtime.arrays import peak, share
from fdcarleman.runtime.options import Options
from fdcarleman.runtime.progress import Progress

# Of the backward differences.
ORDER = 3
# Below this Reynolds number a flow is nearly linear, so its misfit has one minimum.
LINEAR_SPEED = 20.0
# A step is this share of the time so far, which follows decays of every rate alike to about 0.2%.
STEP_GROWTH = 0.18
# The time so far counts from this far before the start.
HEAD_START = 8e-4
# In a short run, it counts from this share of the run before the start.
SHORT_HEAD_START = 0.02
# The slowest decays outlast all else, so errors in them stand out. The longest step starts at this length.
LATE_STEP = 3.3e-3
# The longest step grows by this share of the time.
LATE_GROWTH = 0.05
# In one step the fastest fluid travels no further than this.
TRAVEL = 0.1
# Walls that keep up a flow of this speed halve that, because its eddies live long enough for small errors to add up.
HALVING_SPEED = 500.0
# In one step the flow changes nowhere by more than this share of its peak speed. Small eddies in a wide domain
# need that.
FLOW_CHANGE = 0.1
# Steps change their length by this factor at a time, so that several in a row can share a factorisation.
STEP_FACTOR = 1.5
# Where the flow's speed limits them, which it may do for long, they come nearer to their limit than that.
STEP_GRID = STEP_FACTOR**0.2
# A step's equations are solved to this relative change.
STEP_TOLERANCE = 3e-5
# A disturbance has died away when it is down to this share. One that grows for a while may still do so.
DIED_AWAY = 1e-3


@dataclass(frozen=True)
class Trajectory:
    """The states from time 0 on, in the rows of the Stokes operator, and their peak speeds."""

    flow: Flow
    times: np.ndarray
    states: np.ndarray
    speeds: np.ndarray
    #: How many times longer the steps are than accuracy asks for.
    stride: float = 1.0

    @property
    def roughness(self) -> float:
        """How many times larger the stride makes its errors."""
        return self.stride**2

    @property
    def travel(self) -> np.ndarray:
        """How far the fastest fluid has gone at each time: the measure of how nonlinear the flow is by then."""
        return np.r_[0, np.cumsum(np.diff(self.times) * self.speeds[:-1])]


class ImplicitStepper:
    """`stokes` is the steady operator at a viscosity of 1, and `wall_speed` the peak speed of the walls."""

    def __init__(self, stokes: SaddleSystem, wall_speed: float, options: Options) -> None:
        self.stokes, self.wall_speed, self.equation = stokes, wall_speed, StepEquation(stokes, options)
        #: No step is longer, where the walls change in time.
        self.longest_step = np.inf

    @property
    def step_travel(self) -> float:
        return TRAVEL / (1 + self.wall_speed / HALVING_SPEED)

    @PETSc.Log.EventDecorator("fdc_newton_run")
    def run(self, flow: Flow, times: np.ndarray, history: Sequence[np.ndarray] = ()) -> Trajectory:
        """On the given steps: from the initial velocity, or else on from the states at the first of them."""
        states, progress = list(history) or [self.stokes.packed(flow.initial_velocity)], self._progress()
        for n in range(len(states), len(times)):
            states.append(self._step(flow, times[: n + 1], states))
            progress(n / len(times))
        return Trajectory(flow, times, np.array(states), np.array([self.equation.speed(state) for state in states]))

    @PETSc.Log.EventDecorator("fdc_newton_run")
    def follow(self, flow: Flow, end: float, most_steps: int, stride: float = 1.0) -> Trajectory:
        """On steps that suit the flow, to the end or as far as `most_steps` reach."""
        progress, steps = self._progress(), []
        for step in islice(self.march(flow, end, stride), most_steps + 1):
            steps.append(step)
            progress(max(step[0] / end, len(steps) / most_steps))
        times, states, speeds = zip(*steps, strict=True)
        return Trajectory(flow, np.array(times), np.array(states), np.array(speeds), stride)

    def march(self, flow: Flow, end: float, stride: float = 1.0) -> Iterator[tuple[float, np.ndarray, float]]:
        """Each time, state and peak speed."""
        times, states = [0.0], [self.stokes.packed(flow.initial_velocity)]
        head_start = min(HEAD_START, SHORT_HEAD_START * end)
        while True:
            speed = self.equation.speed(states[-1])
            yield times[-1], states[-1], speed
            if times[-1] >= end:
                return
            # The low-order first steps must be short beside the convection too.
            head_start = min(head_start, share(self.step_travel, speed)) if len(times) == 1 else head_start
            of_decays = min(STEP_GROWTH * (times[-1] + head_start), LATE_STEP + LATE_GROWTH * times[-1])
            of_flow = min(
                share(self.step_travel, speed),
                self.longest_step,
                self.smooth_step(times, states) if len(times) > ORDER else np.inf,
            )
            rate = max(_rate(stride * of_decays, STEP_FACTOR), _rate(min(stride * of_flow, end), STEP_GRID))
            times = [*times[-ORDER:], next_time(times, rate, end)]
            states = [*states[-ORDER:], self._step(flow, np.array(times), states)]

    def smooth_step(self, times: Sequence[float] | np.ndarray, states: Sequence[np.ndarray] | np.ndarray) -> float:
        """The longest that the change between the last two of these states allows."""
        rate = self.equation.speed(states[-1] - states[-2]) / (times[-1] - times[-2])
        return float(FLOW_CHANGE * max(self.equation.speed(states[-1]), self.wall_speed, 1) / rate) if rate else np.inf

    def steady(self, flow: Flow) -> np.ndarray:
        """The steady state for the walls at time 0, stable or not, by Newton's method from the initial velocity."""
        load, start = self.equation.load(self.stokes.packed(flow.force)), self.stokes.packed(flow.initial_velocity)
        return self.equation.solve(start, 0.0, flow.viscosity, load, flow.wall(0.0), STEP_TOLERANCE)

    def is_stable(self, flow: Flow, state: np.ndarray, duration: float) -> bool:
        """Whether a disturbance of this steady state dies away, or is still falling after this time."""
        steps = int(np.ceil(duration * max(self.equation.speed(state), LINEAR_SPEED) / self.step_travel))
        rate, *weights = differences(duration / steps * np.arange(ORDER + 1))
        solver = self.equation.factorised(self.equation.jacobian(state, rate, flow.viscosity))
        past, sizes = [self.stokes.packed(self.disturbance())] * ORDER, []
        for _ in range(steps):
            past = [solver.solve(self.equation.load(-(weights @ np.array(past)))), *past[:-1]]
            sizes.append(self.equation.size(past[0]))
            if not DIED_AWAY < sizes[-1] / sizes[0] < DIED_AWAY**-2:
                return sizes[-1] < sizes[0]
        quarter = max(steps // 4, 1)
        return max(sizes[-quarter:]) < max(sizes[-2 * quarter : -quarter], default=np.inf)

    def disturbance(self) -> np.ndarray:
        """A divergence-free velocity of peak 1, which has no symmetry to hide the one disturbance that grows."""
        space = self.stokes.spaces.velocity
        x = fd.Function(space).interpolate(fd.SpatialCoordinate(space.mesh())).dat.data_ro
        wave = np.cos(np.arange(1, x.shape[1] + 1) * (np.roll(x, 1, axis=1) + 1))
        velocity = self.stokes.solve(self.stokes.spaces.mass(wave))[0]
        return share(velocity, peak(self.stokes.comm, velocity))

    def _step(self, flow: Flow, times: np.ndarray, states: list[np.ndarray]) -> np.ndarray:
        """The state at the last of the times, from the extrapolation of the last states."""
        rate, *weights = differences(times)
        past = np.array(states[: -len(weights) - 1 : -1])
        load = self.equation.load(self.stokes.packed(flow.force) - weights @ past)
        guess = lagrange(times[-2::-1][: len(weights)] - times[-1])[0] @ past
        return self.equation.solve(guess, rate, flow.viscosity, load, flow.wall(times[-1]), STEP_TOLERANCE)

    def _progress(self) -> Progress:
        return Progress(self.stokes.comm, "newton: running the flow")


def next_time(times: Sequence[float], rate: float, end: float) -> float:
    """The one at which the backward difference has this leading coefficient. The last two steps share what is left."""
    ages, left = times[-1] - np.array(times[-ORDER:]), end - times[-1]
    step = scipy.optimize.brentq(lambda x: np.sum(1 / (x + rate * ages)) - 1, 1 / 2, ORDER) / rate
    return end if left <= step else times[-1] + min(step, left / 2)


def _rate(step: float, grid: float) -> float:
    """The leading coefficient for even steps of about this length, as a power of `grid`."""
    return grid ** round(np.log(differences(step * np.arange(ORDER + 1))[0]) / np.log(grid))


def differences(times: np.ndarray) -> np.ndarray:
    """The weights of the last states, latest first, in the time derivative at the last time."""
    return lagrange(times[: -ORDER - 2 : -1] - times[-1])[1]


def lagrange(offsets: np.ndarray) -> np.ndarray:
    """Row k holds the weights of values at these offsets in the k-th coefficient of the polynomial through them."""
    unit = np.abs(offsets).max()
    return np.linalg.inv(np.vander(offsets / unit, increasing=True)) / unit ** np.arange(len(offsets))[:, None]
