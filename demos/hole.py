"""Vortices around a hole: the annulus 0.3 < r < 1, with sensors on both walls.

Nothing in the method needs a stream function or a simply connected domain. The normal points out of the fluid,
and so into the hole. The flow and its scales are as in disk.py, with L = 0.7, the width of the gap.

The cells are curved. A straight edge of length h misses a wall of radius R by h²/8R, and the reconstruction
amplifies such an error as it does noise. To see that, the readings must come from the true wall: with --mesh,
both solves share one wall, and differ only in their degree.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import vortex_flow

with examples.command_line(__doc__) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("annulus")
    degree, steps = (None, 200) if args.quick else (examples.forward_degree(mesh), None)

    nu = 1.0
    L = mesh.geometric_dimension * fd.assemble(1 * fd.dx(mesh)) / fd.assemble(1 * fd.ds(mesh))
    u0 = fd.Constant(nu / L) * vortex_flow(mesh, degree=degree)  # a Reynolds number of 1
    times = np.linspace(0, 0.4 * L**2 / nu, 2001)
    truth = fdc.simulate(mesh, u0, viscosity=nu, times=times, noise=0.1, degree=degree, steps=steps)

    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
