"""A disturbed stream past a cylinder, in the channel of Schäfer and Turek's benchmark.

The fluid enters on the left, leaves freely on the right, and is at rest on the other walls:

    u = (4U y (H − y) / H², 0) at x = 0,    ν ∂u/∂n − p n = 0 at x = 2.2,    U = 0.3,    H = 0.41.

The sensors line the inlet and the outlet too, and read u as well. The reconstruction takes its wall velocity from
them, so it need not know which wall is which.

With ν = 0.01 the cylinder's Reynolds number, mean speed · diameter / ν, is 2. vortex_street.py has a faster flow,
and no sensors on the inlet or the outlet.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import vortex_flow

with examples.command_line(__doc__, mesh=False) as args:
    mesh = examples.mesh("channel")
    degree, steps = (4, 200) if args.quick else (3, None)  # the reconstruction has another degree in either case

    U, H, nu = 0.3, 0.41, 0.01
    _, y = fd.SpatialCoordinate(mesh)
    inflow = fd.as_vector([4 * U * y * (H - y) / H**2, 0])
    channel = {"viscosity": nu, "wall_velocity": {1: inflow}, "outflow": [2], "degree": degree}

    # Let the stream settle around the cylinder, and then disturb it.
    developed = fdc.simulate(mesh, inflow, final_time=2.0, steps=100, **channel).final_velocity
    u0 = developed + 0.1 * vortex_flow(mesh, degree=degree)
    truth = fdc.simulate(mesh, u0, times=np.linspace(0, 4, 2001), steps=steps, sensors=240, noise=0.1, **channel)

    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
