"""A pulse of flow past a cylinder, whose inflow is not given: the velocity throughout, and the drag and lift.

This is case 2D-3 of Schäfer and Turek's benchmark. The fluid starts from rest, with ν = 0.001, and the parabolic inflow
peaks at 1.5 sin(πt/8), which the solver is not told. Vortices are shed from about t = 4.

The readings are OpenFOAM's, over eight seconds: the shear and the pressure at 48 places on the channel's walls and 16
on the cylinder, here with 2% noise. See flux_and_force.png for the flow rate and the force on the cylinder, and
flow.gif for the flow. V. John (2004) has 2.951 and 0.478 for the largest coefficients of drag and lift.
"""

import numpy as np

import fdcarleman as fdc
from fdcarleman import examples

with examples.command_line(__doc__, quick={"modes": 20, "until": 2.0}) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("channel")
    readings, _ = examples.flow("pulse")

    walls = {"wall_velocity": {"inflow": fdc.Inflow("developed")}, "outflow": "outflow"}
    result = fdc.reconstruct(mesh, readings.with_noise(0.02), force=(0, 0), **walls, **args.settings)

    U, D = 1.0, 0.1
    force, _ = result.wall_force("cylinder", np.linspace(*result.window, 800))
    drag, lift = 2 * force.max(axis=0) / (U**2 * D)
    summary = fdc.write_output(result, args.out, movie=not args.quick)
    if mesh.comm.rank == 0:
        print(f"the largest coefficients of drag and lift are {drag:.3f} and {lift:.3f}")
    examples.report(summary, args.out)
