"""The lid-driven cavity, just after its lid has stopped.

The box is 0.1 m wide, and its lid ran at 1 m/s and a Reynolds number of 100. The readings are OpenFOAM's: the shear
and the pressure at 120 places on the wall, here with 10% noise. Nothing is said of the force.

Carleman-Picard gives a rough flow without any starting guess. Convection is too strong for it to do better, so
Gauss-Newton steps on the time-stepped equations finish it. vorticity.gif shows the recovered vortex dying away.
"""

import fdcarleman as fdc
from fdcarleman import examples

with examples.command_line(__doc__, quick={"degree": 4, "modes": 100}) as args:
    if args.mesh:
        mesh = fdc.load_mesh(args.mesh)
    else:
        mesh = examples.mesh("square")
        mesh.coordinates.dat.data[:] = 0.05 * (mesh.coordinates.dat.data + 1)

    readings, truth = examples.flow("cavity100")
    result = fdc.reconstruct(mesh, readings.with_noise(0.1), **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.draw_vorticity(result, args.out, frames=4 if args.quick else 40, end=result.window[0] + 0.15)
    examples.report(summary, args.out)
