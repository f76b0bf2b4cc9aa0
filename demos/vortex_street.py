"""The vortex street behind a cylinder, from sensors on the solid walls alone.

This is case 2D-2 of Schäfer and Turek's benchmark, at a Reynolds number of 100:

    u = (4U y (H − y) / H², 0) at x = 0,    ν ∂u/∂n − p n = 0 at x = 2.2,    U = 1.5,    H = 0.41,    ν = 0.001.

The readings are OpenFOAM's, over one second: the shear and the pressure at 96 places on the channel's walls and 24
on the cylinder, here with 10% noise. The inlet and the outlet have no sensors, so their conditions are given.

The solver runs the flow up from those conditions, takes the instant that fits the readings best, and corrects it by
Gauss-Newton steps. vorticity.gif shows the recovered street.
"""

import firedrake as fd

import fdcarleman as fdc
from fdcarleman import examples

with examples.command_line(__doc__, quick={"modes": 40}) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("channel")
    readings, truth = examples.flow("cylinder100")

    U, H = 1.5, 0.41
    _, y = fd.SpatialCoordinate(mesh)
    inflow = fd.as_vector([4 * U * y * (H - y) / H**2, 0])
    walls = {"wall_velocity": {"inflow": inflow}, "outflow": "outflow"}

    result = fdc.reconstruct(mesh, readings.with_noise(0.1), force=(0, 0), **walls, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.draw_vorticity(result, args.out, frames=4 if args.quick else 60)
    examples.report(summary, args.out)
