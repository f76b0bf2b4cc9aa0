"""A Carleman weight of your own, against none, on the paper's Test 2.

Both steps of the method minimise a weighted square of an equation's residual, ∫ w |residual|² dx, beside the misfit
of the readings. The paper's w falls with the distance from one point outside the domain, and the default's with the
depth below the wall. Here is a third, for the square (−1, 1)², which is least at the centre:

    w = exp(−2λ b),    b = (1 − x²)²(1 − y²)².

The bump b is flat along the wall, so the equations are held firmly in a whole layer where the readings enter.

`carleman_weight` takes any function from the mesh's SpatialCoordinate to a positive UFL scalar, and its scale does not
matter. The paper's proof of contraction is for its own weight, and says nothing of this one. With `truth`, each step's
error is in the history, which a `callback` may read as the iteration goes.

Both runs use the paper's method, since the default's smoother would take them to the same flow.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import paper_case
from fdcarleman.output import errors

STRENGTH = 1.0  # λ


def weight(x):
    bump = (1 - x[0] ** 2) ** 2 * (1 - x[1] ** 2) ** 2
    return fd.exp(-2 * STRENGTH * bump)


def show(result):
    fd.PETSc.Sys.Print(f"  the velocity is {result.history[-1]['velocity_error']:.1f}% off")


with examples.command_line(__doc__, quick={"degree": 4, "time_vectors": None}) as args:
    mesh = fdc.load_mesh(args.mesh) if args.mesh else examples.mesh("square")
    paper_case("test2", mesh)  # refuses any domain but the square, for which the weight is written
    fine = examples.mesh("square_fine")

    case = paper_case("test2", fine)
    times = np.linspace(0, case.final_time, 4001)
    steps = 200 if args.quick else None
    truth = fdc.simulate(fine, case.velocity, viscosity=1.0, force=case.force, times=times, noise=0.1, steps=steps)

    settings = args.settings | {"method": "paper", "modes": None}
    unweighted = errors(fdc.reconstruct(mesh, truth.data, carleman_lambda=0, **settings), truth)

    result = fdc.reconstruct(mesh, truth.data, carleman_weight=weight, truth=truth, callback=show, **settings)
    summary = fdc.write_output(result, args.out, truth=truth)

    for name in ("velocity", "pressure"):
        fd.PETSc.Sys.Print(f"{name}: {summary['errors'][name]:.1f}% with the weight, {unweighted[name]:.1f}% without")
    examples.report(summary, args.out)
