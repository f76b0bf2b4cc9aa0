"""A problem is solved on a coarse working mesh where that saves time, and otherwise on the user's own mesh."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.inverse.result import Reconstruction, carried_to, solution_of, with_solution
from fdcarleman.mesh.functions import interpolated, lagrange_space, vector_expression, vector_integral
from fdcarleman.mesh.meshing.surface import MeshingError
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.given import check_same_domain
from fdcarleman.mesh.working.inputs import Inputs
from fdcarleman.mesh.working.mesh import FEW_CELLS, cell_count, simplex_count, working_mesh
from fdcarleman.observe.record import probes_of
from fdcarleman.observe.tolerances import STRAY_SHARE
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.runtime.arrays import total
from fdcarleman.runtime.log import log

# In 2D, a flow whose wall shear exceeds the first number, in units of ν/L², gets cells smaller by the second.
FINENESS = {10: 1.25, 100: 1.5}
# The working mesh may miss this share of a given force.
FORCE_ERROR = 0.1


class WorkingMesh:
    """This chooses the mesh to solve on, moves problems onto it, and brings their results back to the user's mesh."""

    def __init__(self, problem: InverseProblem, given: Mapping[str, Any]) -> None:
        self._own, self._fineness = problem.mesh, 1.0
        self.mesh, self._reason = self._chosen(problem, given)
        self._is_made = self.mesh is not self._own and self.mesh is not given.get("working_mesh")
        self._inputs, self._displays = Inputs(self.mesh), dict[int, Display]()
        if self.mesh is not self._own:
            log(self._own.comm, f"solving on a working mesh of {cell_count(self.mesh)} cells: {self._reason}")

    def suits(self, problem: InverseProblem) -> bool:
        """Say whether the chosen mesh is fine enough for this problem's readings too."""
        return not self._is_made or _fineness(problem) <= self._fineness

    def posed(self, problem: InverseProblem) -> InverseProblem:
        if self.mesh is self._own:
            return problem
        Sensors(self._own, problem.data.points)  # a coarser wall would admit sensors that lie further off
        force = problem.given_force
        return InverseProblem(
            self.mesh,
            problem.data,
            viscosity=problem.viscosity,
            force=force if force is None or isinstance(force, str) else self._inputs.field("force", force),
            wall_velocity=problem.conditions.on(self.mesh),
        )

    def guess(self, given: Any) -> Any:
        if isinstance(given, Reconstruction):
            return carried_to(given, self.mesh)
        if given is None or self.mesh is self._own:
            return given if given is None else vector_expression("initial_guess", given, self.mesh)
        return self._inputs.field("initial_guess", given)

    def returned(self, result: Reconstruction, problem: InverseProblem) -> Reconstruction:
        """Attach the user's mesh to a result from the working mesh, and record the choice of mesh in its settings."""
        degree, is_working = result.settings["degree"], self.mesh is not self._own
        if is_working:
            if degree not in self._displays:
                self._displays[degree] = Display.of(self._own, self.mesh, degree)
            result = with_solution(result, display=self._displays[degree])
            result.warnings += _force_warnings(problem.force, result)
        result.settings |= {
            "working_mesh": is_working,
            "working_mesh_reason": self._reason,
            "working_mesh_cells": cell_count(self.mesh),
            "field_degree": self._displays[degree].degree if is_working else degree,
        }
        return result

    def _chosen(self, problem: InverseProblem, given: Mapping[str, Any]) -> tuple[fd.MeshGeometry, str]:
        own, wanted = self._own, given.get("working_mesh", "auto")
        if wanted is False or wanted is own:
            return own, "the given mesh itself was asked for"
        if isinstance(wanted, fd.MeshGeometry):
            check_same_domain(own, wanted)
            return wanted, "it was given"
        if wanted == "auto" and simplex_count(own) <= FEW_CELLS:
            return own, "the given mesh is coarse already"
        if wanted == "auto" and ("degree" in given or given.get("residual", "auto") != "auto"):
            return own, "a degree or a residual was given, and holds for the given mesh"
        self._fineness = _fineness(problem)
        try:
            made = working_mesh(
                own, self._fineness, problem.data.points, _stream(problem) if self._fineness > 1 else None
            )
        except MeshingError as error:
            log(own.comm, f"solving on the given mesh, with no working mesh: {error}", logging.WARNING)
            return own, str(error)
        finer = ", though a strong flow needs more than a weak one" if self._fineness > 1 else ""
        return made, f"the given mesh has {cell_count(own)} cells, and the readings need far fewer{finer}"


def _fineness(problem: InverseProblem) -> float:
    if problem.mesh.geometric_dimension == 3:  # no finer mesh is affordable
        return 1.0
    length = Wall(problem.mesh).length
    sizes = (values for measure in _shear_rates(problem, length) if (values := measure[np.isfinite(measure)]).any())
    shear = np.quantile(next(sizes, 0.0), 1 - STRAY_SHARE) * length**2 / problem.viscosity
    return max([1.0, *(fineness for least, fineness in FINENESS.items() if shear > least)])


def _shear_rates(problem: InverseProblem, length: float) -> Iterator[np.ndarray]:
    """Yield estimates of the wall's shear rate from each kind of reading, the most direct first."""
    data, nu = problem.data, problem.viscosity
    if data.du_dn is not None:
        yield np.abs(data.du_dn).max(axis=2)
    if data.p is not None:
        yield np.abs(np.diff(data.p, axis=1)) / nu
    for one in probes_of(data):
        if one.u is not None:  # those of a boundary layer under these speeds
            yield np.abs(one.u) ** 1.5 / np.sqrt(nu * length)


def _stream(problem: InverseProblem) -> np.ndarray | None:
    """Return the mean direction of the prescribed wall velocity, or None unless the fluid passes through the domain."""
    conditions, (start, end) = problem.conditions, problem.data.times[[0, -1]]
    if not (conditions.velocity and conditions.outflow):
        return None
    space = fd.VectorFunctionSpace(problem.mesh, "CG", 2)
    walls = conditions.with_speeds(dict.fromkeys(conditions.unknown, 1.0)).constraints(space, start, end)
    mean = total(space.comm, np.sum([walls.at(t) for t in np.linspace(start, end, 4)], axis=(0, 1)))
    # Rounding keeps the last digits, which depend on the partition, out of the mesh.
    return (mean / np.linalg.norm(mean)).round(6) if mean.any() else None


def _force_warnings(force: Any, result: Reconstruction) -> list[str]:
    """Warn of a force in a spot or a thin layer, which falls between the working mesh's nodes."""
    if force is None:
        return []
    given = interpolated("force", force, lagrange_space(result.mesh, 2, force.ufl_shape))
    whole = vector_integral(given, fd.dx)
    mean = fd.Constant(whole / fd.assemble(1 * fd.dx(domain=result.mesh)))  # gravity would swamp what drives the flow
    posed = solution_of(result).force
    sizes = [fd.assemble(fd.sqrt((f - mean) ** 2) * fd.dx(degree=k)) for f, k in ((given, 4), (posed, 12))]
    rounding = 1e-12 * (np.linalg.norm(whole) + result.viscosity**2 / Wall(result.mesh).length)
    if abs(sizes[0] - sizes[1]) <= FORCE_ERROR * sizes[0] + rounding:
        return []
    return ["the force has finer detail than the working mesh shows: give a working_mesh that resolves it, or False"]
