"""The one call that builds and runs the forward solver."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from fdcarleman.data.labels.quantities import QUANTITIES
from fdcarleman.errors import InputError
from fdcarleman.flow.problem import ForwardProblem
from fdcarleman.flow.recording import Simulation
from fdcarleman.flow.solver import ForwardSolver, reading_times


def simulate(
    mesh: fd.MeshGeometry,
    initial_velocity: Any,
    *,
    viscosity: float,
    final_time: float | None = None,
    force: Any = None,
    sensors: ArrayLike | int | None = None,
    steps: int | None = None,
    times: ArrayLike | None = None,
    keep: ArrayLike = (),
    degree: int | None = None,
    wall_velocity: Any = None,
    outflow: int | str | Iterable[int | str] = (),
    slip: int | str | Iterable[int | str] = (),
    axis: int | str | Iterable[int | str] = (),
    noise: float = 0.0,
    seed: int = 0,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "fdc_forward_",
    quantities: str | Iterable[str] = QUANTITIES,
    probes: ArrayLike | None = None,
) -> Simulation:
    """Solve the Navier-Stokes equations from `initial_velocity`, and record the readings on the wall.

    Args:
        mesh: The domain, from `load_mesh` or from Firedrake.
        initial_velocity: UFL, a sequence of components, or a Function, which may be on another mesh.
        viscosity: The kinematic viscosity.
        final_time: The clock time at which the run ends; by default the last of `times`.
        force: The steady force per unit mass, in the same forms as the velocity.
        wall_velocity: A field, or a function of t that returns one, for the whole wall; or a mapping from tags to
            those, or to an `Inflow`. Every other wall is at rest.
        outflow: The tags of open walls, where ν ∂u/∂n − p n = −P n. P is 0, unless a mapping gives it for each tag: a
            kinematic pressure, a pair (times, values) or a function of t.
        slip: The tags of free-slip or symmetry walls, where u·n = 0 and the tangential stress is zero.
        axis: The tag of the axis, if the 2D mesh is a meridian plane of an axisymmetric flow without swirl.
        sensors: An (m, d) array of points on the wall, or a count to spread evenly: 120 in 2D, and 600 in 3D.
        probes: An (m, d) array of points inside the fluid, at which the velocity and the pressure are read too.
        times: Increasing reading times, the first of which is the start. By default every step is read, from 0.
        keep: Times at which to keep the fields, beside the window's ends.
        noise: Each reading of du_dn, p and dp_dn, and of the probes, is times its own factor, uniform in 1 ± noise.
        seed: The seed of the random noise.
        quantities: What the sensors read, among "du_dn", "p" and "dp_dn", with at least one of the first two.
            They also read u unless the whole wall is solid and at rest.
        degree: The velocity's degree, from 2 to 12. By default it is 4, or less on a large mesh.
        steps: The number of equal time steps. By default, enough to follow the flow and to keep it stable.
        solver_parameters: PETSc options for the linear solves. The command line wins.
        options_prefix: The start of those options' names on the command line.

    Returns:
        The readings, in `data` and `probes`, and the fields at the kept times.

    Raises:
        InputError: An argument cannot be used, or the run is beyond the limits in docs/experiment.md.
        ConvergenceError: The flow blew up, or a linear solve failed.
    """
    start = 0.0
    if times is not None:
        times = reading_times(times)
        start, final_time = times[0], times[-1] if final_time is None else final_time
    if final_time is None:
        raise InputError("give final_time, or the reading times")
    with PETSc.Log.Event("fdc_forward"):
        problem = ForwardProblem(
            mesh,
            initial_velocity,
            viscosity=viscosity,
            final_time=final_time,
            start_time=start,
            force=force,
            wall_velocity=wall_velocity,
            outflow=outflow,
            slip=slip,
            axis=axis,
        )
        solver = ForwardSolver(
            problem, degree=degree, steps=steps, solver_parameters=solver_parameters, options_prefix=options_prefix
        )
        return solver.solve(
            sensors=sensors, times=times, keep=keep, noise=noise, seed=seed, quantities=quantities, probes=probes
        )
