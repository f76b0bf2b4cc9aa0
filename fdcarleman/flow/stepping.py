"""Third-order time stepping with one matrix: BDF3, with the convection extrapolated."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy.special import poch

from fdcarleman.flow.bdf import LEADING, differences, extrapolation, lagrange
from fdcarleman.flow.saddle import ConvectionLoad, SaddleSystem
from fdcarleman.flow.walls import WallVelocity

# dt ∂u/∂t ≈ LEADING u[n+1] − PAST · (u[n−2], u[n−1], u[n]), and a value at n+1 is EXTRAPOLATION · the same three.
PAST, EXTRAPOLATION = -differences(np.arange(4.0))[:-1], extrapolation(np.arange(4.0))
# dt ∂g/∂t at the first of four steps.
FIRST_SLOPE = lagrange(np.arange(4.0), 0)[1]

# The step's matrix is also that of backward Euler with the step h = dt / LEADING. After k such steps,
# t^j has become k (k+1) … (k+j−1) h^j. So a combination of five of them is exact for quartics at t = dt,
# and another at 2 dt; both are L-stable. These start the recurrence.
_EULER_POWERS = poch(np.arange(1, 6)[:, None], np.arange(5)) / LEADING ** np.arange(5)


def _euler_samples(count: int) -> np.ndarray:
    """Return the matrix from a polynomial's values at the first `count` steps to the Euler steps' data."""
    return _EULER_POWERS[:, :count] @ np.linalg.inv(np.vander(np.arange(count), increasing=True))


class State(NamedTuple):
    """The flow at one time step is held as this rank's nodal values."""

    velocity: np.ndarray
    pressure: np.ndarray


class Stepper:
    """This takes BDF3 steps of length `dt`. `system` has σ = LEADING / dt; `projection` has σ = 1 and no viscosity."""

    def __init__(self, system: SaddleSystem, projection: SaddleSystem, walls: WallVelocity, dt: float) -> None:
        self.system, self.projection, self.walls, self.dt = system, projection, walls, dt
        self.mass, self.convection = system.spaces.mass, ConvectionLoad(system.spaces, system.transport)

    def states(self, velocity: np.ndarray, load: Callable[[float], np.ndarray]) -> Iterator[State]:
        """Yield the state at the start and after each step, without end. `load` gives (f, v) at any time."""
        start, steady = self.walls.start, self.walls.steady
        with PETSc.Log.Event("fdc_forward_start"):
            wall, force = (np.array([given(start + n * self.dt) for n in range(4)]) for given in (self.walls.at, load))
            states = self._start(self._initial_state(velocity, force[0], wall), force, wall)
        yield from states

        self.system.set_wall(wall[0])
        velocities = np.array([state.velocity for state in states])
        convections = np.array([self.convection(u) for u in velocities])
        step = 3
        while True:
            if not steady:
                self.system.set_wall(self.walls.at(start + step * self.dt))
            oldest = step % 3  # the histories are rings
            past = np.tensordot(np.roll(PAST, oldest) / self.dt, velocities, 1)
            extrapolated = np.tensordot(np.roll(EXTRAPOLATION, oldest), convections, 1)
            state = State(*self.system.solve(load(start + step * self.dt) + self.mass(past) - extrapolated))
            yield state
            velocities[oldest], convections[oldest] = state.velocity, self.convection(state.velocity)
            step += 1

    def _initial_state(self, given: np.ndarray, force: np.ndarray, wall: np.ndarray) -> State:
        """Return the nearest divergence-free velocity, and the pressure that makes its acceleration divergence-free."""
        # Nearest in the step's own norm: an L² projection leaves ripples, which the pressure would magnify.
        self.system.set_wall(wall[0])
        velocity = self.system.nearest(given)
        viscous = self.system.apply(velocity) - LEADING / self.dt * self.mass(velocity)
        self.projection.set_wall(np.tensordot(FIRST_SLOPE / self.dt, wall - wall[0], 1))
        _, pressure = self.projection.solve(force - viscous - self.convection(velocity))
        return State(velocity, pressure)

    def _start(self, initial: State, force: np.ndarray, wall: np.ndarray) -> list[State]:
        """Return the three states that start BDF3. Each sweep corrects the convection, and gains one order."""
        combinations = np.vander([1, 2], 5, increasing=True) @ np.linalg.inv(_EULER_POWERS)
        walls, forces = (np.tensordot(_euler_samples(4), given, 1) for given in (wall, force))
        states = [initial] * 3
        for _ in range(3):
            convections = np.tensordot(_euler_samples(3), [self.convection(state.velocity) for state in states], 1)
            euler = [initial]
            for values, push, transport in zip(walls, forces, convections, strict=True):
                self.system.set_wall(values)
                load = push + LEADING / self.dt * self.mass(euler[-1].velocity) - transport
                euler.append(State(*self.system.solve(load)))
            velocities, pressures = (np.tensordot(combinations, field, 1) for field in zip(*euler[1:], strict=True))
            states = [initial, *map(State, velocities, pressures)]
        return states
