"""Make the files of the tutorial on an open flow, beside this script: the mesh, the logger's tables and the truth.

The flow is computed on a finer mesh than the tutorial's, by another stepper than the reconstruction uses.
"""

import tempfile
from pathlib import Path

import gmsh
import numpy as np

import fdcarleman as fdc

HERE = Path(__file__).parent
DENSITY, VISCOSITY, HEIGHT = 998, 1.0e-6, 0.5e-3
# The pump has run for 0.1 s when the logger starts.
START, TIMES = 0.1, np.linspace(0, 0.15, 301)
TAPS = [(0.3, 0), (0.5, 0.5), (0.9, 0.5), (1.3, 0.5), (1.7, 0), (1.9, 0.5), (2.3, 0), (2.7, 0.5)]  # mm
NOISE = 0.2  # Pa


def peak_speed(t):
    return 0.1 * (1 + 0.4 * np.sin(20 * np.pi * t) + 0.1 * np.cos(40 * np.pi * t))


def mesh_channel(path, scale):
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(HERE / "channel.geo"))
    gmsh.option.setNumber("Mesh.MeshSizeFactor", scale)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return fdc.load_mesh(path)


def save(name, header, columns, formats):
    np.savetxt(HERE / name, np.column_stack(columns), formats, ",", header=",".join(header), comments="")


if __name__ == "__main__":
    mesh_channel(HERE / "channel.msh", scale=1)
    with tempfile.TemporaryDirectory() as folder:
        fine = mesh_channel(Path(folder, "fine.msh"), scale=0.5)
    clock, numbers = np.linspace(0, START + TIMES[-1], 1001), range(1, len(TAPS) + 1)
    walls = {"wall_velocity": {"inlet": fdc.Inflow(speed=(clock, peak_speed(clock)))}, "outflow": "outlet"}
    readings = {"times": np.r_[0, START + TIMES], "sensors": 1e-3 * np.array(TAPS), "quantities": ("p",)}
    run = fdc.simulate(fine, (0, 0), viscosity=VISCOSITY, degree=3, **walls, **readings)
    p = DENSITY * run.data.p[1:] + NOISE * np.random.default_rng(0).normal(size=(len(TIMES), len(TAPS)))
    save("log.csv", ["time [s]", *(f"p{n} [Pa]" for n in numbers)], [TIMES, p], ["%.4f", *["%.2f"] * len(TAPS)])
    save("positions.csv", ["sensor", "x [mm]", "y [mm]"], [numbers, TAPS], "%g")
    save("flow_rate.csv", ["time [s]", "flow rate [m2/s]"], [TIMES, 2 / 3 * HEIGHT * peak_speed(START + TIMES)], "%.5g")
