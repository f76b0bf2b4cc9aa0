"""The inverse solver, and the one call that builds and runs it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from fdcarleman.errors import ConvergenceError, Interrupted
from fdcarleman.inverse.conversion import in_users_units
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.settings import TABLE, checked, described
from fdcarleman.inverse.stages import Stages
from fdcarleman.inverse.verdict import judge
from fdcarleman.inverse.working_mesh import WorkingMesh
from fdcarleman.observe.record import Sets, up_to
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import warn
from fdcarleman.runtime.options import unused_messages


class InverseSolver:
    """Solves an `InverseProblem`, and then further data sets with the same factorisation and weights.

    Args:
        problem: The mesh, the first data set, and what is known of the fluid.
        solver_parameters: PETSc options, as for `reconstruct`.
        options_prefix: The start of those options' names on the command line.
        **settings: Any of those that `reconstruct` lists.

    Raises:
        InputError: A setting is unknown, or out of its range.
    """

    def __init__(
        self,
        problem: InverseProblem,
        *,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "fdc_",
        **settings: Any,
    ) -> None:
        self.problem = problem
        self._options = SolverOptions(options_prefix, solver_parameters)
        self._given = checked(settings)
        self._working: WorkingMesh | None = None

    @PETSc.Log.EventDecorator("fdc_reconstruct")
    @entry_point
    def solve(self, data: Sets | None = None, *, initial_guess: Any = None) -> Reconstruction:
        """Reconstruct the flow.

        Args:
            data: The readings; by default the problem's own.
            initial_guess: A velocity field, held for all time, or an earlier result. The default is rest.

        Returns:
            The recovered flow.

        Raises:
            InputError: The data or the guess cannot be used, or the problem will not fit in memory.
            ConvergenceError: The iteration failed, or a linear solve did.
        """
        problem = self.problem if data is None else self.problem.with_data(data)
        if "until" in self._given:
            problem = problem.with_data(up_to(problem.data, self._given["until"]))
        if self._working is None or not self._working.suits(problem):
            self._working = WorkingMesh(problem, self._given)
            self._stages = Stages({**self._given, "working_mesh": False}, self._options)
        working = self._working
        estimate = self._stages.solve(working.posed(problem), working.guess(initial_guess))
        fit = judge(estimate)
        estimate.warnings += unused_messages(self._options.unused())
        result = working.returned(in_users_units(estimate, fit), problem)
        for message in result.warnings:
            warn(problem.mesh.comm, message)
        if estimate.rest and estimate.rest.is_interrupted:
            raise Interrupted(result)
        if estimate.failure:
            raise ConvergenceError(estimate.failure, result.history, result)
        return result


def reconstruct(
    mesh: fd.MeshGeometry,
    data: Sets,
    *,
    viscosity: float | None = None,
    force: Any = None,
    wall_velocity: Any = None,
    outflow: int | str | Iterable[int | str] = (),
    slip: int | str | Iterable[int | str] = (),
    initial_guess: Any = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "fdc_",
    **settings: Any,
) -> Reconstruction:
    """Recover the velocity and pressure at the first reading, and through the window, from the readings.

    No setting is needed. Under MPI, every rank makes the call with the same data.

    Args:
        mesh: The domain, from `load_mesh` or from Firedrake.
        data: The readings, in the mesh's units: a BoundaryData, a Probes, or a list of those, each with its own times.
        viscosity: The kinematic viscosity, in place of the data's own. The data may correct it.
        force: The steady force per unit mass, when it is known: UFL, a Function or a tuple.
        wall_velocity: The velocity of inlets and moving walls, as for `simulate`, in place of the data's `u`.
        outflow: The tags of open walls.
        slip: The tags of free-slip or symmetry walls.
        initial_guess: A velocity field, held for all time, or an earlier result. The default is rest.
        solver_parameters: PETSc options. A key that starts with a solver's name, such as "velocity_", goes to that
            solver, and any other to both least-squares steps.
        options_prefix: The start of those options' names on the command line.
        {settings}

    Returns:
        The recovered flow. Its `warnings`, which are also raised as ReconstructionWarning, say if it is in doubt.

    Raises:
        InputError: The mesh, the data or a setting cannot be used, or the problem will not fit in memory.
        ConvergenceError: The iteration failed, or a linear solve did.
    """
    problem = InverseProblem(
        mesh, data, viscosity=viscosity, force=force, wall_velocity=wall_velocity, outflow=outflow, slip=slip
    )
    solver = InverseSolver(problem, solver_parameters=solver_parameters, options_prefix=options_prefix, **settings)
    return solver.solve(initial_guess=initial_guess)


def _with_settings(docstring: str) -> str:
    before = docstring.partition("{settings}")[0]
    indent = before[before.rfind("\n") + 1 :]
    entries = (
        textwrap.fill(f"{name}: {described(name)}.", 116, initial_indent=indent, subsequent_indent=indent + "    ")
        for name in TABLE
    )
    return docstring.replace(indent + "{settings}", "\n".join(entries))


reconstruct.__doc__ = _with_settings(reconstruct.__doc__ or "")
