"""Time and memory of each feature, on a job of the usual size and on one ten times as large: docs/results.md.

    python benchmarks/scaling.py [JOB ...]

The readings are exact solutions with 1% noise, in CSV files. Each job has a process of its own, and is then run again
through the command. Run it twice if the kernels have yet to be compiled.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ENVIRONMENT = dict(os.environ)  # before MPI adds the variables that would confuse a further process

import meshio  # noqa: E402
import numpy as np  # noqa: E402
from common import fdc, flows, peak_gigabytes, row, table  # noqa: E402

STREAM = {"wall_velocity": {1: fdc.Inflow()}, "outflow": 2}, "--inflow 1 --outflow 2"


def noisy(values):
    return values + 0.01 * values.std() * np.random.default_rng(0).normal(size=values.shape)


def rectangle(along, across, width, height, corner=0.0):
    """Its sides have the tags 1 to 4: left, right, bottom and top."""
    points = corner + np.mgrid[0 : width : (along + 1) * 1j, 0 : height : (across + 1) * 1j].reshape(2, -1).T
    n = np.arange(len(points)).reshape(along + 1, -1)
    cells = np.r_[np.dstack([n[:-1, :-1], n[1:, :-1], n[1:, 1:]]), np.dstack([n[:-1, :-1], n[1:, 1:], n[:-1, 1:]])]
    blocks = [("line", np.c_[side[:-1], side[1:]]) for side in (n[0], n[-1], n[:, 0], n[:, -1])]
    blocks.append(("triangle", cells.reshape(-1, 3)))
    tags = [np.full(len(block), k + 1) for k, (_, block) in enumerate(blocks)]
    return meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})


def pipe(size):
    """A steady pipe with 12 taps and 2,000 cells."""
    x, across = np.linspace(0.5, 9.5, 12 * size), round(10 * size**0.5)
    data = fdc.BoundaryData(None, np.c_[x, 0 * x + 1], p=noisy(0.08 * (10 - x)), viscosity=0.02)
    return rectangle(10 * across, across, 10, 1), data, STREAM[0] | {"axis": 3}, STREAM[1] + " --axis 3"


def record(size):
    """Four periods of a slowly pulsing channel, with 8 taps and 2,000 readings."""
    x, t = np.linspace(0.3, 3.7, 8), np.linspace(0, 8 * size, 2000 * size)
    p = noisy(np.outer(4 + 2 * np.sin(np.pi * t), 4 - x))
    return rectangle(8, 3, 4, 1), fdc.BoundaryData(t, np.c_[x, np.arange(8) % 2], p=p, viscosity=0.5), *STREAM


def piv(size):
    """Kovasznay's flow in a field of view, with 10,000 vectors."""
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 10_000 * size))
    rate = 20 - np.hypot(20, 2 * np.pi)
    u = np.exp(rate * x) * np.array([-np.cos(2 * np.pi * y), rate / (2 * np.pi) * np.sin(2 * np.pi * y)])
    data = fdc.Probes(None, np.c_[x, y], noisy(u.T + [1, 0]), viscosity=1 / 40)
    return rectangle(6, 6, 1, 1), data, {"wall_velocity": "unknown"}, "--unknown-wall"


def frames(size):
    """A cellular flow that decays between slip walls, in 50 frames of 1,000 vectors."""
    (x, y), t = np.pi * np.random.default_rng(0).uniform(0, 1, (2, 1000 * size)), np.linspace(0, 2, 50)
    u = np.multiply.outer(np.exp(-0.2 * t), np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
    data = fdc.Probes(t, np.c_[x, y], noisy(u), viscosity=0.1)
    return rectangle(6, 6, np.pi, np.pi), data, {"slip": (1, 2, 3, 4)}, "--slip 1 2 3 4"


def tank(size):
    """Test 2 on a mesh of 10,000 cells."""
    across = round(71 * size**0.5)
    return rectangle(across, across, 2, 2, -1.0), flows.data("test2"), {}, ""


JOBS = {job.__name__: job for job in (pipe, record, piv, frames, tank)}
STAGES = "read", "reconstruct", "wall shear", "save", "load", "tables and figures"


def measure(name, size):
    mesh, data, given, flags = JOBS[name](int(size))
    mesh.write("mesh.msh", "gmsh22")
    data.save("readings.csv")
    clock = [time.perf_counter()]

    def lap(value):
        clock.append(time.perf_counter())
        return value

    mesh, data = lap((fdc.load_mesh("mesh.msh"), type(data).load("readings.csv")))
    result = lap(fdc.reconstruct(mesh, data, **given))
    lap(result.wall_shear_stress(times=np.unique(np.linspace(*result.window, 10))))
    lap(fdc.save_result(result, "result.h5"))
    lap(fdc.load_result("result.h5"))
    lap(fdc.write_output(result, "python"))
    command = [sys.executable, "-m", "fdcarleman", "reconstruct", "mesh.msh", "readings.csv", "--out", "command"]
    lap(subprocess.run(command + flags.split(), env=ENVIRONMENT, check=True, stdout=subprocess.DEVNULL))
    row(name, f"× {size}", *(f"{seconds:.1f}" for seconds in np.diff(clock)), f"{peak_gigabytes():.1f}")


def main(*names):
    table("job", "size", *STAGES, "the command", "GB")
    for name in names or JOBS:
        for size in ("1", "10"):
            with tempfile.TemporaryDirectory() as folder:
                command = [sys.executable, Path(__file__).resolve(), "--measure", name, size]
                subprocess.run(command, env=ENVIRONMENT, cwd=folder, check=True)


if __name__ == "__main__":
    measure(*sys.argv[2:]) if "--measure" in sys.argv else main(*sys.argv[1:])
