"""`fdcarleman design` simulates the expected readings, chooses the sensors' places, and writes the plan."""

from __future__ import annotations

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.assimilate.background import MEMORY
from fdcarleman.cases import default_window
from fdcarleman.checks import real_number, whole_number
from fdcarleman.cli.simulate import expected_flow, expected_walls, table_of_points
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.flow import Inflow, simulate
from fdcarleman.flow.conditions import Conditions
from fdcarleman.mesh.load import load_mesh
from fdcarleman.mesh.meshing.surface import MeshingError
from fdcarleman.mesh.tags import WHOLE_WALL, wall_tags
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.placement import DEFAULT_SENSORS, wall_points
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.mesh import FEW_CELLS, simplex_count, working_mesh
from fdcarleman.observe.observation import USUAL_NOISE
from fdcarleman.output.plan import write_plan
from fdcarleman.output.staging import check_writable
from fdcarleman.planning.layout import design
from fdcarleman.runtime.log import log, percent
from fdcarleman.runtime.options import report_unused, unused_options
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank


def run(arguments: Namespace) -> None:
    comm, viscosity = fd.COMM_WORLD, real_number("--viscosity", arguments.viscosity, above=0)
    on_first_rank(comm, lambda: check_writable(arguments.out))
    noise = _stated_noise(arguments)
    mesh = load_mesh(arguments.mesh, scale=arguments.mesh_scale)
    conditions = expected_walls(arguments, mesh)
    targets = {name: getattr(arguments, name) for name in ("flow_rate", "wall_force")}
    target: Any = next(((name, tag) for name, tag in targets.items() if tag is not None), "velocity")
    wall_tags("the target", target[1] if isinstance(target, tuple) else (), mesh)
    taken, free = _places(arguments, conditions)
    whole_number("--count", arguments.count, max(len(taken), 1), len(taken) + len(free))

    if arguments.steady and conditions.is_still:
        raise InputError("--steady needs something to keep the flow going, such as --inflow")
    end, count = _duration(arguments, conditions), whole_number("--times", arguments.times, 2, 10**6)
    # A driven flow has the first half of the time to develop in.
    start = 0.0 if conditions.is_still else end / 2
    clock = np.union1d(0, np.linspace(start, end, count))
    log(comm, f"simulating the flow that is expected, to be read from t = {start:.4g} to {end:.4g}")
    points, coarse = np.r_[taken, free], mesh
    if simplex_count(mesh) > FEW_CELLS:
        with suppress(MeshingError):
            coarse = working_mesh(mesh, points)
    flow = expected_flow(arguments, conditions if coarse is mesh else conditions.on(coarse))
    data = simulate(coarse, viscosity=viscosity, times=clock, sensors=points, degree=arguments.degree, **flow).data
    rows: Any = -1 if arguments.steady else clock >= start
    series = {name: getattr(data, name)[rows] for name in arguments.quantities}
    for name, y in series.items():
        noise.setdefault(name, USUAL_NOISE * np.std(y))
        log(comm, f"planning for a noise of {noise[name]:.3g} in {name}")
    times: Any = None if arguments.steady else clock[rows]
    expected = BoundaryData(times, points, **series, viscosity=viscosity, noise=noise)

    if not arguments.known_inflow:
        unknown = {tag: replace(one, speed=None) for tag, one in conditions.velocity.items() if isinstance(one, Inflow)}
        conditions = replace(conditions, velocity=conditions.velocity | unknown)
    choices = {"target": target, "taken": range(len(taken)), "spacing": arguments.spacing}
    plan = design(mesh, expected, arguments.count, wall_velocity=conditions, **choices)
    write_plan(plan, mesh, arguments.out, target, len(taken))
    report_unused(comm, unused_options())
    for text in plan.cannot_show:
        log(comm, text)
    left = f"{arguments.count} sensors leave {percent(plan.uncertainty[-1])} of the initial velocity open"
    log(comm, f"{left}; the plan is in {arguments.out}")


def _duration(arguments: Namespace, conditions: Conditions) -> float:
    """By default the simulation ends with a table of speeds, or else when the flow has forgotten its start."""
    if arguments.final_time is not None:
        return real_number("--final-time", arguments.final_time, above=0)
    speeds = [one.speed for one in conditions.velocity.values() if isinstance(one, Inflow)]
    if ends := [speed[0][-1] for speed in speeds if isinstance(speed, tuple)]:
        return min(ends)
    travel = [MEMORY * Wall(conditions.mesh).length / abs(speed) for speed in speeds if speed]
    return min([default_window(conditions.mesh, arguments.viscosity), *travel])


def _stated_noise(arguments: Namespace) -> dict[str, Any]:
    """Return the deviations as kinematic ones. With a density they are in pascals."""
    density = 1.0 if arguments.density is None else real_number("--density", arguments.density, above=0)
    units, noise = {"p": density, "dp_dn": density, "du_dn": 1.0, "tau": density * arguments.viscosity}, {}
    for name, value in arguments.noise:
        if (quantity := "du_dn" if name == "tau" else name) not in arguments.quantities:
            raise InputError(f"--noise names {name!r}, but the --quantities are {', '.join(arguments.quantities)}")
        try:
            noise[quantity] = real_number("--noise", float(value), above=0) / units[name]
        except ValueError:
            raise InputError(f"--noise needs a number above 0 for {name}, not {value!r}") from None
    return noise


def _places(arguments: Namespace, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """Return those that are taken, and the candidates on the solid walls at rest that are not forbidden."""
    mesh, given, d = conditions.mesh, arguments.candidates, conditions.mesh.geometric_dimension

    def table(path: Path) -> np.ndarray:
        return on_every_rank(mesh.comm, lambda: table_of_points(path, d))

    free = (
        table(given) if isinstance(given, Path) else wall_points(mesh, DEFAULT_SENSORS[d] if given is None else given)
    )
    barred = [
        *wall_tags("--forbidden", arguments.forbidden, mesh),
        *(tag for tag in conditions.tags if tag != WHOLE_WALL),
    ]
    taken = table(arguments.taken) if arguments.taken else np.empty((0, d))
    is_new = ~np.any(np.all(np.isclose(free[:, None], taken, atol=0), axis=2), axis=1)
    return taken, free[is_new & ~Sensors(mesh, free).touching(map(int, barred)) if barred else is_new]
