"""Where the velocity on the wall is known, and the Stokes flows that have it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np

from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.mesh.wall.interpolation import WallInterpolation
from fdcarleman.mesh.wall.motion import measured_motion
from fdcarleman.observe.time_space import TimeSpace


class Walls(ABC):
    """The wall conditions in viscous units, on elements of one degree."""

    #: This rank's nodes at which the velocity is known. Any other wall is open, or slips.
    prescribed: np.ndarray
    #: Whether no wall is open.
    _closed: bool

    def __init__(self, experiment: Experiment, degree: int, options: SolverOptions) -> None:
        self._mesh, self._degree, self._options = experiment.sensors.wall.mesh, degree, options
        self._space = fd.FunctionSpace(self._mesh, "CG", degree)
        nodes = self._space.boundary_nodes("on_boundary")
        self._whole_wall, self._slip = nodes[nodes < self._space.node_set.size], experiment.problem.conditions.slip

    @cached_property
    def stokes(self) -> SaddleSystem:
        spaces, options = TaylorHood(self._mesh, self._degree), self._options("stokes")
        return SaddleSystem(
            spaces,
            0.0,
            1.0,
            self.prescribed,
            closed=self._closed,
            slip=self._slip,
            options=options,
            events="fdc_stokes",
        )

    def lifting(self, time: TimeSpace, measured: np.ndarray | None) -> np.ndarray | None:
        """The time coefficients of the Stokes flow that the wall drives; None if it is at rest.

        `measured` has those of the velocity at the sensors.
        """
        values = self._coefficients(time, measured)
        return None if values is None else self.stokes.driven_by_wall(values.swapaxes(1, 2)).swapaxes(1, 2)

    @abstractmethod
    def _coefficients(self, time: TimeSpace, measured: np.ndarray | None) -> np.ndarray | None: ...


class MeasuredWalls(Walls):
    """At rest, or moving as the readings say. A moving wall with no sensor near is left free."""

    def __init__(self, experiment: Experiment, degree: int, options: SolverOptions) -> None:
        super().__init__(experiment, degree, options)
        self.prescribed, self._to_nodes = self._whole_wall, None
        if experiment.readings.u is not None:
            usable = (~np.isnan(experiment.readings.u)).any(axis=0).all(axis=1)
            self._to_nodes = WallInterpolation(experiment.sensors, self._space, usable)
            self.prescribed = self._to_nodes.covered
        self._closed = not self._mesh.comm.allreduce(len(self._whole_wall) - len(self.prescribed))

    def _coefficients(self, time: TimeSpace, measured: np.ndarray | None) -> np.ndarray | None:
        return None if self._to_nodes is None or measured is None else self._to_nodes(measured)[self.prescribed]


@dataclass(frozen=True)
class Inlet:
    #: Indices into `prescribed`.
    rows: np.ndarray
    #: Whether its speed is yet to be found. `ForwardWalls.at` then gives its profile, with a peak of 1.
    unknown: bool


class ForwardWalls(Walls):
    """As a forward solve has them: moving as given, or else as the readings say; open; or at rest."""

    def __init__(self, experiment: Experiment, degree: int, options: SolverOptions) -> None:
        super().__init__(experiment, degree, options)
        problem, self._scales, self._start = experiment.problem, experiment.scales, experiment.problem.data.times[0]
        conditions, space = problem.conditions, fd.VectorFunctionSpace(problem.mesh, "CG", degree)
        self._given = conditions
        conditions = conditions.with_speeds(dict.fromkeys(conditions.unknown, self._scales.speed))
        if not conditions.velocity:
            conditions = conditions.or_moving(measured_motion(problem.data, experiment.sensors, problem.mesh, degree))
        self._velocity = conditions.constraints(space, self._start, problem.data.times[-1])
        self.prescribed, self.steady, self._closed = self._velocity.nodes, self._velocity.steady, not conditions.outflow
        #: The peak speed on the wall, which is a Reynolds number.
        self.speed = self._velocity.survey() / self._scales.speed
        self._first = self._velocity.at(self._start) / self._scales.speed

    @cached_property
    def inlets(self) -> dict[int | str, Inlet]:
        """By tag, the walls through which the given velocity carries a net inflow."""
        found = self._velocity.inlets() if self._given.velocity else {}
        return {tag: Inlet(rows, tag in self._given.unknown) for tag, rows in found.items()}

    def at(self, t: float) -> np.ndarray:
        """The velocity on the prescribed nodes."""
        return (
            self._first if self.steady else self._velocity.at(self._start + t * self._scales.time) / self._scales.speed
        )

    def _coefficients(self, time: TimeSpace, measured: np.ndarray | None) -> np.ndarray | None:
        t, weights = time.basis.quadrature()
        return np.einsum("q,qk,qnd->nkd", weights, time(t), [self.at(instant) for instant in t])


def least_squares_walls(experiment: Experiment, degree: int, options: SolverOptions) -> Walls:
    return (MeasuredWalls if experiment.problem.conditions.is_still else ForwardWalls)(experiment, degree, options)
