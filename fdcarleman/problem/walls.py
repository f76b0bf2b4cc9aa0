"""The wall conditions in viscous units, on elements of one degree."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.observe.moving_wall import measured_motion
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions


class Walls:
    """Each wall moves as given, or else as the readings say; or it is open, slips or is at rest.

    Attributes:
        nodes: This rank's nodes at which the velocity is prescribed.
        speed: The peak of the velocities that are given, which is a Reynolds number.
        steady: Whether those are constant in time.
        given_inlets: A column that is 1 at the nodes of the inlets whose velocity is given, and 0 at the others.
        profiles: The velocity of each inlet whose speed is unknown, at a speed of 1, along a last axis.
    """

    def __init__(self, experiment: Experiment, degree: int, options: SolverOptions) -> None:
        problem, self._experiment, self._degree, self._options = experiment.problem, experiment, degree, options
        given, space = problem.conditions, fd.VectorFunctionSpace(problem.mesh, "CG", degree)
        conditions = given.with_speeds(dict.fromkeys(given.unknown, experiment.scales.speed))
        if not conditions.velocity:
            conditions = conditions.or_moving(measured_motion(problem.data, experiment.sensors, problem.mesh, degree))
        self._velocity = conditions.constraints(space, *problem.data.times[[0, -1]])
        self.nodes, self.steady = self._velocity.nodes, self._velocity.steady
        self.speed = self._velocity.survey() / experiment.scales.speed

        # In a closed domain the inflow is tied to what the other walls let out.
        inlets = self._velocity.inlets() if given.velocity and given.outflow else {}
        if idle := [tag for tag in given.unknown if tag not in inlets]:
            raise InputError(f"the profile on tag {idle[0]} lets no fluid in, so its speed cannot be found: give it")
        masks = {tag: np.isin(np.arange(len(self.nodes)), rows)[:, None] for tag, rows in inlets.items()}
        self.given_tags = [tag for tag in inlets if tag not in given.unknown]
        self.given_inlets = sum((masks[tag] for tag in self.given_tags), np.zeros((len(self.nodes), 1)))
        self._first = self._velocity.at(experiment.clock(0.0)) / experiment.scales.speed
        self.profiles = np.zeros((*self._first.shape, len(given.unknown)))
        for k, tag in enumerate(given.unknown):
            self.profiles[..., k] = masks[tag] * self._first

    @cached_property
    def stokes(self) -> SaddleSystem:
        """This is the steady Stokes operator under these conditions."""
        conditions = self._experiment.problem.conditions
        return SaddleSystem(
            TaylorHood(self._experiment.sensors.wall.mesh, self._degree, conditions.axis),
            0.0,
            1.0,
            self.nodes,
            outflow=conditions.outflow,
            slip=conditions.slip,
            options=self._options("stokes"),
            events="fdc_stokes",
        )

    def at(self, t: float) -> np.ndarray:
        """Return the given velocity at the `nodes`. An inlet of unknown speed is at rest in it."""
        experiment = self._experiment
        values = self._first if self.steady else self._velocity.at(experiment.clock(t)) / experiment.scales.speed
        return values - self.profiles.sum(axis=2)
