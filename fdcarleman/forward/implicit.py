"""The Taylor-Hood equations with implicit convection, stepped by BDF3 on uneven steps; and their tangent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from fdcarleman.forward.forms import convection, diffusion, inertia
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.runtime.arrays import dot, multiply, peak, share
from fdcarleman.runtime.matrices import from_owned_rows, matrix, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options

ORDER = 3
# A step is this share of the time so far, which follows decays of every rate alike to about 0.2%. The time so far
# counts from this far before the start, in L²/ν, or from a fiftieth of the way to the end if that is less.
GROWTH, HEAD_START, SHORT_HEAD_START = 0.18, 8e-4, 0.02
# The slowest decays outlast all else, so errors in them stand out. Steps are at most this plus this share of t.
LATE_STEP, LATE_GROWTH = 4e-3, 0.05
# In one step the fastest fluid travels no further than this, in L. Walls that keep up a flow of this Reynolds
# number halve that, because its eddies live long enough for small errors to add up.
TRAVEL, HALVING_SPEED = 0.1, 500.0
# A step's equations are solved to this relative change, in this many corrections at most. The Jacobian is renewed
# when a correction is more than this share of the last.
TOLERANCE, MOST_CORRECTIONS, SLOW = 1e-6, 20, 0.2


class Runaway(Exception):
    """A flow cannot be followed: a time step has no solution near the last state, or the steps get nowhere."""


@dataclass(frozen=True)
class Flow:
    """What fixes a flow, besides its walls. Fields have the shape (nodes, d)."""

    initial_velocity: np.ndarray
    force: np.ndarray
    viscosity: float = 1.0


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


class Dynamics:
    def __init__(self, walls: ForwardWalls, options: Options) -> None:
        self.walls, self.stokes, self._options = walls, walls.stokes, options
        stokes, spaces = self.stokes, self.stokes.spaces
        self.step_travel = TRAVEL / (1 + walls.speed / HALVING_SPEED)
        self._state, self._rate, self._excess = fd.Function(stokes.mixed), fd.Constant(0.0), fd.Constant(0.0)
        u, v, scale = fd.split(self._state)[0], fd.TestFunctions(stokes.mixed)[0], fd.Constant(stokes.load_scale)
        # The Stokes operator has a viscosity of 1, and the rest is the excess over that.
        beyond_stokes = self._rate * inertia(u, v) + convection(u, v) + self._excess * diffusion(u, v)
        residual = fd.action(stokes.form, self._state) + scale * beyond_stokes * spaces.convection_dx
        self._residual, self._load = get_assembler(residual), fd.Cofunction(stokes.mixed.dual())
        self._jacobian = get_assembler(fd.derivative(residual, self._state), mat_type="aij")
        self._matrix = self._jacobian.allocate()
        self._solver: LinearSolver | None = None

        free = np.ones(stokes.matrix.getLocalSize()[0])
        free[stokes.fixed] = 0
        rows = sparse.diags(free) @ owned_rows(
            matrix(scale * inertia(fd.TrialFunctions(stokes.mixed)[0], v) * spaces.dx)
        )
        rows.eliminate_zeros()
        self._mass, self._free = from_owned_rows(rows, stokes.matrix.comm), free

    @PETSc.Log.EventDecorator("fdc_newton_run")
    def run(self, flow: Flow, times: np.ndarray) -> Trajectory:
        """On the given steps."""
        states = [self.stokes.packed(flow.initial_velocity)]
        for n in range(1, len(times)):
            states.append(self._step(flow, times[: n + 1], states, self.walls.at(times[n])))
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
                GROWTH * (times[-1] + head_start), LATE_STEP + LATE_GROWTH * times[-1], share(self.step_travel, speed)
            )
            times = [*times[-ORDER:], end if left <= step else times[-1] + min(step, left / 2)]
            wall = self.walls.at(times[-1])
            states = [*states[-ORDER:], self._step(flow, np.array(times), states, wall)]

    def tangents(self, trajectory: Trajectory, velocities: np.ndarray, forces: np.ndarray) -> Iterator[np.ndarray]:
        """After each step, the state's derivatives: a column for each velocity, each force, and the viscosity."""
        stokes, first = self.stokes, velocities.shape[2]
        forces = np.asfortranarray(stokes.packed(forces))
        past = [np.zeros((len(forces), first + forces.shape[1] + 1), order="F")]
        past[0][:, :first] = stokes.packed(velocities)
        self._excess.assign(trajectory.flow.viscosity - 1)
        for n, state in enumerate(trajectory.states[1:], start=1):
            with PETSc.Log.Event("fdc_newton_tangent"):
                rate, *weights = _differences(trajectory.times[: n + 1])
                self._rate.assign(rate)
                self._assign(state)
                source = -weights[0] * past[-1]
                for weight, earlier in zip(weights[1:], past[-2::-1], strict=False):
                    source -= weight * earlier
                source[:, first:-1] += forces
                right = multiply(self._mass, source)
                viscous = stokes.packed(stokes.apply(stokes.unpacked(state)[0]))
                right[:, -1] -= stokes.load_scale * self._free * viscous
                past = [*past[1 - ORDER :], self._factorised().solve(right)]
            yield past[-1]

    def _step(self, flow: Flow, times: np.ndarray, states: list[np.ndarray], wall: np.ndarray) -> np.ndarray:
        """The state at the last of the times, by Newton's method from the extrapolation of the last states."""
        stokes, (rate, *weights) = self.stokes, _differences(times)
        past = np.array(states[: -len(weights) - 1 : -1])
        load = multiply(self._mass, stokes.packed(flow.force) - weights @ past)
        self._rate.assign(rate)
        self._excess.assign(flow.viscosity - 1)
        state = _lagrange(times[-2::-1][: len(weights)] - times[-1])[0] @ past
        state[stokes.fixed] = 0
        state[stokes.wall_rows] = wall.ravel()
        solver, last = None, np.inf
        for _ in range(MOST_CORRECTIONS):
            self._assign(state)
            with self._residual.assemble(tensor=self._load).dat.vec_ro as vector:
                right = load - vector.array_r
            stokes.balance(right)
            solver = solver or self._factorised()
            correction = solver.solve(self._free * right)
            state += correction
            change = self._size(correction) / max(self._size(state), TOLERANCE)
            if change < TOLERANCE or change**2 < TOLERANCE * last < np.inf:
                return state
            if change > max(last, 1):
                break
            solver, last = None if change > SLOW * last else solver, change
        raise Runaway

    def _factorised(self) -> LinearSolver:
        """The solver for the Jacobian at the assigned state."""
        with PETSc.Log.Event("fdc_newton_factorise"):
            jacobian = self._jacobian.assemble(tensor=self._matrix).petscmat
            jacobian.zeroRowsColumns((self.stokes.fixed + jacobian.getOwnershipRange()[0]).astype(PETSc.IntType))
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
