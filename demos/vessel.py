"""A swirl dying away in a curved vessel: a quarter of a torus, closed at both ends.

The tube has a radius of 1, and bends around the z axis at a distance of 2. The fluid starts as

    u₀ = curl(ψ a),    ψ = (1 − s²)² sin²(2θ),

where s is the distance from the centre line, θ the angle along the bend, and a a fixed direction. Since ψ has a double
zero on the wall, the fluid is at rest there.

The mesh has about 9,000 straight tetrahedra. The solver makes its own coarse and curved working mesh from their wall,
and returns the fields on the given mesh. meshes.png shows both. This demo needs Gmsh.
"""

import tempfile
from pathlib import Path

import firedrake as fd
import gmsh
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples


def vessel(size, order):
    with tempfile.TemporaryDirectory() as folder:
        path = fd.COMM_WORLD.bcast(Path(folder, "vessel.msh"))
        if fd.COMM_WORLD.rank == 0:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.model.occ.addTorus(0, 0, 0, 2, 1, angle=np.pi / 2)
            gmsh.model.occ.synchronize()
            gmsh.option.setNumber("Mesh.MeshSizeMax", size)
            gmsh.model.mesh.generate(3)
            gmsh.model.mesh.setOrder(order)
            gmsh.write(str(path))
            gmsh.finalize()
        return fdc.load_mesh(path)


with examples.command_line(__doc__, mesh=False, quick={"degree": 2, "modes": 60, "time_vectors": 7}) as args:
    # The readings come from a third mesh, whose cells are curved.
    mesh, curved = vessel(0.3 if args.quick else 0.17, order=1), vessel(0.6 if args.quick else 0.4, order=2)

    x, y, z = fd.SpatialCoordinate(curved)
    radius = fd.sqrt(x**2 + y**2)
    psi = (1 - (radius - 2) ** 2 - z**2) ** 2 * (2 * x * y / radius**2) ** 2
    u0 = 0.5 * fd.curl(psi * fd.as_vector([-0.5, 0.7, 1]))
    times, steps = np.linspace(0, 0.4, 1001), 60 if args.quick else 200
    truth = fdc.simulate(curved, u0, viscosity=1.0, times=times, degree=3, steps=steps, noise=0.1)

    result = fdc.reconstruct(mesh, truth.data, working_mesh=True, **args.settings)
    summary = fdc.write_output(result, args.out, truth=truth, deviations=not args.quick)
    examples.report(summary, args.out)
