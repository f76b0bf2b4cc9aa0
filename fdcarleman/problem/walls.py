"""The wall conditions in viscous units, on elements of one degree."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
from scipy.special import eval_legendre

from fdcarleman.errors import InputError
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.walls import SURVEYED_TIMES
from fdcarleman.observe.moving_wall import measured_motion
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, dot, peak, total

# A profile across a 2D inlet may be off by polynomials up to this degree, and across a 3D one up to half of it.
PROFILE_DEGREE = 4


class Walls:
    """Each wall moves as given, or else as the readings say; or it is open, slips or is at rest.

    Attributes:
        nodes: This rank's nodes at which the velocity is prescribed.
        speed: The peak of the velocities that are given, which is a Reynolds number.
        steady: Whether those are constant in time.
        given_inlets: A column that is 1 at the nodes of the inlets whose velocity is given, and 0 at the others.
        profiles: The velocity of each inlet whose speed is unknown, at a speed of 1, along a last axis.
        meters: For each of those, the weights of the wall's velocities in its speed, which go by the flux.
        assumed_tags: The inlets whose profile is known by its name alone.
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
        self.meters = np.zeros_like(self.profiles)
        for k, tag in enumerate(given.unknown):
            self.meters[..., k] = self._meter(masks[tag] * self._first)
        self._masks, named = (
            masks,
            [tag for tag in inlets if isinstance(getattr(given.velocity[tag], "profile", 0), str)],
        )
        self.assumed_tags = [] if experiment.has_exact_viscosity else named  # a solver's profile is what it says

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

    def distortions(self, tag: int | str) -> Callable[[float], np.ndarray]:
        """Return the changes of an inlet's profile that carry no flux, each as large as the inflow at a given time.

        They are the profile times Legendre polynomials across the inlet. An unknown speed counts as 1.
        """
        comm, mask, (start, end) = self.stokes.comm, self._masks[tag], self._experiment.readings.times[[0, -1]]
        is_given = tag in self.given_tags
        profiles = (
            (mask * self.at(t) for t in np.linspace(start, end, SURVEYED_TIMES)) if is_given else [mask * self._first]
        )
        profile, x = max(profiles, key=lambda values: peak(comm, values)), self.stokes.spaces.positions[self.nodes]
        everywhere = np.concatenate(comm.allgather(x[mask[:, 0]]))
        centre, d = everywhere.mean(axis=0), x.shape[1]
        across = np.linalg.svd(everywhere - centre, full_matrices=False)[2][: d - 1]
        s = (x - centre) @ across.T / np.abs((everywhere - centre) @ across.T).max(axis=0)
        degrees = [n for n in np.ndindex((PROFILE_DEGREE + 1,) * (d - 1)) if 0 < sum(n) <= PROFILE_DEGREE // (d - 1)]
        shapes = profile[..., None] * np.prod(eval_legendre(np.transpose(degrees), s[..., None]), axis=1)[:, None]
        meter, areas = self._meter(profile), self._velocity.areas[self.nodes]
        shapes -= profile[..., None] * total(comm, np.tensordot(meter, shapes, 2))
        squares = total(comm, areas @ np.sum(np.dstack([profile, shapes]) ** 2, axis=1))
        shapes *= np.sqrt(squares[0] / np.maximum(squares[1:], ROUNDING_SQUARES * squares[0]))
        return lambda t: shapes * (dot(comm, meter, self.at(t)) if is_given else 1)

    def _meter(self, profile: np.ndarray) -> np.ndarray:
        weights = self._velocity.normals[self.nodes] * profile.any(axis=1, keepdims=True)
        return weights / dot(self._experiment.sensors.comm, weights, profile)

    def at(self, t: float) -> np.ndarray:
        """Return the given velocity at the `nodes`. An inlet of unknown speed is at rest in it."""
        experiment = self._experiment
        values = self._first if self.steady else self._velocity.at(experiment.clock(t)) / experiment.scales.speed
        return values - self.profiles.sum(axis=2)
