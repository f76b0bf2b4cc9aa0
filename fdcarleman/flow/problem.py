"""The initial-boundary value problem that the forward solver runs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import firedrake as fd

from fdcarleman.checks import real_number
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import BoundaryValueProblem, Conditions
from fdcarleman.flow.courses import is_unknown
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.functions import vector_expression
from fdcarleman.runtime.entry import entry_point


class ForwardProblem(BoundaryValueProblem):
    """∂u/∂t + (u·∇)u − νΔu + ∇p = f and div u = 0, from `initial_velocity` at `start_time` to `final_time`.

    Args:
        mesh: The domain.
        initial_velocity: A UFL vector, a Function or a sequence of components.
        viscosity: The kinematic viscosity ν.
        final_time: The clock time at which the flow ends.
        start_time: The clock time at which it starts.
        force: The steady force f per unit mass.
        wall_velocity: A mapping from tags, their names or "on_boundary" to a vector field, to a callable of t that
            returns one, or to an `Inflow`. Without a mapping it applies to the whole wall. Any other solid wall is
            at rest.
        outflow: The tags of open walls, where ν ∂u/∂n − p n = −P n. P is 0, unless a mapping gives it for each tag: a
            kinematic pressure, a pair (times, values) or a function of t.
        slip: The tags of free-slip or symmetry walls, where u·n = 0 and the tangential stress is zero.
        axis: The tag of the axis, if the 2D mesh is a meridian plane of an axisymmetric flow without swirl.

    Raises:
        InputError: An argument cannot be used.
    """

    @entry_point
    def __init__(
        self,
        mesh: fd.MeshGeometry,
        initial_velocity: Any,
        *,
        viscosity: float,
        final_time: float,
        start_time: float = 0.0,
        force: Any = None,
        wall_velocity: Any = None,
        outflow: int | str | Iterable[int | str] = (),
        slip: int | str | Iterable[int | str] = (),
        axis: int | str | Iterable[int | str] = (),
    ) -> None:
        check_mesh(mesh)
        self.mesh = mesh
        self.viscosity = real_number("viscosity", viscosity, above=0)
        self.start_time = real_number("start_time", start_time)
        self.final_time = real_number("final_time", final_time, above=self.start_time)
        self.initial_velocity = vector_expression("initial_velocity", initial_velocity, mesh)
        self.force = None if force is None else vector_expression("force", force, mesh)
        self.conditions = Conditions.of(mesh, wall_velocity, outflow, slip, axis=axis)
        if unknown := [
            *self.conditions.unknown_walls,
            *(t for t, p in self.conditions.pressures.items() if is_unknown(p)),
        ]:
            raise InputError(f"the condition on the wall {unknown[0]!r} is unknown, and a forward solve needs it")

    @property
    def duration(self) -> float:
        """The length of the window."""
        return self.final_time - self.start_time
