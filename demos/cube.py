"""A tilted vortex in the cube (−1, 1)³, read by 600 sensors on its faces.

The equations, the forms and the calls are those of two dimensions. The stream function becomes a vector potential,

    u₀ = ½ curl(ψ a) = ½ ∇ψ × a,

so the fluid circles the axis a along the level surfaces of ψ. Since ψ has a double zero on each face, it is at
rest there. The figures show slices through the middle of the cube.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples

# The smoother's Stokes modes take most of the time in 3D, and the paper's method has none.
with examples.command_line(__doc__, mesh=False, quick={"method": "paper", "modes": None, "time_vectors": 7}) as args:
    mesh = examples.mesh("cube")
    cells, steps = (5, 100) if args.quick else (6, 400)
    fine = fd.BoxMesh(cells, cells, cells, 2, 2, 2)
    fine.coordinates.dat.data[:] -= 1

    x, y, z = fd.SpatialCoordinate(fine)
    cutoff = ((1 - x**2) * (1 - y**2) * (1 - z**2)) ** 2
    psi = cutoff * fd.exp(-((x - 0.1) ** 2 + (y + 0.1) ** 2 + z**2) / 0.5)
    u0 = 0.5 * fd.curl(psi * fd.as_vector([0.5, 0.7, 1]))
    truth = fdc.simulate(fine, u0, viscosity=1.0, times=np.linspace(0, 0.4, 2001), degree=3, steps=steps, noise=0.1)

    result = fdc.reconstruct(mesh, truth.data, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
