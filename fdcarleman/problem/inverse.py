"""The inverse problem: a domain, readings on its wall or inside it, and what is known of the fluid."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import real_number
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import BoundaryValueProblem, Conditions
from fdcarleman.flow.courses import UNKNOWN
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.functions import vector_expression
from fdcarleman.mesh.patches import patches_of
from fdcarleman.observe.record import Sets, joined, sets_of
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.failure import together


class InverseProblem(BoundaryValueProblem):
    """Find u and p through the record, where ∂u/∂t + (u·∇)u − νΔu + ∇p = f, div u = 0 and f is steady.

    Args:
        mesh: The domain, from `load_mesh` or from Firedrake.
        data: The readings, in the mesh's units: a BoundaryData, a Probes, or a list of those.
        viscosity: The kinematic viscosity ν, in place of the data's own. The readings may correct it.
        force: The force f per unit mass, or "unknown". That is the default in a closed vessel. With an inlet, an
            outlet or an OpenFOAM case, the default is no force beyond gravity.
        wall_velocity: The velocity of inlets and moving walls, as for `simulate`. It takes the place of the data's `u`.
            It may be "unknown", for the whole wall or a tag, as at the edges of a camera's view.
        outflow: The tags of open walls, or a mapping from those to their pressures, as for `simulate`, or to "unknown".
            Where there are several, each has an unknown pressure by default.
        slip: The tags of free-slip or symmetry walls, where u·n = 0 and the tangential stress is zero.
        axis: The tag of the axis, if the 2D mesh is a meridian plane of an axisymmetric flow without swirl.

    Raises:
        InputError: An argument cannot be used, or there is no viscosity.
    """

    @entry_point
    def __init__(
        self,
        mesh: fd.MeshGeometry,
        data: Sets,
        *,
        viscosity: float | None = None,
        force: Any = None,
        wall_velocity: Any = None,
        outflow: int | str | Iterable[int | str] = (),
        slip: int | str | Iterable[int | str] = (),
        axis: int | str | Iterable[int | str] = (),
    ) -> None:
        check_mesh(mesh)
        self.mesh, self.data, self._given_viscosity = mesh, joined(data, mesh), viscosity
        data = self.data
        if viscosity is None and data.viscosity is None:
            held = "differing ones" if _holds_viscosity(data) else "none"
            raise InputError(f"the viscosity is missing: the data hold {held}, and none was given")
        with together(mesh.comm):  # or the other ranks would go on, and wait in the next collective call
            self.viscosity = real_number("viscosity", data.viscosity if viscosity is None else viscosity, above=0)
        measured = data.u is not None and bool(np.nan_to_num(data.u).any())
        window = data.times[0], data.times[-1]
        self.conditions = Conditions.of(mesh, wall_velocity, outflow, slip, measured, window, axis)
        if isinstance(force, str) and force != UNKNOWN:
            raise InputError(f'force must be a vector field or "{UNKNOWN}", not {force!r:.60}')
        #: The argument, with any field as UFL.
        self.given_force = force if force is None or isinstance(force, str) else vector_expression("force", force, mesh)
        #: The force that moves the fluid, or None if it is unknown.
        self.force = None if isinstance(force, str) else self.given_force
        if force is None and (self.openings or patches_of(mesh)):
            self.force = vector_expression("force", np.zeros(mesh.geometric_dimension), mesh)

    @cached_property
    def openings(self) -> list[int | str]:
        """List the tags of the walls that fluid crosses."""
        conditions = self.conditions
        if conditions.outflow or conditions.unknown_walls or not conditions.velocity:
            return [*conditions.velocity, *conditions.outflow]
        walls = conditions.constraints(fd.VectorFunctionSpace(self.mesh, "CG", 2), *self.data.times[[0, -1]])
        return [*conditions.velocity] if walls.inlets() else []

    def with_data(self, data: Sets) -> InverseProblem:
        """Return the same problem with other readings.

        Args:
            data: The readings. Their own viscosity counts, unless one was given to this problem.

        Returns:
            A new problem.
        """
        viscosity, data = self._given_viscosity, joined(data, self.mesh)
        if viscosity is None and not _holds_viscosity(data):
            viscosity = self.viscosity
        other = InverseProblem(
            self.mesh, data, viscosity=viscosity, force=self.given_force, wall_velocity=self.conditions
        )
        other._given_viscosity = self._given_viscosity
        return other


def _holds_viscosity(data: BoundaryData) -> bool:
    return any(one.viscosity is not None for one in sets_of(data))
