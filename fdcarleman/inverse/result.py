"""The result of a reconstruction, in the user's own units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError
from fdcarleman.fields.nodal import nodal_function
from fdcarleman.inverse.solution import Deviations, Solution
from fdcarleman.inverse.wall_series import wall_series
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.inputs import SAME_DOMAIN
from fdcarleman.mesh.working.transfer import Transfer
from fdcarleman.runtime.entry import entry_point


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
        history: A dictionary for each step, with relU, relP, ResU, ResP, stage and epsilon.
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
        return self._solution.force.function_space().mesh()

    @cached_property
    def body_force(self) -> fd.Function:
        """The force that was given, or else the smallest steady one that explains the readings."""
        return self._solution.shown(self._solution.force)

    @property
    def window(self) -> tuple[float, float]:
        """The first and last times that `velocity` and `pressure` accept."""
        return self._solution.expansion.start, self._solution.expansion.end

    @cached_property
    def initial_velocity(self) -> fd.Function:
        """The velocity at the first reading."""
        return self.velocity(self.window[0])

    @cached_property
    def initial_pressure(self) -> fd.Function:
        """The kinematic pressure at the first reading, in the readings' gauge."""
        return self.pressure(self.window[0])

    @property
    def initial_velocity_std(self) -> fd.Function:
        """The standard deviation of each initial component. The first use computes it, so every rank must ask.

        Raises:
            InputError: The result is the paper's method's, has not converged, or was saved without deviations.
        """
        return self._standard_deviations[0]

    @property
    def initial_pressure_std(self) -> fd.Function:
        """The standard deviation of the initial pressure. The first use computes it, so every rank must ask.

        Raises:
            InputError: The result is the paper's method's, has not converged, or was saved without deviations.
        """
        return self._standard_deviations[1]

    def velocity(self, t: float) -> fd.Function:
        """The velocity at any time in the window.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window; `forecast` continues the flow.
        """
        return self._field("velocity", self._solution.fields(t)[:, :-1])

    def pressure(self, t: float) -> fd.Function:
        """The kinematic pressure at any time in the window.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window; `forecast` continues the flow.
        """
        return self._field("pressure", self._solution.fields(t)[:, -1])

    def velocity_std(self, t: float) -> fd.Function:
        """The standard deviation of each component of `velocity(t)`. The first use computes it, so every rank must ask.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window, or the result has no deviations then.
        """
        return self._deviation(t, 0)

    def pressure_std(self, t: float) -> fd.Function:
        """The standard deviation of `pressure(t)`. The first use computes it, so every rank must ask.

        Args:
            t: A time in `window`, on the readings' clock.

        Returns:
            A new field on `mesh`.

        Raises:
            InputError: The time is outside the window, or the result has no deviations then.
        """
        return self._deviation(t, 1)

    @entry_point
    def flow_rate(self, tag: int | str, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The volume that leaves through a part of the wall in unit time; in 2D, per unit depth. Every rank must ask.

        Args:
            tag: Its number or its name, or "on_boundary" for the whole wall.
            times: Times in `window`.

        Returns:
            The values and their standard deviations, which are NaN if the result has none.

        Raises:
            InputError: The mesh has no such tag, or a time is outside the window.
        """
        values, deviations = wall_series(self, self._solution, tag, times)
        return values[..., 0], deviations[..., 0]

    @entry_point
    def wall_force(self, tag: int | str, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The fluid's force on a part of the wall, over the density; in 2D, per unit depth. Every rank must ask.

        Args:
            tag: Its number or its name, or "on_boundary" for the whole wall.
            times: Times in `window`.

        Returns:
            The values and their standard deviations, which are NaN if the result has none. Both have the shape
            (times, d). The pressure's share is in the readings' gauge.

        Raises:
            InputError: The mesh has no such tag, or a time is outside the window.
        """
        values, deviations = wall_series(self, self._solution, tag, times)
        return values[..., 1:], deviations[..., 1:]

    def _field(self, name: str, values: np.ndarray) -> fd.Function:
        return self._solution.shown(nodal_function(self.working_mesh, self._solution.expansion.degree, values, name))

    @entry_point
    def _deviation(self, t: float, which: int) -> fd.Function:
        t, initial, later = (
            self._solution.expansion.checked(t),
            self._standard_deviations[which],
            self._solution.later_deviations,
        )
        if t <= self.window[0]:
            return initial.copy(deepcopy=True)
        if later is None:
            raise InputError("this result was saved with deviations at its first instant only: reconstruct it again")
        values = later().frames.at(t, order=1)
        return self._field("pressure_std", values[:, -1]) if which else self._field("velocity_std", values[:, :-1])

    @cached_property
    @entry_point
    def _standard_deviations(self) -> Deviations:
        if self._solution.deviations is None:
            raise InputError(
                "this result has no standard deviations: they need a converged result of the force-prior method, "
                "and a saved result has them only if it was saved with them"
            )
        made = self._solution.deviations()
        self._solution.deviations = lambda: made  # lets go of the solver and its factorisation
        return self._solution.shown(made[0]), self._solution.shown(made[1])


def solution_of(result: Reconstruction) -> Solution:
    return result._solution


def with_solution(result: Reconstruction, **changes: Any) -> Reconstruction:
    return replace(result, _solution=replace(result._solution, **changes))


def carried_to(result: Reconstruction, mesh: fd.MeshGeometry) -> Reconstruction:
    """The flow on one mesh alone. Carrying its coefficients once is far cheaper than a field for each time."""
    if mesh is result.working_mesh:
        return with_solution(result, display=None, deviations=None)
    if mesh.geometric_dimension != result.mesh.geometric_dimension:
        raise InputError(f"the earlier result is {result.mesh.geometric_dimension}D, and this mesh is not")
    old, force = result._solution.expansion, result._solution.force
    carried = Transfer(result.working_mesh, mesh, Display.of(mesh, result.working_mesh, old.degree).degree)
    if carried.gap > SAME_DOMAIN * Wall(mesh).length:
        raise InputError("the earlier result's mesh does not cover this one")
    expansion = replace(old, velocity=carried(old.velocity), pressure=carried(old.pressure))
    rest = result._solution.rest and result._solution.rest.carried(carried)
    return with_solution(result, expansion=expansion, rest=rest, force=carried(force), display=None, deviations=None)


def checked_result(result: Any) -> Reconstruction:
    if not isinstance(result, Reconstruction):
        raise InputError(f"the result must be a Reconstruction, not a {type(result).__name__}")
    return result
