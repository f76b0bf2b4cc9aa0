"""The paper's Test 1: one vortex in the square (−1, 1)², stirred by an unknown force.

The flow is at rest on the wall, and solves

    ∂u/∂t + (u·∇)u − νΔu + ∇p = f,    div u = 0,    0 < t < 0.4,    ν = 1.

Sensors on the wall read ∂u/∂n, p and ∂p/∂n, each with 10% noise. We seek u and p at t = 0.

Expanding u and p in a basis of time leaves an elliptic system for their coefficients, with both values and
normal derivatives on the wall. It is solved by least squares with the convection frozen at the last iterate,
until that settles. The force is steady, so --method paper removes it by differentiating in time. The default
method takes the smallest force that explains the readings.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import paper_case

with examples.command_line(__doc__, method=True) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("square")
    paper_case("test1", mesh)  # refuses any domain but the square, on whose wall alone the flow is at rest
    fine = examples.mesh("square_fine")

    x, y = fd.SpatialCoordinate(fine)
    # A curl is divergence-free, and the cutoff's double zero brings it to rest on the wall.
    cutoff = (1 - x**2) ** 2 * (1 - y**2) ** 2
    psi = cutoff * fd.exp(-(x**2 + y**2) / 0.12)
    phi = cutoff * fd.exp(-((x - 0.05) ** 2 + (y + 0.05) ** 2) / 0.08)
    u0 = fd.curl(psi) / 2.77774  # the divisors make the largest component 1
    f = fd.curl(phi) / 3.25930

    times = np.linspace(0, 0.4, 4001)
    steps = 200 if args.quick else None
    truth = fdc.simulate(fine, u0, viscosity=1.0, force=f, times=times, noise=0.1, steps=steps)

    # The reconstruction has another mesh, and is told neither u₀ nor f.
    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
