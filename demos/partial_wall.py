"""A square whose top wall has no sensors, with a dead sensor and dropouts on the other three.

The misfit of the readings Γ is taken over the observed part Σ of the wall alone,

    ∫_Σ |∂u/∂n − Γ|² ds,

while u = 0 still holds on all of it. Cauchy data on any open Σ determine as much as those on the whole wall, but
less stably: see where the error lies in comparison.png, and whether deviations.png foresees it.

The flow and its scales are as in disk.py. With --mesh, the unobserved part is the quarter turn above the centre.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import vortex_flow

with examples.command_line(__doc__, quick={"modes": 60}) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("square")
    fine = mesh if args.mesh else examples.mesh("square_fine")
    degree = examples.forward_degree(mesh) if args.mesh and not args.quick else None
    steps = 200 if args.quick else None

    nu = 1.0
    L = mesh.geometric_dimension * fd.assemble(1 * fd.dx(mesh)) / fd.assemble(1 * fd.ds(mesh))
    u0 = fd.Constant(nu / L) * vortex_flow(fine, degree=degree)  # a Reynolds number of 1
    times = np.linspace(0, 0.4 * L**2 / nu, 2001)
    truth = fdc.simulate(fine, u0, viscosity=nu, times=times, noise=0.1, degree=degree, steps=steps)

    data = truth.data
    x, y = (data.points - (data.points.min(axis=0) + data.points.max(axis=0)) / 2).T[:2]
    seen = y < abs(x)

    # NaN marks a missing reading.
    gaps = np.where(np.random.default_rng(0).random(data.p.shape) < 0.05, np.nan, 0.0)  # 5% drop out
    gaps[:, np.flatnonzero(seen)[10]] = np.nan  # and one sensor is dead
    partial = fdc.BoundaryData(
        times=data.times,
        points=data.points[seen],
        du_dn=(data.du_dn + gaps[..., None])[:, seen],
        p=(data.p + gaps)[:, seen],
        dp_dn=(data.dp_dn + gaps)[:, seen],
        viscosity=nu,
    )

    result = fdc.reconstruct(mesh, partial, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
