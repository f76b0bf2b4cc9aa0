"""One beat through 3D tubes, from twelve taps with 2% noise and with the inflow unknown: docs/results.md.

python scripts/openfoam_tubes.py narrow150 out/foam     # and so on, for each flow; this needs OpenFOAM
python benchmarks/vessels.py out/foam narrow150         # one flow a run, so that the memory is its own
"""

import sys
from pathlib import Path

import numpy as np
from common import fd, fdc, peak_gigabytes, row, table, timed


def main(folder, name):
    read, true = (dict(np.load(Path(folder, f"{name}{part}.npz"))) for part in ("", "_truth"))
    is_fork = name.startswith("fork")
    mesh = fdc.load_mesh(Path(folder, name + (".stl" if is_fork else ".msh")))
    outlets, times, p = ["left", "right"] if is_fork else ["outlet"], read["times"], read["p"][:, 1::4]
    p = p + 0.02 * np.sqrt(np.mean(p**2)) * np.random.default_rng(0).normal(size=p.shape)
    data = fdc.BoundaryData(times, read["points"][1::4], p=p, viscosity=float(read["viscosity"]))
    result, seconds = timed(mesh, data, wall_velocity={"inlet": fdc.Inflow()}, outflow=outlets)

    at, weights = fd.PointEvaluator(mesh, true["points"], tolerance=0.2).evaluate, true["weights"]
    errors, covered = [], []
    for t, u in zip(true["times"].clip(*result.window), true["u"], strict=True):
        error = at(result.velocity(t)) - u
        errors.append(100 * np.sqrt(np.sum(weights @ error**2) / np.sum(weights @ u**2)))
        covered.append(np.average((abs(error) <= 2 * at(result.velocity_std(t))).all(axis=1), weights=weights))
    rate, first = -result.flow_rate("inlet", times)[0], result.flow_rate(outlets[0], times)[0]
    split = first.sum() / rate.sum() * true["flow_rate"].sum() / true["outlet"].sum() - 1

    table("flow", "cells", "first instant", "later", "flow rate", "split", "covered", "warns", "CPU s", "GB")
    row(
        name,
        result.settings["working_mesh_cells"],
        f"{errors[0]:.1f}",
        f"{min(errors[1:]):.1f} to {max(errors[1:]):.1f}",
        f"{100 * np.linalg.norm(rate - true['flow_rate']) / np.linalg.norm(true['flow_rate']):.1f}",
        f"{100 * abs(split):.1f}" * is_fork,
        f"{covered[0]:.0%}; {np.mean(covered[1:]):.0%}",
        result.warnings[0].split(":")[0] if result.warnings else "no",
        seconds,
        f"{peak_gigabytes():.1f}",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
