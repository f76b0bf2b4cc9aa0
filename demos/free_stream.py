"""A cylinder in a free stream, and its whole wake, from eight pressure taps on the cylinder.

The diameter is 1, and ν = 0.01. The stream is uniform and runs between slip walls. Its speed is 1, which the solver is
not told. The readings are OpenFOAM's, over six periods of the vortex street, here with 2% noise.

The folder has the velocity in time at a point four diameters behind the cylinder, in at_points.csv, and flow.gif.
"""

import fdcarleman as fdc
from fdcarleman import examples

with examples.command_line(__doc__, quick={"modes": 20, "until": 62.0, "working_mesh": True}) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("free_stream")
    readings, truth = examples.flow("wake100")
    taps = fdc.BoundaryData(readings.times, readings.points[::4], p=readings.p[:, ::4], viscosity=0.01)

    walls = {"wall_velocity": {"inflow": fdc.Inflow("uniform")}, "outflow": "outflow", "slip": "sides"}
    result = fdc.reconstruct(mesh, taps.with_noise(0.02), force=(0, 0), **walls, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, points=[(4.0, 0.5)], movie=not args.quick)
    examples.report(summary, args.out)
