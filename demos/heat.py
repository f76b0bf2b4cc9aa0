"""The initial state of a nonlinear heat equation, from its lateral Cauchy data.

    ∂u/∂t = Δu + 5 u (1 − u) − u ∂u/∂x    in the square (−1, 1)², with u = 0 on the wall.

Sensors read ∂u/∂n on the wall, with 5% noise. The Carleman weight, the time basis, the least squares and the iteration
are those that recover a flow, and only the frozen source differs. The readings come from a solve on another mesh.
"""

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples


def source(x, t, u, grad_u):
    return 5 * u * (1 - u) - u * grad_u[0]


def initial_state(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return 2 * (1 - x**2) * (1 - y**2) * fd.exp(-4 * ((x - 0.3) ** 2 + (y + 0.2) ** 2))


def readings(times, points):
    """Step the equation by the midpoint rule, and read ∂u/∂n."""
    fine = fd.RectangleMesh(15, 15, 1, 1, originX=-1, originY=-1)
    V = fd.FunctionSpace(fine, "CG", 3)
    old, new = (fd.Function(V).interpolate(initial_state(fine)) for _ in range(2))
    u, v, dt = (old + new) / 2, fd.TestFunction(V), times[1] - times[0]
    F = ((new - old) / dt * v + fd.inner(fd.grad(u), fd.grad(v)) - source(None, None, u, fd.grad(u)) * v) * fd.dx
    step = fd.NonlinearVariationalSolver(fd.NonlinearVariationalProblem(F, new, fd.DirichletBC(V, 0, "on_boundary")))
    gradient, sensors, found = fd.Function(fd.VectorFunctionSpace(fine, "DG", 2)), fd.PointEvaluator(fine, points), []
    for _ in times:
        found.append(np.sum(sensors.evaluate(gradient.interpolate(fd.grad(old))) * np.trunc(points), axis=1))
        step.solve()
        old.assign(new)
    return np.array(found)


with examples.command_line(__doc__, mesh=False) as args:
    along, one = np.linspace(-0.975, 0.975, 40), np.ones(40)
    points = np.r_[np.c_[along, -one], np.c_[along, one], np.c_[-one, along], np.c_[one, along]]
    times = np.linspace(0, 0.3, 151)
    du_dn = readings(times, points) * np.random.default_rng(0).uniform(0.95, 1.05, (len(times), len(points)))

    mesh = examples.mesh("square")
    found = fdc.reconstruct_parabolic(mesh, times, points, du_dn, source, degree=4 if args.quick else None)

    true = fd.Function(fd.FunctionSpace(mesh, "CG", 6)).interpolate(initial_state(mesh))
    error = 100 * fd.norm(found.state(0) - true) / fd.norm(true)
    fd.VTKFile(args.out / "initial_state.pvd").write(found.state(0))
    fd.PETSc.Sys.Print(f"the initial state is {error:.1f}% off after {len(found.history)} steps, and is in {args.out}")
