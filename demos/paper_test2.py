"""The paper's Test 2: two opposed vortices, under a force that is not divergence-free.

The equations and the readings are those of paper_test1.py. Here the pressure at t = 0 solves

    Δp = div f − ∇u : (∇u)ᵀ,

and most of it is the force's doing. For any q(x) that vanishes near the wall, the pressure p + q and the force
f + ∇q give the same flow and the same readings. That part of p cannot be recovered, so the pressure's error
stays well above the velocity's, even without noise.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import paper_case

with examples.command_line(__doc__, method=True) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("square")
    paper_case("test2", mesh)  # refuses any domain but the square, on whose wall alone the flow is at rest
    fine = examples.mesh("square_fine")

    x, y = fd.SpatialCoordinate(fine)
    left = fd.exp(-((x + 0.25) ** 2 + (y - 0.05) ** 2) / 0.14)
    right = fd.exp(-((x - 0.20) ** 2 + (y + 0.18) ** 2) / 0.10)
    psi = (1 - x**2) ** 2 * (1 - y**2) ** 2 * (left - 0.85 * right)
    u0 = fd.curl(psi) / 4.04337  # the divisor makes the largest component 1
    f_x = fd.exp(-(x**2 + y**2) / 0.30**2)
    f_y = fd.exp(-((x / 0.22) ** 2 + ((y + 0.20) / 0.28) ** 2))
    f = fd.as_vector([f_x, f_y])

    times = np.linspace(0, 0.4, 4001)
    steps = 200 if args.quick else None
    truth = fdc.simulate(fine, u0, viscosity=1.0, force=f, times=times, noise=0.1, steps=steps)

    # The reconstruction has another mesh, and is told neither u₀ nor f.
    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
