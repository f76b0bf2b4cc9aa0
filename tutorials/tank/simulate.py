"""Make the files of the first tutorial, beside this script: the mesh, the logger's two tables and the true start.

The flow is computed on a finer mesh than the tutorial's, by the forward solver's time steps, which the reconstruction
does not share. The readings then get what a real rig would add: noise, a wrong wire, spikes and a warm day.
"""

import tempfile
from pathlib import Path

import firedrake as fd
import gmsh
import numpy as np

import fdcarleman as fdc
from fdcarleman.cases import vortex_flow

HERE = Path(__file__).parent
HALF_SIDE, RADIUS = 0.03, 0.06  # as in tank.geo
# Glycerol near 21 °C. The tutorial believes that it is at 20 °C, where the viscosity is 1.12e-3.
DENSITY, VISCOSITY = 1261, 1.04e-3
PEAK_SPEED = 0.05
STATIONS, TIMES = 48, np.linspace(0, 1.5, 301)
NOISE = 0.002  # of each quantity's peak
BACKWARDS, SPIKES = 35, [(40, 5), (120, 30), (200, 41)]  # a station's number; rows and stations' numbers
GRID = 0.004  # the spacing of the truth's samples


def mesh_tank(path, scale):
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(HERE / "tank.geo"))
    gmsh.option.setNumber("Mesh.MeshSizeFactor", scale)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()


def stations():
    """Evenly spaced points of the wall, and its tangents there, anticlockwise from the bottom left."""
    half = 2 * HALF_SIDE + np.pi * RADIUS
    along = (np.arange(STATIONS // 2) + 0.5) * 2 * half / STATIONS
    straight = np.minimum(along, 2 * HALF_SIDE)
    angle = (along - straight) / RADIUS
    points = np.c_[straight - HALF_SIDE + RADIUS * np.sin(angle), -RADIUS * np.cos(angle)]
    tangents = np.c_[np.cos(angle), np.sin(angle)]
    return np.r_[points, -points], np.r_[tangents, -tangents]


def save(name, header, columns, formats):
    np.savetxt(HERE / name, np.column_stack(columns), formats, ",", header=",".join(header), comments="")


def save_log(data, tangents):
    generator, numbers = np.random.default_rng(0), range(1, STATIONS + 1)
    clean = -DENSITY * VISCOSITY * (data.du_dn * tangents).sum(axis=-1), DENSITY * data.p
    tau, p = (y + NOISE * np.abs(y).max() * generator.normal(size=y.shape) for y in clean)
    tau[:, BACKWARDS - 1] *= -1
    for row, number in SPIKES:
        p[row, number - 1] += 25
    header = ["time [s]", *(f"{name}{number} [Pa]" for name in ("tau", "p") for number in numbers)]
    save("log.csv", header, [TIMES, tau, p], "%.3f")
    header = ["sensor", "x [mm]", "y [mm]", "direction_x", "direction_y"]
    save("positions.csv", header, [numbers, 1000 * data.points, tangents], ["%d", "%.2f", "%.2f", "%.4f", "%.4f"])


def save_truth(run, mesh):
    axis = GRID * (np.arange(-30, 30) + 0.5)
    x, y = (coordinate.ravel() for coordinate in np.meshgrid(axis, axis))
    points = np.c_[x, y][np.hypot(np.maximum(np.abs(x) - HALF_SIDE, 0), y) < 0.999 * RADIUS]
    at = fd.PointEvaluator(mesh, points).evaluate
    save(
        "truth.csv",
        ["x", "y", "u0_x", "u0_y", "p0"],
        [points, at(run.initial_velocity), at(run.initial_pressure)],
        "%.4g",
    )


if __name__ == "__main__":
    mesh_tank(HERE / "tank.msh", scale=1)
    with tempfile.TemporaryDirectory() as folder:
        mesh_tank(Path(folder, "fine.msh"), scale=0.35)
        fine = fdc.load_mesh(Path(folder, "fine.msh"))
    points, tangents = stations()
    start = PEAK_SPEED * vortex_flow(fine)
    run = fdc.simulate(fine, start, viscosity=VISCOSITY, times=TIMES, sensors=points, quantities=("du_dn", "p"))
    save_log(run.data, tangents)
    save_truth(run, fine)
