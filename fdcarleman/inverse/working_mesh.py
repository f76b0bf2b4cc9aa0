"""A problem is first solved on a coarse mesh, which is refined where the flow's measured error calls for it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import firedrake as fd
import numpy as np

from fdcarleman.flow.case import case_caveats
from fdcarleman.inverse.result import Reconstruction, carried_to, solution_of, with_solution
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.functions import interpolated, lagrange_space, vector_expression, vector_integral
from fdcarleman.mesh.meshing.surface import MeshingError
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.given import check_same_domain
from fdcarleman.mesh.working.inputs import Inputs
from fdcarleman.mesh.working.mesh import FEW_CELLS, cell_count, simplex_count, working_mesh
from fdcarleman.problem.element_error import ElementError
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.problem.resolution import refinement
from fdcarleman.runtime.log import log

T = TypeVar("T")
# A fit begins again on better elements no more often than this.
MOST_REFINEMENTS = 2
# The working mesh may miss this share of a given force.
FORCE_ERROR = 0.1


class Refined(Exception):
    """The working mesh or the degree has changed under a fit."""


class WorkingMesh:
    """This chooses the mesh to solve on, moves problems onto it, and brings their results back to the user's mesh."""

    def __init__(self, problem: InverseProblem, given: Mapping[str, Any]) -> None:
        self._own, self._sensors = problem.mesh, problem.data.points
        self._may_remesh = given.get("working_mesh", "auto") in ("auto", True)
        self._may_refine = "degree" not in given
        #: The degree that a measured error has called for, if any, and how often the elements have been changed.
        self.degree: int | None = None
        self.refinements = 0
        self._use(*self._chosen(given))

    def fitted(self, problem: InverseProblem, fit: Callable[[Experiment], T]) -> T:
        """Return the fit of a problem on this mesh. It begins again whenever the elements are refined."""
        while True:
            experiment = Experiment.of(self.posed(problem))
            with suppress(Refined):
                return fit(replace(experiment, check_elements=self.check) if self._may_refine else experiment)

    def check(self, error: ElementError, sensors: Sensors, degree: int) -> None:
        """Judge the elements by a flow's measured error, if `degree` is to be their last.

        Raises:
            Refined: Other elements have been chosen, and the fit must begin again.
        """
        comm, length = self._own.comm, Wall(self.mesh).length
        log(comm, f"the elements' error at degree {degree} is about {error.at(degree):.1%}")
        better = refinement(error, sensors, degree, self._may_remesh)
        if better is None or self.refinements >= MOST_REFINEMENTS:
            return
        if better.factors is not None:
            finer = error.sources(better.factors)
            finer[:, :-1] = np.mean(bounding_box(self.mesh), axis=0) + length * finer[:, :-1]
            try:
                made = working_mesh(self._own, self._sensors, finer, better.cells)
            except MeshingError as failure:
                log(comm, f"the mesh cannot be refined where the flow needs it: {failure}")
                self._may_remesh = False
                return self.check(error, sensors, degree)
            self._use(made, f"the flow had an error of {error.at(degree):.1%} on {len(error.volumes)} other cells")
        self.degree, self.refinements = better.degree, self.refinements + 1
        raise Refined

    def _use(self, mesh: fd.MeshGeometry, reason: str) -> None:
        self.mesh, self._reason, self._inputs, self._displays = mesh, reason, Inputs(mesh), dict[int, Display]()
        if mesh is not self._own:
            log(mesh.comm, f"solving on a working mesh of {cell_count(mesh)} cells: {reason}")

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
            result.warnings += _force_warnings(problem.given_force, result)
        result.warnings += case_caveats(self._own, result.warnings)
        result.settings |= {
            "working_mesh": is_working,
            "working_mesh_reason": self._reason,
            "working_mesh_cells": cell_count(self.mesh),
            "field_degree": self._displays[degree].degree if is_working else degree,
        }
        return result

    def _chosen(self, given: Mapping[str, Any]) -> tuple[fd.MeshGeometry, str]:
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
        try:
            made = working_mesh(own, self._sensors)
        except MeshingError as error:
            log(own.comm, f"solving on the given mesh, with no working mesh: {error}", logging.WARNING)
            return own, str(error)
        return made, f"the given mesh has {cell_count(own)} cells, and the readings need far fewer"


def _force_warnings(force: Any, result: Reconstruction) -> list[str]:
    """Warn of a force in a spot or a thin layer, which falls between the working mesh's nodes."""
    if force is None or isinstance(force, str):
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
