"""The paper's Test 3: two narrow vortices far apart, the hardest of the three.

The equations and the readings are those of paper_test1.py. Viscosity spreads a stream function exp(−r²/s) to

    s / (s + 4νt) · exp(−r² / (s + 4νt)).

With s = 0.05 the vortex forgets its width after t ≈ 0.01, when the wall has hardly felt it. Its place and
strength are thus recovered better than its peak.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import paper_case

with examples.command_line(__doc__, method=True) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("square")
    paper_case("test3", mesh)  # refuses any domain but the square, on whose wall alone the flow is at rest
    fine = examples.mesh("square_fine")

    x, y = fd.SpatialCoordinate(fine)
    upper = fd.exp(-((x + 0.45) ** 2 + (y - 0.35) ** 2) / 0.06)
    lower = fd.exp(-((x - 0.45) ** 2 + (y + 0.35) ** 2) / 0.05)
    psi = (1 - x**2) ** 2 * (1 - y**2) ** 2 * (upper - 0.85 * lower)
    u0 = fd.curl(psi) / 2.12645  # the divisor makes the largest component 1
    f_x = fd.exp(-(((x + 0.04) / 0.28) ** 2 + ((y - 0.02) / 0.32) ** 2) / 0.95)
    f_y = fd.exp(-(((x - 0.03) / 0.24) ** 2 + ((y + 0.18) / 0.30) ** 2) / 0.90)
    f = fd.as_vector([f_x, f_y])

    times = np.linspace(0, 0.4, 4001)
    steps = 200 if args.quick else None
    truth = fdc.simulate(fine, u0, viscosity=1.0, force=f, times=times, noise=0.1, steps=steps)

    # The reconstruction has another mesh, and is told neither u₀ nor f.
    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
