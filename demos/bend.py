"""A heartbeat through a bent tube, from twelve pressure taps, with the inflow unknown.

The tube is 4 mm wide and 40 mm long, and turns through a right angle. It comes as a surface with open ends, as a
vessel from a scan does, and `load_mesh` caps and fills it. The mean Reynolds number is 150, and ν = 3.5e-6 m²/s. The
readings are OpenFOAM's, over one beat of 0.8 s, here with 2% noise.

fields.png has the wall's shear stress with the taps, and the Dean vortices in sections across the tube. This demo
needs Gmsh.
"""

import tempfile
from pathlib import Path

import meshio
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples


def write_tube(path):
    """In millimetres, it runs 8 along x, turns with a radius of 8, and runs on along y."""
    s, around = np.meshgrid(np.linspace(0, 40, 101), np.arange(40) * np.pi / 20, indexing="ij")
    turn, radius = np.clip(s / 8 - 1, 0, np.pi / 2), 8 - 2 * np.cos(around)
    x, y = np.minimum(s, 8) + radius * np.sin(turn), 8 - radius * np.cos(turn) + np.maximum(s - 8 - 4 * np.pi, 0)
    a = np.arange(s.size).reshape(s.shape)
    b = np.roll(a, 1, axis=1)
    triangles = np.r_[np.dstack([a[:-1], b[:-1], a[1:]]), np.dstack([b[:-1], b[1:], a[1:]])].reshape(-1, 3)
    meshio.write_points_cells(path, np.dstack([x, y, 2 * np.sin(around)]).reshape(-1, 3), {"triangle": triangles})


with examples.command_line(__doc__, mesh=False, quick={"modes": 8, "until": 0.5, "working_mesh": True}) as args:
    with tempfile.TemporaryDirectory() as folder:
        write_tube(surface := Path(folder, "tube.stl"))
        ends = {"inlet": lambda x: x[0] < 1e-6, "outlet": lambda x: x[1] > x[1].max() - 1e-6}
        mesh = fdc.load_mesh(surface, scale=1e-3, tags=ends)
    readings, truth = examples.flow("bend150")
    taps = fdc.BoundaryData(readings.times, readings.points[1::4], p=readings.p[:, 1::4], viscosity=3.5e-6)

    walls = {"wall_velocity": {"inlet": fdc.Inflow()}, "outflow": "outlet"}
    result = fdc.reconstruct(mesh, taps.with_noise(0.02), **walls, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, times=5)
    examples.report(summary, args.out)
