"""The result of a reconstruction, in the user's own units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.checks import real_number, time_list, time_tolerance
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.fitted_readings import FittedReadings
from fdcarleman.mesh.functions import nodal_function
from fdcarleman.mesh.tags import WHOLE_WALL, wall_tags
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.given import check_same_tags
from fdcarleman.mesh.working.inputs import SAME_DOMAIN
from fdcarleman.mesh.working.transfer import Transfer
from fdcarleman.runtime.entry import entry_point


@dataclass(frozen=True, eq=False)
class Solution:
    """This stands behind a `Reconstruction`, for the package's own use. Its fields are on the working mesh."""

    frames: Frames
    force: fd.Function
    conditions: Conditions
    readings: FittedReadings | None = None
    #: The standard deviations, from the first instant on. Older files may have that instant alone.
    deviations: Frames | None = None
    #: Those of `WallIntegrals` on `all_tags`, at the same times.
    wall_deviations: np.ndarray | None = None
    #: None where the user's mesh was solved on.
    display: Display | None = None
    #: The time of the last reading, where that may lie past the frames' end.
    record_end: float = -np.inf

    def fields(self, t: float) -> np.ndarray:
        """Return the velocity's components and then the pressure, at this rank's nodes."""
        return self.frames.at(self.checked(t))

    def checked(self, t: float) -> float:
        t, (start, end) = real_number("t", t), self.frames.times[[0, -1]]
        if not start - time_tolerance(start, end) <= t <= end + time_tolerance(start, end):
            raise InputError(
                f"t = {t:.12g} is outside the reconstruction, from {start:.12g} to {end:.12g}; "
                "forecast continues the flow"
            )
        return t

    def shown(self, function: fd.Function) -> fd.Function:
        """Return a field of the working mesh on the user's."""
        return (
            self.display(function)
            if self.display and function.function_space().mesh() is self.frames.mesh
            else function
        )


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
        history: A dictionary for each step, with relU, relP, stage and epsilon. Those of Carleman-Picard have ResU
            and ResP too.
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
        return self._solution.display.mesh if self._solution.display else self.working_mesh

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

    def velocity(self, t: float) -> fd.Function:
        """The velocity at any time in the window.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window; `forecast` continues the flow.
        """
        return self._field("velocity", self._solution.frames, self._solution.fields(t)[:, :-1])

    def pressure(self, t: float) -> fd.Function:
        """The kinematic pressure at any time in the window.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window; `forecast` continues the flow.
        """
        return self._field("pressure", self._solution.frames, self._solution.fields(t)[:, -1])

    def velocity_std(self, t: float) -> fd.Function:
        """The standard deviation of each component of `velocity(t)`.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window, or the result has no deviations then.
        """
        return self._deviation("velocity_std", t, slice(-1))

    def pressure_std(self, t: float) -> fd.Function:
        """The standard deviation of `pressure(t)`.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window, or the result has no deviations then.
        """
        return self._deviation("pressure_std", t, -1)

    @entry_point
    def flow_rate(self, tag: int | str, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The volume that leaves through a part of the wall in unit time; if planar, per unit depth. Every rank must ask.

        Args:
            tag: Its number or its name, or "on_boundary" for the whole wall.
            times: Times in `window`.

        Returns:
            The values and their standard deviations, which are NaN if the result has none.

        Raises:
            InputError: The mesh has no such tag, or a time is outside the window.
        """
        values, deviations = wall_series(self, tag, times)
        return values[..., 0], deviations[..., 0]

    @entry_point
    def wall_force(self, tag: int | str, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The fluid's force on a part of the wall, over the density; per depth if planar. All ranks ask.

        Args:
            tag: Its number or its name, or "on_boundary" for the whole wall.
            times: Times in `window`.

        Returns:
            The values and their standard deviations, which are NaN if the result has none. Both have the shape
            (times, d). The pressure's share is in the readings' gauge.

        Raises:
            InputError: The mesh has no such tag, or a time is outside the window.
        """
        values, deviations = wall_series(self, tag, times)
        return values[..., 1:], deviations[..., 1:]

    def _field(self, name: str, frames: Frames, values: np.ndarray) -> fd.Function:
        return self._solution.shown(nodal_function(frames.mesh, frames.degree, values, name))

    def _deviation(self, name: str, t: float, part: slice | int) -> fd.Function:
        t, deviations = self._solution.checked(t), self._solution.deviations
        if deviations is None:
            raise InputError(
                "this result has no standard deviations: they need a converged result of the force-prior method, "
                "and a saved result has them only if it was saved with them"
            )
        if len(deviations.times) == 1 and t > self.window[0]:
            raise InputError("this result was saved with deviations at its first instant only: reconstruct it again")
        return self._field(name, deviations, deviations.at(t, order=1)[:, part])


def wall_series(result: Reconstruction, tag: Any, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return the `WallIntegrals` of one tag and their deviations, along a last axis after that of the times."""
    if not isinstance(tag, str | int | np.integer):
        raise InputError(f"the tag must be one number or name, not {tag!r:.60}")
    solution, mesh, instants = result._solution, result.working_mesh, time_list("times", np.atleast_1d(times))
    tag = tag if tag == WHOLE_WALL else wall_tags("tag", tag, result.mesh)[0]
    if mesh is not result.mesh:
        check_same_tags(result.mesh, mesh, [tag])
    integrals = WallIntegrals(mesh, solution.frames.degree, result.viscosity, [tag], solution.conditions.axis)
    values = np.reshape([integrals(solution.fields(t))[0] for t in instants], (-1, 1 + mesh.geometric_dimension))
    deviations = np.full_like(values, np.nan)
    if solution.deviations and solution.wall_deviations is not None:
        known = solution.wall_deviations[:, all_tags(mesh).index(tag)]
        deviations = np.column_stack([np.interp(instants, solution.deviations.times, column) for column in known.T])
    shape = (*np.shape(times), values.shape[1])
    return values.reshape(shape), deviations.reshape(shape)


def solution_of(result: Reconstruction) -> Solution:
    return result._solution


def with_solution(result: Reconstruction, **changes: Any) -> Reconstruction:
    return replace(result, _solution=replace(result._solution, **changes))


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
    deviations = old.deviations.carried(transfer) if old.deviations and len(old.deviations.times) > 1 else None
    changes = {"frames": old.frames.carried(transfer), "force": transfer(old.force), "deviations": deviations}
    return with_solution(result, display=None, **changes)


def checked_result(result: Any) -> Reconstruction:
    if not isinstance(result, Reconstruction):
        raise InputError(f"the result must be a Reconstruction, not a {type(result).__name__}")
    return result
