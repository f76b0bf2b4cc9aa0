"""The error, processor time and peak memory of reconstructions on fine meshes: docs/results.md.

python benchmarks/meshes.py [--own] [CASE or MESH FILE ...]

Each run has a process of its own. --own adds a run on the mesh itself, for the cases whose readings are simulated.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys

import firedrake as fd
import numpy as np
from common import OUT, ROOT, Scorer, flows, machine, peak_gigabytes, row, table

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import default_window, vortex_flow

sys.path.append(str(ROOT / "tests"))
from support import fine_meshes  # noqa: E402

# The mesh, and the reference flow. Without one, vortices are simulated on the mesh.
CASES = {
    "square-10k": (lambda: fine_meshes.square(71), "test2"),
    "square-100k": (lambda: fine_meshes.square(224), "test2"),
    "square-1m": (lambda: fine_meshes.square(708), "test2"),
    "annulus-50k": (lambda: fine_meshes.annulus(0.0115, inner=0.3), "annulus"),
    "lshape": (lambda: fine_meshes.lshape(0.05), None),
    "holes": (lambda: fine_meshes.holes(0.06), None),
    "channel": (lambda: fine_meshes.graded_channel(48, 32), None),
    "bend": (lambda: fine_meshes.bend(0.3, order=2), None),
}
READINGS, TRUTH = OUT / "meshes_readings.npz", OUT / "meshes_truth.npz"


def case(name: str) -> tuple[fd.MeshGeometry, str | None]:
    make, flow = CASES.get(name, (lambda: fdc.load_mesh(name), None))
    return make(), flow


def simulate(name: str) -> None:
    mesh, _ = case(name)
    times, degree = np.linspace(0, default_window(mesh, 1.0), 1001), examples.forward_degree(mesh)
    run = fdc.simulate(
        mesh,
        vortex_flow(mesh, degree=degree),
        viscosity=1.0,
        times=times,
        degree=degree,
        steps=400 if mesh.geometric_dimension == 2 else 150,
        noise=0.1,
    )
    OUT.mkdir(parents=True, exist_ok=True)
    run.data.save(READINGS)
    np.savez(TRUTH, values=run.initial_velocity.dat.data_ro, degree=degree)


def measure(name: str, working_mesh: str | bool) -> None:
    """The time is that of `reconstruct`, Gmsh included, and of carrying the initial state to the mesh."""
    mesh, flow = case(name)
    data = flows.data(flow) if flow else fdc.BoundaryData.load(READINGS)
    start = sum(os.times()[:4])
    result = fdc.reconstruct(mesh, data, working_mesh=working_mesh)
    velocity, pressure = result.initial_velocity, result.initial_pressure
    seconds, peak = sum(os.times()[:4]) - start, peak_gigabytes()
    if flow:
        error = Scorer(mesh, flows.truth(flow))(velocity, pressure)["u"]
    else:
        saved = np.load(TRUTH)
        truth = fd.Function(fd.VectorFunctionSpace(mesh, "CG", int(saved["degree"])), val=saved["values"])
        error = 100 * fd.norm(velocity - truth) / fd.norm(truth)
    used = result.settings
    solved = f"{used['working_mesh_cells']:,} cells" if used["working_mesh"] else "the mesh itself"
    figures = f"{error:.1f}", f"{seconds:.0f}", f"{peak:.1f}", len(result.warnings)
    row(os.path.basename(name), f"{mesh.cell_set.size:,}", solved, used["degree"], *figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--own", action="store_true")
    parser.add_argument("--step", choices=("simulate", "auto", "own"), help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step == "simulate":
        return simulate(arguments.cases[0])
    if arguments.step:
        return measure(arguments.cases[0], arguments.step == "auto" and "auto")
    print(machine())
    table("case", "cells", "solved on", "degree", "error, %", "CPU s", "peak GB", "warnings")
    for name in arguments.cases:
        is_simulated = name not in CASES or CASES[name][1] is None
        for step in ["simulate", "auto", *["own"] * arguments.own] if is_simulated else ["auto"]:
            subprocess.run([sys.executable, __file__, name, "--step", step], env=dict(os.environ), check=True)


if __name__ == "__main__":
    main()
