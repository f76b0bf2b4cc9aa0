"""Vortices in the unit disk, or on any mesh given with --mesh.

A general domain has no formula for a flow that is divergence-free and at rest on the wall. `vortex_flow` gets
one by solving Stokes' equations, driven by a few shear waves g:

    −Δv + ∇q = g,    div v = 0,    v = 0 on the wall.

The length L = d · volume / wall area, here the radius, sets the speed ν/L and the time L²/ν. The disk's slowest
flow decays as exp(−14.68 νt/L²), so after 0.4 L²/ν there is little left to read.

The readings come from a forward solve of a higher degree than the reconstruction's, and have 10% noise.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import vortex_flow

with examples.command_line(__doc__, quick={"modes": 60}) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("disk")
    degree, steps = (None, 200) if args.quick else (examples.forward_degree(mesh), None)

    nu = 1.0
    L = mesh.geometric_dimension * fd.assemble(1 * fd.dx(mesh)) / fd.assemble(1 * fd.ds(mesh))
    u0 = fd.Constant(nu / L) * vortex_flow(mesh, degree=degree)  # a Reynolds number of 1
    times = np.linspace(0, 0.4 * L**2 / nu, 2001)
    truth = fdc.simulate(mesh, u0, viscosity=nu, times=times, noise=0.1, degree=degree, steps=steps)

    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
