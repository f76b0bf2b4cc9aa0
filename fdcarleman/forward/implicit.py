"""The Taylor-Hood equations with implicit convection, stepped by BDF3 on uneven steps; and their tangents.

Lengths are in L and times in L²/ν, so that a speed is a Reynolds number.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from fdcarleman.forward.flow import Flow, Variations
from fdcarleman.forward.forms import convection, inertia
from fdcarleman.forward.saddle import SaddleSystem
from fdcarleman.runtime.arrays import dot, multiply, peak, share
from fdcarleman.runtime.matrices import from_owned_rows, matrix, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options

# Of the backward differences.
ORDER = 3
# A step is this share of the time so far, which follows decays of every rate alike to about 0.2%.
STEP_GROWTH = 0.18
# The time so far counts from this far before the start,
HEAD_START = 8e-4
# or from this share of the run if that is less.
SHORT_HEAD_START = 0.02
# The slowest decays outlast all else, so errors in them stand out. Steps are at most this long,
LATE_STEP = 4e-3
# plus this share of the time.
LATE_GROWTH = 0.05
# In one step the fastest fluid travels no further than this.
TRAVEL = 0.1
# Walls that keep up a flow of this speed halve that, because its eddies live long enough for small errors to add up.
HALVING_SPEED = 500.0
# A step's equations are solved to this relative change,
STEP_TOLERANCE = 1e-6
# in this many corrections at most.
MOST_CORRECTIONS = 20
# The Jacobian is factorised again when a correction is more than this share of the last.
RENEWAL_RATIO = 0.2


class StepFailure(Exception):
    """A flow cannot be followed: a time step has no solution near the last state, or the steps get nowhere."""


@dataclass(frozen=True)
class Trajectory:
    """The states from time 0 on, in the rows of the Stokes operator, and their peak speeds."""

    flow: Flow
    times: np.ndarray
    states: np.ndarray
    speeds: np.ndarray

    @property
    def travel(self) -> np.ndarray:
        """How far the fastest fluid has gone at each time: the measure of how nonlinear the flow is by then."""
        return np.r_[0, np.cumsum(np.diff(self.times) * self.speeds[:-1])]


class ImplicitStepper:
    """`stokes` is the steady operator at a viscosity of 1, and `wall_speed` the peak speed of the walls."""

    def __init__(self, stokes: SaddleSystem, wall_speed: float, options: Options) -> None:
        self.stokes, self.wall_speed, self._options, spaces = stokes, wall_speed, options, stokes.spaces
        self._state, self._rate, self._excess = fd.Function(stokes.mixed), fd.Constant(0.0), fd.Constant(0.0)
        u, v, scale = fd.split(self._state)[0], fd.TestFunctions(stokes.mixed)[0], fd.Constant(stokes.load_scale)
        # The viscosity's excess over 1 is all that the Stokes operator lacks of it.
        beyond_stokes = (self._rate * inertia(u, v) + convection(u, v)) * spaces.convection_dx
        residual = fd.action(stokes.form, self._state) + scale * (beyond_stokes + self._excess * stokes.viscous(u, v))
        self._residual, self._load = get_assembler(residual), fd.Cofunction(stokes.mixed.dual())
        self._jacobian = get_assembler(fd.derivative(residual, self._state), mat_type="aij")
        self._matrix = self._jacobian.allocate()
        self._solver: LinearSolver | None = None
        self._factorised_rate = np.inf

        free = np.ones(stokes.matrix.getLocalSize()[0])
        free[stokes.fixed] = 0
        rows = sparse.diags(free) @ owned_rows(
            matrix(scale * inertia(fd.TrialFunctions(stokes.mixed)[0], v) * spaces.dx)
        )
        rows.eliminate_zeros()
        self._mass, self._free = from_owned_rows(rows, stokes.matrix.comm), free

    @property
    def step_travel(self) -> float:
        return TRAVEL / (1 + self.wall_speed / HALVING_SPEED)

    @PETSc.Log.EventDecorator("fdc_newton_run")
    def run(self, flow: Flow, times: np.ndarray) -> Trajectory:
        """On the given steps."""
        states = [self.stokes.packed(flow.initial_velocity)]
        for n in range(1, len(times)):
            states.append(self._step(flow, times[: n + 1], states))
        return Trajectory(flow, times, np.array(states), np.array([self._speed(state) for state in states]))

    @PETSc.Log.EventDecorator("fdc_newton_run")
    def follow(self, flow: Flow, end: float, most_steps: int) -> Trajectory:
        """On steps that suit the flow, to the end or as far as `most_steps` reach."""
        times, states, speeds = zip(*islice(self.march(flow, end), most_steps + 1), strict=True)
        return Trajectory(flow, np.array(times), np.array(states), np.array(speeds))

    def march(self, flow: Flow, end: float) -> Iterator[tuple[float, np.ndarray, float]]:
        """Each time, state and peak speed."""
        times, states = [0.0], [self.stokes.packed(flow.initial_velocity)]
        head_start = min(HEAD_START, SHORT_HEAD_START * end)
        while True:
            speed = self._speed(states[-1])
            yield times[-1], states[-1], speed
            if (left := end - times[-1]) <= 0:
                return
            # The low-order first steps must be short beside the convection too.
            head_start = min(head_start, share(self.step_travel, speed)) if len(times) == 1 else head_start
            step = min(
                STEP_GROWTH * (times[-1] + head_start),
                LATE_STEP + LATE_GROWTH * times[-1],
                share(self.step_travel, speed),
            )
            times = [*times[-ORDER:], end if left <= step else times[-1] + min(step, left / 2)]
            states = [*states[-ORDER:], self._step(flow, np.array(times), states)]

    def steady(self, flow: Flow) -> np.ndarray:
        """The steady state for the walls at time 0, stable or not, by Newton's method from the initial velocity."""
        load = multiply(self._mass, self.stokes.packed(flow.force))
        return self._solve(flow, 0.0, 0.0, load, self.stokes.packed(flow.initial_velocity))

    def is_stable(self, flow: Flow, state: np.ndarray, duration: float) -> bool:
        """Whether a disturbance of this steady state dies away, or is still falling after this time."""
        steps = int(np.ceil(duration / min(share(self.step_travel, self._speed(state)), LATE_STEP)))
        rate, *weights = _differences(duration / steps * np.arange(ORDER + 1))
        self._rate.assign(rate)
        self._excess.assign(flow.viscosity - 1)
        self._assign(state)
        solver, space = self._factorised(self._assembled()), self.stokes.spaces.velocity
        # Each component is another wave, so that no symmetry of the flow hides the one disturbance that grows.
        x = fd.Function(space).interpolate(fd.SpatialCoordinate(space.mesh())).dat.data_ro
        wave = np.cos(np.arange(1, x.shape[1] + 1) * (np.roll(x, 1, axis=1) + 1))
        past, sizes = [self.stokes.packed(wave)] * ORDER, []
        for _ in range(steps):
            past = [solver.solve(multiply(self._mass, -(weights @ np.array(past)))), *past[:-1]]
            sizes.append(self._size(past[0]))
            if not STEP_TOLERANCE**0.5 < sizes[-1] / sizes[0] < 1 / STEP_TOLERANCE:
                return sizes[-1] < sizes[0]
        quarter = max(steps // 4, 1)
        return max(sizes[-quarter:]) < max(sizes[-2 * quarter : -quarter], default=np.inf)

    def tangents(self, trajectory: Trajectory, blocks: Sequence[Variations]) -> Iterator[np.ndarray]:
        """After each step, the state's derivatives: a column for each variation of the flow, block after block."""
        stokes, ends = self.stokes, np.cumsum([block.count for block in blocks])
        placed = [(slice(end - block.count, end), block) for end, block in zip(ends, blocks, strict=True)]
        forces = [(where, np.asfortranarray(stokes.packed(b.force))) for where, b in placed if b.force is not None]
        past = [np.zeros((len(self._free), ends[-1]), order="F")]
        for where, block in placed:
            if block.initial_velocity is not None:
                past[0][:, where] = stokes.packed(block.initial_velocity)
        self._excess.assign(trajectory.flow.viscosity - 1)
        for n, state in enumerate(trajectory.states[1:], start=1):
            with PETSc.Log.Event("fdc_newton_tangent"):
                rate, *weights = _differences(trajectory.times[: n + 1])
                self._rate.assign(rate)
                self._assign(state)
                source = -weights[0] * past[-1]
                for weight, earlier in zip(weights[1:], past[-2::-1], strict=False):
                    source -= weight * earlier
                for where, force in forces:
                    source[:, where] += force
                right, jacobian = multiply(self._mass, source), self._assembled()
                for where, block in placed:
                    if block.viscosity is not None:
                        viscous = stokes.packed(stokes.apply(stokes.unpacked(state)[0]))
                        right[:, where] -= np.outer(stokes.load_scale * self._free * viscous, block.viscosity)
                    if block.wall is not None:
                        right[:, where] += self._wall_load(jacobian, block.wall(trajectory.times[n]))
                past = [*past[1 - ORDER :], self._factorised(jacobian).solve(right)]
            yield past[-1]

    def _wall_load(self, jacobian: PETSc.Mat, values: np.ndarray) -> np.ndarray:
        """The right-hand sides for these changes of the wall's velocity."""
        stokes, given = self.stokes, np.zeros((len(self._free), values.shape[2]))
        given[stokes.wall_rows] = values.reshape(len(stokes.wall_rows), values.shape[2])
        right = -multiply(jacobian, given)
        stokes.balance(right)
        return self._free[:, None] * right + given

    def _step(self, flow: Flow, times: np.ndarray, states: list[np.ndarray]) -> np.ndarray:
        """The state at the last of the times, from the extrapolation of the last states."""
        rate, *weights = _differences(times)
        past = np.array(states[: -len(weights) - 1 : -1])
        load = multiply(self._mass, self.stokes.packed(flow.force) - weights @ past)
        return self._solve(flow, times[-1], rate, load, _lagrange(times[-2::-1][: len(weights)] - times[-1])[0] @ past)

    def _solve(self, flow: Flow, t: float, rate: float, load: np.ndarray, state: np.ndarray) -> np.ndarray:
        """rate · u + (u·∇)u − νΔu + ∇p = load, by Newton's method from this state."""
        stokes = self.stokes
        self._rate.assign(rate)
        self._excess.assign(flow.viscosity - 1)
        state[stokes.fixed] = 0
        state[stokes.wall_rows] = flow.wall(t).ravel()
        # The last step's factorisation serves while the steps keep their length, and the corrections fall quickly.
        is_near = abs(rate - self._factorised_rate) < RENEWAL_RATIO / 2 * rate
        solver, last = self._solver if is_near else None, np.inf
        for _ in range(MOST_CORRECTIONS):
            self._assign(state)
            with self._residual.assemble(tensor=self._load).dat.vec_ro as vector:
                right = load - vector.array_r
            stokes.balance(right)
            solver = solver or self._factorised(self._assembled())
            correction = solver.solve(self._free * right)
            state += correction
            change = self._size(correction) / max(self._size(state), STEP_TOLERANCE)
            if change < STEP_TOLERANCE or change**2 < STEP_TOLERANCE * last < np.inf:
                return state
            if is_near and change > RENEWAL_RATIO * min(last, 1):
                state -= correction
                solver, last, is_near = None, np.inf, False
            elif change > max(last, 1):
                break
            else:
                solver, last = None if change > RENEWAL_RATIO * last else solver, change
        raise StepFailure

    @PETSc.Log.EventDecorator("fdc_newton_assemble")
    def _assembled(self) -> PETSc.Mat:
        """The Jacobian at the assigned state, without its wall conditions."""
        return self._jacobian.assemble(tensor=self._matrix).petscmat

    @PETSc.Log.EventDecorator("fdc_newton_factorise")
    def _factorised(self, jacobian: PETSc.Mat) -> LinearSolver:
        jacobian.zeroRowsColumns((self.stokes.fixed + jacobian.getOwnershipRange()[0]).astype(PETSc.IntType))
        self._factorised_rate = float(self._rate)
        if self._solver is None:
            self._solver = LinearSolver(jacobian, self._options)
        else:
            self._solver.refactorise()
        return self._solver

    def _assign(self, state: np.ndarray) -> None:
        with self._state.dat.vec_wo as vector:
            vector.array_w[:] = state

    def _size(self, state: np.ndarray) -> float:
        velocity = state[: self.stokes.split]
        return float(np.sqrt(dot(self.stokes.comm, velocity, velocity)))

    def _speed(self, state: np.ndarray) -> float:
        return peak(self.stokes.comm, state[: self.stokes.split].reshape(-1, self.stokes.spaces.dimension))


def _differences(times: np.ndarray) -> np.ndarray:
    """The weights of the last states, latest first, in the time derivative at the last time."""
    return _lagrange(times[: -ORDER - 2 : -1] - times[-1])[1]


def _lagrange(offsets: np.ndarray) -> np.ndarray:
    """Row k holds the weights of values at these offsets in the k-th coefficient of the polynomial through them."""
    unit = np.abs(offsets).max()
    return np.linalg.inv(np.vander(offsets / unit, increasing=True)) / unit ** np.arange(len(offsets))[:, None]
