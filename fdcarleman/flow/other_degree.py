"""The implicit stepper on elements of another degree: a cheaper flow, whose difference shows the elements' error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.flow import Flow
from fdcarleman.flow.implicit import ImplicitStepper
from fdcarleman.flow.saddle import SaddleSystem
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import matrix


class OtherDegree:
    """All that goes in and comes out is on the elements of `own`, but for the methods that say otherwise."""

    def __init__(self, own: SaddleSystem, stepper: ImplicitStepper) -> None:
        self._own, self.stepper, theirs = own, stepper, stepper.stokes.spaces
        self._there = _interpolation(own.spaces.scalar, theirs.scalar)
        self._back = _interpolation(theirs.scalar, own.spaces.scalar)
        self._pressure_back = _interpolation(theirs.pressure, own.spaces.pressure)

    def run(self, flow: Flow, times: np.ndarray, history: Sequence[np.ndarray]) -> np.ndarray:
        """The states at these times, from those at the first of them."""
        stokes, given = self.stepper.stokes, np.transpose(history)
        velocities = stokes.solenoidal(multiply(self._there, self._own.unpacked(given)[0]))
        run = self.stepper.run(self.flow_there(flow), times, list(stokes.packed(velocities).T))
        states = self.states_back(run.states)
        states[:, self._own.wall_rows] = [flow.wall(t).ravel() for t in times]
        return states

    def flow_there(self, flow: Flow) -> Flow:
        """The same flow on the other elements."""

        def wall(t: float) -> np.ndarray:
            field = np.zeros_like(flow.force)
            field[self._own.nodes] = flow.wall(t)
            return multiply(self._there, field)[self.stepper.stokes.nodes]

        initial, force = (multiply(self._there, field) for field in (flow.initial_velocity, flow.force))
        return replace(flow, initial_velocity=initial, force=force, wall=wall)

    def states_back(self, states: np.ndarray) -> np.ndarray:
        """From the other elements, a state in each row."""
        velocity, pressure = self.stepper.stokes.unpacked(states.T)
        rows = self._own.packed(multiply(self._back, velocity))
        rows[self._own.split :] = multiply(self._pressure_back, pressure) / self._own.pressure_scale
        return rows.T.copy()


def _interpolation(source: fd.FunctionSpace, target: fd.FunctionSpace) -> PETSc.Mat:
    return matrix(fd.interpolate(fd.TrialFunction(source), target))
