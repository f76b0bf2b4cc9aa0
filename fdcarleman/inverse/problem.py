"""The inverse problem: a domain, readings on its wall, and what is known of the fluid."""

from __future__ import annotations

from typing import Any

import firedrake as fd

from fdcarleman.checks import real_number
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.fields.expressions import vector_expression
from fdcarleman.mesh.check import check_mesh
from fdcarleman.runtime.entry import entry_point


class InverseProblem:
    """Find u and p at the first reading, where ∂u/∂t + (u·∇)u − μΔu + ∇p = f, div u = 0 and f is steady.

    `viscosity` takes the place of the data's own. `force` is given only when f is known.
    """

    @entry_point
    def __init__(
        self, mesh: fd.MeshGeometry, data: BoundaryData, *, viscosity: float | None = None, force: Any = None
    ) -> None:
        check_mesh(mesh)
        if not isinstance(data, BoundaryData):
            raise InputError(f"the data must be a BoundaryData, not a {type(data).__name__}; see BoundaryData.load")
        if viscosity is None and data.viscosity is None:
            raise InputError("the viscosity is missing: the data hold none, and none was given")
        self.mesh, self.data, self._given_viscosity = mesh, data, viscosity
        self.viscosity = real_number("viscosity", data.viscosity if viscosity is None else viscosity, above=0)
        self.force = None if force is None else vector_expression("force", force, mesh)

    def with_data(self, data: BoundaryData) -> InverseProblem:
        """The same problem with other readings, whose own viscosity counts unless one was given here."""
        viscosity = self._given_viscosity
        if viscosity is None and isinstance(data, BoundaryData) and data.viscosity is None:
            viscosity = self.viscosity
        other = InverseProblem(self.mesh, data, viscosity=viscosity, force=self.force)
        other._given_viscosity = self._given_viscosity
        return other
