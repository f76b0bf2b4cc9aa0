"""The wall conditions in viscous units, on elements of one degree."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
from scipy.special import eval_legendre

from fdcarleman.errors import InputError
from fdcarleman.flow.courses import is_unknown
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.walls import SURVEYED_TIMES
from fdcarleman.observe.moving_wall import measured_motion
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.unknown_wall import ANCHOR_DEGREE, smooth_shapes
from fdcarleman.problem.womersley import InletModes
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
        is_unknown: A column that marks the nodes at which nothing is known of the velocity.
        unknown_outlets: The places among the open walls of those whose pressure is unknown.
        is_fed: Whether the user has named a way for fluid to come in.
        is_driven: Whether anything on the walls may keep the flow going.
        may_change: Whether that may change in time.
    """

    def __init__(self, experiment: Experiment, degree: int, options: SolverOptions) -> None:
        problem, self._experiment, self._degree, self._options = experiment.problem, experiment, degree, options
        given, space = problem.conditions, fd.VectorFunctionSpace(problem.mesh, "CG", degree)
        self.space = space
        conditions = given.with_speeds(dict.fromkeys(given.unknown, experiment.scales.speed))
        if not conditions.velocity:
            conditions = conditions.or_moving(measured_motion(problem.data, experiment.sensors, problem.mesh, degree))
        self._conditions, window = conditions, problem.data.times[[0, -1]]
        self._velocity, self._pressures = conditions.constraints(space, *window), conditions.outlet_pressures(*window)
        self.is_unknown = self._velocity.is_unknown[:, None]
        self.nodes, self.steady = self._velocity.nodes, self._velocity.steady
        self.speed = self._velocity.survey() / experiment.scales.speed

        # In a closed domain the inflow is tied to what the other walls let out.
        inlets = self._velocity.inlets() if given.velocity and (given.outflow or given.unknown_walls) else {}
        if idle := [tag for tag in given.unknown if tag not in inlets]:
            raise InputError(f"the profile on tag {idle[0]} lets no fluid in, so its speed cannot be found: give it")
        masks = {tag: np.isin(np.arange(len(self.nodes)), rows)[:, None] for tag, rows in inlets.items()}
        self.given_tags = [tag for tag in inlets if tag not in given.unknown]
        self.given_inlets = sum((masks[tag] for tag in self.given_tags), 1.0 * self.is_unknown)
        self._first = self._velocity.at(experiment.clock(0.0)) / experiment.scales.speed
        self.profiles = np.zeros((*self._first.shape, len(given.unknown)))
        for k, tag in enumerate(given.unknown):
            self.profiles[..., k] = self._balanced(masks[tag] * self._first)
        self.unknown_tags, self.meters = given.unknown, np.zeros_like(self.profiles)
        for k, tag in enumerate(given.unknown):
            self.meters[..., k] = self._meter(masks[tag] * self._first)
        self._masks, named = (
            masks,
            [tag for tag in inlets if isinstance(getattr(given.velocity[tag], "profile", 0), str)],
        )
        self.assumed_tags = [] if experiment.has_exact_viscosity else named  # a solver's profile is what it says
        self.unknown_outlets = self._unknown_outlets()
        self.is_fed = bool(inlets or given.unknown_walls or given.pressures)
        self.is_driven = bool(self.speed or self.is_fed or self.unknown_outlets)
        varying = [one for one in given.pressures.values() if not isinstance(one, float | str)]
        self.may_change = bool(
            not self.steady or given.unknown or given.unknown_walls or self.unknown_outlets or varying
        )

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

    @cached_property
    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """These are the smooth velocities of the unknown walls, along a last axis, and their relative deviations."""
        shapes, deviations = self._free_shapes
        return self._balanced(shapes), deviations

    def unknown_part(self, values: np.ndarray) -> np.ndarray:
        """Return what the unknown inflows and walls make of velocities on the `nodes`, which may have a last axis."""
        speeds = total(self.space.comm, np.tensordot(self.meters, values, ((0, 1), (0, 1))))
        return self.profiles @ speeds + self._balanced((self.is_unknown.T * values.T).T)

    def pressures(self, t: float) -> np.ndarray:
        """Return the given pressure on each open wall."""
        return self._pressures(self._experiment.clock(t)) / self._experiment.scales.pressure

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
        shapes, meter = self._without_flux(profile, shapes), self._meter(profile)
        return lambda t: shapes * (dot(comm, meter, self.at(t)) if is_given else 1)

    @cached_property
    def modes(self) -> list[InletModes]:
        """These are the modes of each unknown inlet, by which a profile that is said to be developed may lag."""
        velocities, spaces, found = self._experiment.problem.conditions.velocity, self.stokes.spaces, []
        for tag, profile, meter in zip(self.unknown_tags, self.profiles.T, self.meters.T, strict=True):
            if tag in self.assumed_tags and velocities[tag].profile == "developed":
                found.append(InletModes.of(spaces, int(tag), self.nodes, profile.T, meter.T))
            else:
                found.append(InletModes.none(profile.T))
        return found

    def _without_flux(self, profile: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        comm, meter, areas = self.stokes.comm, self._meter(profile), self._velocity.areas[self.nodes]
        shapes -= profile[..., None] * total(comm, np.tensordot(meter, shapes, 2))
        squares = total(comm, areas @ np.sum(np.dstack([profile, shapes]) ** 2, axis=1))
        return shapes * np.sqrt(squares[0] / np.maximum(squares[1:], ROUNDING_SQUARES * squares[0]))

    def _meter(self, profile: np.ndarray) -> np.ndarray:
        weights = self._velocity.normals[self.nodes] * profile.any(axis=1, keepdims=True)
        return weights / dot(self._experiment.sensors.comm, weights, profile)

    def at(self, t: float) -> np.ndarray:
        """Return the given velocity at the `nodes`. An inlet of unknown speed is at rest in it."""
        experiment = self._experiment
        values = self._first if self.steady else self._velocity.at(experiment.clock(t)) / experiment.scales.speed
        return self._balanced(values) - self.profiles.sum(axis=2)

    @cached_property
    def _free_shapes(self) -> tuple[np.ndarray, np.ndarray]:
        problem, spaces = self._experiment.problem, self.stokes.spaces
        space = fd.VectorFunctionSpace(problem.mesh, "CG", ANCHOR_DEGREE)
        anchored = self._conditions.constraints(space, *problem.data.times[[0, -1]])
        shapes, deviations = smooth_shapes(
            anchored, spaces.positions[self.nodes], self._experiment.scales, spaces.metric
        )
        return self.is_unknown[..., None] * shapes, deviations

    def _balanced(self, values: np.ndarray) -> np.ndarray:
        """With no outlet, let the net flux of these velocities leave by the unknown walls, in its likeliest shape."""
        if self._conditions.outflow or not self._conditions.unknown_walls:
            return values
        (shapes, deviations), normals = self._free_shapes, self._velocity.normals[self.nodes]
        of_shapes, flux = (total(self.space.comm, np.tensordot(normals, one, 2)) for one in (shapes, values))
        amounts = deviations**2 * of_shapes
        return values - np.multiply.outer(shapes @ amounts / (of_shapes @ amounts), flux)

    def _unknown_outlets(self) -> list[int]:
        """By default those are unknown that touch no other. One at least sets the level."""
        tags, given = self._conditions.outflow, self._conditions.pressures
        nodes = [set(self.space.boundary_nodes((tag,))) for tag in tags]
        shared = total(self.space.comm, np.array([sum(len(a & b) for b in nodes if b is not a) for a in nodes]))
        unknown = [k for k, tag in enumerate(tags) if (is_unknown(given[tag]) if tag in given else not shared[k])]
        return unknown[len(unknown) == len(tags) :]
