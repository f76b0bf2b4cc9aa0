"""Vortices in an L-shaped domain, whose inward corner makes the flow singular.

At a distance r from a corner of 270°,

    u ~ r^a,    p ~ r^(a − 1),    where sin(3πa/2) = a, so that a = 0.544.

The velocity is not in H², which least squares by interior penalty assumes, and the readings grow without bound
towards the corner. The solver finds the corner and takes the projected residual, which needs only H¹.

The flow and its scales are as in disk.py. The readings come from a finer mesh, or with --mesh from a higher degree.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import vortex_flow

with examples.command_line(__doc__) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("lshape")
    fine = mesh if args.mesh else examples.mesh("lshape_fine")
    degree = examples.forward_degree(mesh) if args.mesh and not args.quick else None
    steps = 200 if args.quick else None

    nu = 1.0
    L = mesh.geometric_dimension * fd.assemble(1 * fd.dx(mesh)) / fd.assemble(1 * fd.ds(mesh))
    u0 = fd.Constant(nu / L) * vortex_flow(fine, degree=degree)  # a Reynolds number of 1
    times = np.linspace(0, 0.4 * L**2 / nu, 2001)
    truth = fdc.simulate(fine, u0, viscosity=nu, times=times, noise=0.1, degree=degree, steps=steps)

    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
