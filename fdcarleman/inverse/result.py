"""The result of a reconstruction, in the user's own units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError, Interrupted
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.later_readings import joined_fit, joined_solution, later_estimate
from fdcarleman.inverse.quantities import as_rows, pressure_differences, shear_stresses, stress_averages, wall_integrals
from fdcarleman.inverse.solution import Solution
from fdcarleman.mesh.functions import nodal_function
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.inputs import SAME_DOMAIN
from fdcarleman.mesh.working.transfer import Transfer
from fdcarleman.observe.record import Sets
from fdcarleman.problem.estimate import CUT_SHORT, VISCOSITY, Estimate
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.interrupt import now_and_then
from fdcarleman.runtime.log import warn


@dataclass(eq=False, repr=False)
class Reconstruction:
    """The recovered flow in the user's units, as `reconstruct`, `InverseSolver.solve` and `load_result` return it.

    Attributes:
        initial_velocity: The velocity at the first reading.
        initial_pressure: The kinematic pressure there, in the readings' gauge.
        initial_velocity_std: The standard deviation of each component of that velocity.
        initial_pressure_std: That of the pressure.
        body_force: The force that was given, or else the smallest steady one that explains the readings.
        viscosity: The kinematic viscosity that was used.
        converged: False if the iteration was stopped by its limit, or failed.
        history: A dictionary for each step, with relU, relP, stage and epsilon. Those of Carleman-Picard have ResU,
            ResP and J too. With a `truth`, each has its velocity_error and pressure_error in percent.
        settings: Each setting as it was used, and the scales of length and time.
        fit: How well the flow explains the readings; empty unless `converged`. docs/interface.md lists its keys.
        warnings: The reasons to doubt the result, and the PETSc options that had no effect.
        mesh: The mesh of the fields.
        working_mesh: The mesh that was solved on, which may be `mesh` itself.
        window: The first and last times at which there are fields.
    """

    _solution: Solution
    viscosity: float
    converged: bool
    history: list[dict[str, Any]]
    settings: dict[str, Any]
    fit: dict[str, Any]
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        warnings = f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}"
        return f"<Reconstruction: {state} after {len(self.history)} iterations, {warnings}>"

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of the fields."""
        return self._solution.mesh

    @property
    def working_mesh(self) -> fd.MeshGeometry:
        """The mesh that was solved on."""
        return self._solution.frames.mesh

    @cached_property
    def body_force(self) -> fd.Function:
        """The force that was given, or else the smallest steady one that explains the readings."""
        return self._solution.shown(self._solution.force)

    @property
    def window(self) -> tuple[float, float]:
        """The first and last times that `velocity` and `pressure` accept."""
        return float(self._solution.frames.times[0]), float(self._solution.frames.times[-1])

    @cached_property
    def initial_velocity(self) -> fd.Function:
        """The velocity at the first reading."""
        return self.velocity(self.window[0])

    @cached_property
    def initial_pressure(self) -> fd.Function:
        """The kinematic pressure at the first reading, in the readings' gauge."""
        return self.pressure(self.window[0])

    @cached_property
    def initial_velocity_std(self) -> fd.Function:
        """The standard deviation of each initial component.

        Raises:
            InputError: The result is Carleman-Picard's alone, has not converged, or was saved without deviations.
        """
        return self.velocity_std(self.window[0])

    @cached_property
    def initial_pressure_std(self) -> fd.Function:
        """The standard deviation of the initial pressure.

        Raises:
            InputError: The result is Carleman-Picard's alone, has not converged, or was saved without deviations.
        """
        return self.pressure_std(self.window[0])

    def velocity(self, t: float | None = None) -> fd.Function:
        """The velocity at any time in the window.

        Args:
            t: A time in `window`, on the readings' clock. A steady flow needs none.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window; `forecast` continues the flow.
        """
        return self._field("velocity", self._solution.frames, self._solution.fields(t)[:, :-1])

    def pressure(self, t: float | None = None) -> fd.Function:
        """The kinematic pressure at any time in the window.

        Args:
            t: A time in `window`, on the readings' clock. A steady flow needs none.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window; `forecast` continues the flow.
        """
        return self._field("pressure", self._solution.frames, self._solution.fields(t)[:, -1])

    def velocity_std(self, t: float | None = None) -> fd.Function:
        """The standard deviation of each component of `velocity(t)`.

        Args:
            t: A time in `window`, on the readings' clock. A steady flow needs none.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window, or the result has no deviations then.
        """
        return self._deviation("velocity_std", t, slice(-1))

    def pressure_std(self, t: float | None = None) -> fd.Function:
        """The standard deviation of `pressure(t)`.

        Args:
            t: A time in `window`, on the readings' clock. A steady flow needs none.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window, or the result has no deviations then.
        """
        return self._deviation("pressure_std", t, -1)

    @entry_point
    def flow_rate(self, tag: int | str, times: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The volume that leaves through a part of the wall in unit time; if planar, per depth. Every rank must ask.

        Args:
            tag: Its number or its name, or "on_boundary" for the whole wall.
            times: Times in `window`. A steady flow needs none, and its values then have no axis for them.

        Returns:
            The values and their standard deviations, which are NaN if the result has none.

        Raises:
            InputError: The mesh has no such tag, or a time is outside the window.
        """
        values, deviations = wall_integrals(self._solution, self.viscosity, tag, times)
        return values[..., 0][()], deviations[..., 0][()]

    @entry_point
    def wall_force(self, tag: int | str, times: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The fluid's force on a part of the wall, over the density; if planar, per depth. Every rank must ask.

        Args:
            tag: Its number or its name, or "on_boundary" for the whole wall.
            times: Times in `window`. A steady flow needs none, and its values then have no axis for them.

        Returns:
            The values and their standard deviations, which are NaN if the result has none. Both have the shape
            (times, d). The pressure's share is in the readings' gauge.

        Raises:
            InputError: The mesh has no such tag, or a time is outside the window.
        """
        values, deviations = wall_integrals(self._solution, self.viscosity, tag, times)
        return values[..., 1:], deviations[..., 1:]

    @entry_point
    def wall_shear_stress(self, points: ArrayLike | None = None, times: ArrayLike | None = None) -> tuple[Any, Any]:
        """The tangential stress that the fluid exerts on the wall, over the density. Every rank must ask.

        Args:
            points: Places on the wall, of shape (points, d), or one place. Without any, the whole wall is meant.
            times: Times in `window`. A steady flow needs none, and its values then have no axis for them.

        Returns:
            The values and their standard deviations, which are NaN if the result has none. Both have the shape
            (times, points, d). Without points, both are Functions on `mesh` that are zero at the nodes inside the
            fluid, or lists of those for a list of times.

        Raises:
            InputError: A point is far from the wall, or a time is outside the window.
        """
        values, deviations = shear_stresses(self._solution, self.viscosity, self._on_wall(points))(times)
        name, axis = "wall_shear_stress", values.ndim - 2
        return self._placed(points, values, name, axis), self._placed(points, deviations, f"{name}_std", axis)

    @entry_point
    def time_averaged_stress(self, points: ArrayLike | None = None, times: ArrayLike | None = None) -> tuple[Any, Any]:
        """The mean over time of the size of `wall_shear_stress`, often called TAWSS. Every rank must ask.

        Args:
            points: Places on the wall, as for `wall_shear_stress`.
            times: The first and last times to average over, such as those of a whole period; by default `window`.

        Returns:
            A value for each point, and an upper bound on its standard deviation. Without points, both are Functions.

        Raises:
            InputError: A point is far from the wall, or a time is outside the window.
        """
        found, name = stress_averages(self._solution, self.viscosity, self._on_wall(points), times), "tawss"
        return self._placed(points, found.size, name), self._placed(points, found.deviation, f"{name}_std")

    @entry_point
    def oscillatory_shear_index(self, points: ArrayLike | None = None, times: ArrayLike | None = None) -> Any:
        """How much the wall shear stress τ turns in time: `(1 − |mean τ| / mean |τ|) / 2`. Every rank must ask.

        Args:
            points: Places on the wall, as for `wall_shear_stress`.
            times: The first and last times to average over, such as those of a whole period; by default `window`.

        Returns:
            A value from 0 to ½ for each point; without points, a Function.

        Raises:
            InputError: A point is far from the wall, or a time is outside the window.
        """
        found = stress_averages(self._solution, self.viscosity, self._on_wall(points), times)
        return self._placed(points, found.oscillation, "osi")

    @entry_point
    def pressure_difference(self, a: Any, b: Any, times: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The kinematic pressure at one place less that at another. Every rank must ask.

        Args:
            a: A point in the fluid or on the wall; or the number or name of a tag, for the mean over it.
            b: The place whose pressure is taken off, in the same way.
            times: Times in `window`. A steady flow needs none, and its values then have no axis for them.

        Returns:
            The values and their standard deviations, which are NaN if the result has none. An error that the two
            places share does not count in them.

        Raises:
            InputError: A point is outside the fluid, the mesh has no such tag, or a time is outside the window.
        """
        values, deviations = pressure_differences(self._solution, a, b, times)
        return values[()], deviations[()]

    @entry_point
    def extended(
        self,
        readings: Sets,
        *,
        wall_velocity: Any = None,
        outflow: Any = None,
        checkpoint: Callable[[Reconstruction], object] | None = None,
    ) -> Reconstruction:
        """Carry the flow on through later readings, at a cost that depends on those alone. Every rank must ask.

        Args:
            readings: As for `reconstruct`, on the same clock. Those up to the end of `window` are left out.
            wall_velocity: The given velocities that vary in time, if those of the earlier call do not reach so far.
                A saved result has a formula's values only as far as its own readings.
            outflow: Likewise, a dictionary from the tags of open walls to their pressures.
            checkpoint: As for `InverseSolver.solve`.

        Returns:
            A new result for the whole time. The earlier flow stays as it was.

        Raises:
            InputError: The readings cannot be used. Or the result is steady, has not converged, is Carleman-Picard's
                alone, or was saved by an earlier release.
        """

        def joined(estimate: Estimate) -> Reconstruction:
            earlier = [text for text in self.warnings if not text.startswith(CUT_SHORT)]
            return replace(
                self,
                _solution=joined_solution(self._solution, estimate),
                viscosity=estimate.experiment.problem.viscosity * estimate.factors[VISCOSITY],
                fit=joined_fit(self.fit, estimate),
                warnings=list(dict.fromkeys(earlier + estimate.warnings)),
            )

        keep = checkpoint and now_and_then(self.mesh.comm, lambda so_far: checkpoint(joined(so_far())))
        estimate = later_estimate(self._solution, readings, wall_velocity, outflow, keep)
        result = joined(estimate)
        for message in (text for text in result.warnings if text not in self.warnings):
            warn(self.mesh.comm, message)
        if estimate.is_interrupted:
            raise Interrupted(result)
        return result

    def _on_wall(self, points: ArrayLike | None) -> np.ndarray:
        if points is None:
            return self._solution.wall_nodes.points
        return Sensors(self.mesh, as_rows("points", points)).points

    def _placed(self, points: ArrayLike | None, values: np.ndarray, name: str, axis: int = 0) -> Any:
        """Return values that have the points along this axis in the form in which those were asked for."""
        if points is not None:
            return values if np.ndim(points) == 2 else values.take(0, axis)
        function = self._solution.wall_nodes.function
        return [function(one, name) for one in values] if axis else function(values, name)

    def _field(self, name: str, frames: Frames, values: np.ndarray) -> fd.Function:
        return self._solution.shown(nodal_function(frames.mesh, frames.degree, values, name))

    def _deviation(self, name: str, t: float | None, part: slice | int) -> fd.Function:
        t, spread = self._solution.checked(t), self._solution.deviations
        if spread is None:
            raise InputError(
                "this result has no standard deviations: they need a converged result of the force-prior method, "
                "and a saved result has them only if it was saved with them"
            )
        if len(spread.fields.times) == 1 and t > self.window[0]:
            raise InputError("this result was saved with deviations at its first instant only: reconstruct it again")
        return self._field(name, spread.fields, spread.fields.at(t, order=1)[:, part])


def solution_of(result: Reconstruction) -> Solution:
    return result._solution


def with_solution(result: Reconstruction, **changes: Any) -> Reconstruction:
    return replace(result, _solution=replace(result._solution, **changes))


def latest_part(result: Reconstruction, count: int) -> Reconstruction:
    """Return only so many of the last frames, and of whatever else grows with the record."""
    old = result._solution
    if len(old.frames.times) <= count:
        return result

    def last(part: Any) -> Any:
        return (
            replace(part, times=last(part.times), values=last(part.values))
            if isinstance(part, Frames)
            else part[-count:].copy()
        )

    spread = old.deviations and replace(
        old.deviations, **{name: last(part) for name, part in vars(old.deviations).items() if name != "wall_points"}
    )
    unknown = old.ending.conditions.unknown if old.ending else []
    conditions = old.conditions.with_speeds(
        {tag: tuple(map(last, old.conditions.velocity[tag].speed)) for tag in unknown}
    )
    record = {"record": one | {"lost": last(one["lost"])}} if (one := result.fit.get("record")) else {}
    result = replace(result, warnings=last(result.warnings), fit=result.fit | record)
    return with_solution(result, frames=last(old.frames), conditions=conditions, readings=None, deviations=spread)


def carried_to(result: Reconstruction, mesh: fd.MeshGeometry) -> Reconstruction:
    """Return the flow on one mesh alone."""
    if mesh is result.working_mesh:
        return with_solution(result, display=None)
    if mesh.geometric_dimension != result.mesh.geometric_dimension:
        raise InputError(f"the earlier result is {result.mesh.geometric_dimension}D, and this mesh is not")
    old = result._solution
    transfer = Transfer(result.working_mesh, mesh, Display.of(mesh, result.working_mesh, old.frames.degree).degree)
    if transfer.gap > SAME_DOMAIN * Wall(mesh).length:
        raise InputError("the earlier result's mesh does not cover this one")
    spread = old.deviations if old.deviations and old.deviations.integrals is not None else None
    if spread:
        root = spread.pressure_root and spread.pressure_root.carried(transfer)
        spread = replace(spread, fields=spread.fields.carried(transfer), pressure_root=root)
    changes = {"frames": old.frames.carried(transfer), "force": transfer(old.force), "deviations": spread}
    return with_solution(result, display=None, ending=None, **changes)


def checked_result(result: Any) -> Reconstruction:
    if not isinstance(result, Reconstruction):
        raise InputError(f"the result must be a Reconstruction, not a {type(result).__name__}")
    return result
