"""The inverse problem: a domain, readings on its wall or inside it, and what is known of the fluid."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import real_number
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import BoundaryValueProblem, Conditions
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.functions import vector_expression
from fdcarleman.observe.record import Sets, joined, sets_of
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.failure import together


class InverseProblem(BoundaryValueProblem):
    """Find u and p through the record, where ∂u/∂t + (u·∇)u − νΔu + ∇p = f, div u = 0 and f is steady.

    Args:
        mesh: The domain, from `load_mesh` or from Firedrake.
        data: The readings, in the mesh's units: a BoundaryData, a Probes, or a list of those.
        viscosity: The kinematic viscosity ν, in place of the data's own. The readings may correct it.
        force: The force f per unit mass, only when it is known.
        wall_velocity: The velocity of inlets and moving walls, as for `simulate`. It takes the place of the data's `u`.
        outflow: The tags of open walls, where ν ∂u/∂n − p n = 0.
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
        self.force = None if force is None else vector_expression("force", force, mesh)
        measured = data.u is not None and bool(np.nan_to_num(data.u).any())
        window = data.times[0], data.times[-1]
        self.conditions = Conditions.of(mesh, wall_velocity, outflow, slip, measured, window, axis)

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
        other = InverseProblem(self.mesh, data, viscosity=viscosity, force=self.force, wall_velocity=self.conditions)
        other._given_viscosity = self._given_viscosity
        return other


def _holds_viscosity(data: BoundaryData) -> bool:
    return any(one.viscosity is not None for one in sets_of(data))
