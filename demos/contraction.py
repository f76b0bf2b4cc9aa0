"""The paper's Theorem 1: a strong enough Carleman weight makes Picard's iteration contract.

The flow is a steady vortex in the square (−1, 1)², at a Reynolds number of 20, under the known force that keeps it up:

    u = U curl (1 − x²)²(1 − y²)²,    p = U x y.

The setting is the theorem's. The readings are exact and are held firmly, ε is tiny, and there are few time functions,
since the λ that is needed grows with N. The iteration starts from u itself, a discretisation error away from its fixed
point. The contraction factor is the ratio of one step's change to that of the step before. Above 1 the iteration
diverges and is stopped after a few steps, so the factor is only rough there.
"""

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

import fdcarleman as fdc
from fdcarleman import examples

U = 13.0  # the peak speed is 1.54 U
WEIGHTS = {"literal": "the paper's weight", "scaled": "the same, scaled", "wall": "the wall weight"}
SETTINGS = {"method": "paper", "N": 2, "degree": 6, "data_weight": 1e4, "epsilon": 1e-16, "tolerance": 1e-6}


def readings():
    """At 40 sensors on each side, and the same at all times."""
    along, one = np.linspace(-0.975, 0.975, 40), np.ones(40)
    points = np.r_[np.c_[along, -one], np.c_[along, one], np.c_[-one, along], np.c_[one, along]]
    (x, y), (nx, ny) = points.T, np.trunc(points).T
    du_dn = 8 * U * np.c_[ny * (1 - x**2) ** 2, -nx * (1 - y**2) ** 2]
    times = np.linspace(0, 1, 41)
    steady = (np.stack([values] * len(times)) for values in (du_dn, U * x * y, U * (nx * y + ny * x)))
    return fdc.BoundaryData(times, points, *steady, viscosity=1.0)


def contraction_factor(mesh, form, strength):
    """The mean over the last two steps."""
    x, y = fd.SpatialCoordinate(mesh)
    u = U * fd.curl((1 - x**2) ** 2 * (1 - y**2) ** 2)
    f = fd.grad(u) * u - fd.div(fd.grad(u)) + fd.grad(U * x * y)
    weight = {"carleman_form": form, "carleman_lambda": strength}
    try:
        result = fdc.reconstruct(mesh, readings(), force=f, initial_guess=u, **weight, **SETTINGS)
    except fdc.ConvergenceError as failure:
        result = failure.best
    return np.sqrt(result.history[-1]["relU"] / result.history[-3]["relU"])


with examples.command_line(__doc__, mesh=False) as args:
    cells, strengths = (3, [0, 8]) if args.quick else (6, [0, 2, 4, 6, 8, 10, 12])
    mesh = fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1)
    factors = {form: [contraction_factor(mesh, form, strength) for strength in strengths] for form in WEIGHTS}

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(0, 1, color="0.92")
    axes.text(0.1, 0.08, "Picard's iteration converges")
    for form, label in WEIGHTS.items():
        axes.plot(strengths, factors[form], "o-", label=label)
        fd.PETSc.Sys.Print(f"{form}: {np.round(factors[form], 2)} at λ = {strengths}")
    axes.set(xlabel="strength of the weight, λ", ylabel="contraction factor", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    if mesh.comm.rank == 0:
        args.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(unfinished := args.out / "unfinished.png", dpi=110)
        unfinished.replace(args.out / "contraction.png")
    fd.PETSc.Sys.Print(f"the figure is {args.out / 'contraction.png'}")
