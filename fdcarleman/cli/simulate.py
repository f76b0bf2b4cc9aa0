"""`fdcarleman simulate` writes the readings of a simulated flow, and its true initial state."""

from __future__ import annotations

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.cases import default_window, paper_case, vortex_flow
from fdcarleman.checks import real_number, whole_number
from fdcarleman.cli.walls import given_walls
from fdcarleman.data.labels.quantities import POINTS
from fdcarleman.data.loading import naming
from fdcarleman.data.samples import SAMPLE_SUFFIXES, read_samples
from fdcarleman.data.storage import WRITERS
from fdcarleman.errors import InputError
from fdcarleman.fields.hdf5 import save_functions
from fdcarleman.files import atomic_write
from fdcarleman.flow import simulate
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.resolution import chosen_degree
from fdcarleman.flow.saddle import DIRECT, SaddleSystem, TaylorHood
from fdcarleman.mesh.load import load_mesh
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.output.staging import check_writable
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import Options, report_unused, unused_options
from fdcarleman.runtime.ranks import entered_on_first_rank, on_every_rank, on_first_rank


def run(arguments: Namespace) -> None:
    comm = fd.COMM_WORLD
    data_path, probes_path, truth_path = on_first_rank(comm, lambda: _destinations(arguments))
    count = whole_number("--times", arguments.times, 2, 10**6)
    viscosity = real_number("--viscosity", arguments.viscosity, above=0)
    mesh = load_mesh(arguments.mesh, scale=arguments.mesh_scale)
    end = default_window(mesh, viscosity) if arguments.final_time is None else arguments.final_time
    simulation = simulate(
        mesh,
        viscosity=viscosity,
        times=np.linspace(0, real_number("--final-time", end, above=0), count),
        quantities=arguments.quantities,
        probes=on_every_rank(comm, lambda: _probe_points(arguments.probes, mesh.geometric_dimension)),
        **expected_flow(arguments, expected_walls(arguments, mesh)),
        **{name: getattr(arguments, name) for name in ("sensors", "degree", "steps", "noise", "seed")},
    )
    report_unused(comm, unused_options())
    truth = {name: getattr(simulation, name) for name in ("initial_velocity", "initial_pressure", "body_force")}
    # The readings replace the earlier ones only once their truth is written too.
    with entered_on_first_rank(comm, atomic_write(data_path)) as temporary:
        on_first_rank(comm, lambda: simulation.data.save(temporary))
        save_functions(truth_path, truth)
        if (probes := simulation.probes) is not None:
            on_first_rank(comm, lambda: probes.save(probes_path))
    files = [data_path, probes_path] if arguments.probes else [data_path]
    command = ["fdcarleman", "reconstruct", arguments.mesh, *files, "--truth", truth_path, "--out", "out"]
    command += ["--mesh-scale", arguments.mesh_scale] if arguments.mesh_scale != 1 else []
    command += ["--slip", *arguments.slip] if arguments.slip else []
    command += ["--axis", *arguments.axis] if arguments.axis else []
    log(
        comm,
        f"wrote {', '.join(map(str, files))} and {truth_path}; to recover the flow:\n  {shlex.join(map(str, command))}",
    )


def table_of_points(table: Path, dimension: int) -> Any:
    with naming(table):
        return read_samples(table, {"points": POINTS}, dimension).get("points", ())


def _probe_points(words: list[str], dimension: int) -> Any:
    if len(words) == 1 and (table := Path(words[0])).suffix.lower() in SAMPLE_SUFFIXES:
        return table_of_points(table, dimension)
    try:
        return [[float(x) for x in word.split(",")] for word in words] or None
    except ValueError:
        raise InputError("--probes needs points such as 0.1,0.25, or one table with the columns x and y") from None


def _destinations(arguments: Namespace) -> tuple[Path, Path, Path]:
    """Name the files for the wall's readings, the probes' and the truth, in a folder that can be written."""
    name = f"{arguments.mesh.absolute().stem}_readings.npz"
    data = arguments.out or Path(name)
    if data.is_dir() or not data.suffix:
        data = data / name
    if data.suffix.lower() not in WRITERS:
        raise InputError(f"--out must be a folder, or a file named {' or '.join(WRITERS)}, not {str(data)!r}")
    check_writable(data.parent)
    return data, data.with_stem(f"{data.stem}_probes"), data.with_name(f"{data.stem}_truth.h5")


def expected_walls(arguments: Namespace, mesh: fd.MeshGeometry) -> Conditions:
    """Default speeds give a Reynolds number of 1 in any units."""
    return Conditions.of(mesh, **given_walls(arguments, mesh, arguments.viscosity / Wall(mesh).length))


def expected_flow(arguments: Namespace, conditions: Conditions) -> dict[str, Any]:
    """Return the initial velocity, the force and the walls."""
    mesh, natural = conditions.mesh, arguments.viscosity / Wall(conditions.mesh).length
    if arguments.case == "vortices":
        velocity, force, default = vortex_flow(mesh, degree=arguments.degree), None, natural
    else:
        case = paper_case(arguments.case, mesh)
        velocity, force, default = case.velocity, case.force, 1.0
    speed = default if arguments.peak_speed is None else real_number("--peak-speed", arguments.peak_speed)
    velocity = fd.Constant(speed) * velocity
    if conditions.velocity and conditions.outflow:
        velocity += _through_flow(conditions, chosen_degree(mesh, arguments.degree))
    return {"initial_velocity": velocity, "force": force, "wall_velocity": conditions}


def _through_flow(conditions: Conditions, degree: int) -> fd.Function:
    """Solve for the Stokes flow that the inflows drive at the start."""
    spaces, options = TaylorHood(conditions.mesh, degree, conditions.axis), Options("fdc_inflow_", DIRECT)
    walls, flow = conditions.constraints(spaces.velocity, 0, 0), fd.Function(spaces.velocity)
    stokes = SaddleSystem(
        spaces, 0.0, 1.0, walls.nodes, outflow=conditions.outflow, slip=conditions.slip, options=options
    )
    flow.dat.data_wo[:] = stokes.driven_by_wall(walls.at(0))
    return flow
