"""The forward solver against exact solutions and published values. `pytest -s` prints the figures."""

import firedrake as fd
import numpy as np
import pytest
from support.paths import MESHES

from fdcarleman.cases import paper_case, vortex_flow
from fdcarleman.flow import simulate
from fdcarleman.mesh.load import load_mesh

pytestmark = pytest.mark.long


def errors(velocity, pressure, exact_velocity, exact_pressure):
    """L² errors of the velocity, and of the pressure against the exact one less its mean."""
    dx = fd.dx(velocity.function_space().mesh(), degree=10)
    mean = fd.Constant(fd.assemble(exact_pressure * dx) / fd.assemble(1 * dx))
    gaps = velocity - exact_velocity, pressure - exact_pressure + mean
    return np.sqrt([fd.assemble(fd.inner(gap, gap) * dx) for gap in gaps])


def orders(label, table):
    found = np.log2(np.divide(table[-2], table[-1]))
    print(f"\n{label}: orders {found.round(2)}, errors {np.array(table[-1])}")
    return found


def drifting_vortices(mesh, t, mu):
    """Taylor-Green vortices in a uniform stream, so that the convection is not a gradient."""
    x, y = fd.SpatialCoordinate(mesh)
    t = fd.Constant(t) if np.isscalar(t) else t
    a, b, decay = 2 * (x - t), 2 * (y - t / 2), fd.exp(-8 * fd.Constant(mu) * t)
    velocity = fd.as_vector([1 - decay * fd.cos(a) * fd.sin(b), 0.5 + decay * fd.sin(a) * fd.cos(b)])
    return velocity, -(decay**2) * (fd.cos(2 * a) + fd.cos(2 * b)) / 4


def drift(mesh, mu, **settings):
    def wall(t):
        return drifting_vortices(mesh, t, mu)[0]

    return simulate(mesh, wall(0.0), viscosity=mu, wall_velocity=wall, sensors=8, **settings)


@pytest.mark.parametrize(("degree", "quadrilateral"), [(2, False), (3, False), (4, False), (2, True)])
def test_order_in_space(degree, quadrilateral):
    table = []
    for n in (10, 20):
        mesh = fd.UnitSquareMesh(n, n, quadrilateral=quadrilateral)
        x, y = fd.SpatialCoordinate(mesh)
        u = fd.as_vector([fd.sin(2 * x + 1) * fd.cos(2 * y), -fd.cos(2 * x + 1) * fd.sin(2 * y) + fd.exp(x)])
        p = fd.sin(3 * x - 2 * y)
        force = fd.dot(fd.grad(u), u) - 0.5 * fd.div(fd.grad(u)) + fd.grad(p)
        run = simulate(mesh, u, viscosity=0.5, final_time=0.2, force=force, wall_velocity=u, degree=degree, steps=20)
        table.append(errors(run.final_velocity, run.final_pressure, u, p))
    found = orders(f"space, degree {degree}, quadrilateral {quadrilateral}", table)
    assert (found > [degree + 0.8, degree - 0.2]).all()


def test_third_order_in_time_from_the_first_step():
    mesh, table = fd.UnitSquareMesh(4, 4), []
    for steps in (20, 40):
        times = [0, 0.4 / steps, 0.8 / steps, 0.123, 0.4]
        run = drift(mesh, 0.3, final_time=0.4, steps=steps, degree=7, keep=times)
        table.append([errors(run.velocity(t), run.pressure(t), *drifting_vortices(mesh, t, 0.3)) for t in times])
    found = orders("time (start, first step, second step, between steps, end)", table)
    assert found[1:, 0].min() > 2.7
    assert found[[0, 3, 4], 1].min() > 2.7
    assert found[1:3, 1].min() > 2  # the pressure of the two starting steps is second order


def test_readings_at_uneven_times_match_the_exact_traces():
    mesh, times = fd.UnitSquareMesh(4, 4), 0.3 * np.linspace(0, 1, 37) ** 2
    data = drift(mesh, 0.3, times=times, steps=30, degree=7).data
    assert np.array_equal(data.times, times)
    x, y, t = *data.points.T, times[:, None]
    nx, ny = np.isclose(data.points, 1).T * 1.0 - np.isclose(data.points, 0).T
    a, b, decay = 2 * (x - t), 2 * (y - t / 2), np.exp(-2.4 * t)
    assert np.allclose(data.u[..., 0], 1 - decay * np.cos(a) * np.sin(b), atol=1e-5)
    du_dn = 2 * decay * (np.sin(a) * np.sin(b) * nx - np.cos(a) * np.cos(b) * ny)
    assert np.allclose(data.du_dn[..., 0], du_dn, atol=5e-4)
    assert np.allclose(data.dp_dn, decay**2 * (np.sin(2 * a) * nx + np.sin(2 * b) * ny), atol=2e-3)


def test_initial_pressure_balances_an_accelerating_box():
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    run = simulate(
        mesh,
        (0, 0),
        viscosity=1.0,
        final_time=0.01,
        force=(0, -5),
        wall_velocity=lambda t: (fd.sin(3 * t), 0),
        steps=10,
        degree=2,
    )
    assert errors(run.initial_velocity, run.initial_pressure, fd.zero(2), -3 * x - 5 * y).max() < 1e-6


@pytest.mark.parametrize(("shape", "eigenvalue"), [("square", 52.344691168), ("disk", 14.681970642)])
def test_decay_at_the_first_stokes_eigenvalue(shape, eigenvalue):
    mesh = fd.UnitSquareMesh(8, 8) if shape == "square" else load_mesh(MESHES / "disk.msh")
    end = 12 / eigenvalue
    run = simulate(mesh, fd.Constant(1e-4) * vortex_flow(mesh), viscosity=1, final_time=end, steps=400, keep=0.9 * end)
    rate = np.log(fd.norm(run.velocity(0.9 * end)) / fd.norm(run.final_velocity)) / (0.1 * end)
    print(f"\n{shape}: decay rate {rate:.6f}, relative error {rate / eigenvalue - 1:.1e}")
    assert rate == pytest.approx(eigenvalue, rel=1e-4)


@pytest.mark.parametrize("name", ["test1", "test2", "test3"])
def test_traces_match_the_spectral_reference(name, reference):
    data, truth = reference(name)
    mesh = load_mesh(MESHES / "square_fine.msh")
    case = paper_case(name, mesh)
    run = simulate(
        mesh, case.velocity, viscosity=case.viscosity, force=case.force, sensors=data["points"], times=data["times"]
    )
    for key, limit in (("du_dn", 1), ("p", 1), ("dp_dn", 3)):
        gap = getattr(run.data, key) - data[key]
        whole, early = (100 * np.linalg.norm(gap[:n]) / np.linalg.norm(data[key][:n]) for n in (None, 101))
        print(f"\n{name} {key}: {whole:.3f}% over the window, {early:.3f}% up to t = 0.01", end="")
        assert max(whole, early) < limit
    pressure = fd.PointEvaluator(mesh, truth["points"]).evaluate(run.initial_pressure)
    error = 100 * np.sqrt(truth["weights"] @ (pressure - truth["p0"]) ** 2 / (truth["weights"] @ truth["p0"] ** 2))
    print(f"\n{name} initial pressure: {error:.3f}%")
    assert error < 1


def test_dfg_2d_1():
    mesh, mu = load_mesh(MESHES / "channel.msh"), 1e-3
    _, y = fd.SpatialCoordinate(mesh)
    inflow = fd.as_vector([1.2 * y * (0.41 - y) / 0.41**2, 0])
    run = simulate(
        mesh,
        inflow,
        viscosity=mu,
        final_time=8,
        wall_velocity={1: inflow},
        outflow=2,
        sensors=[[0.15, 0.2], [0.25, 0.2]],
    )
    u, p = run.final_velocity, run.final_pressure
    # The force on the cylinder is the momentum residual of the test functions that live on it.
    v = fd.TestFunction(u.function_space())
    residual = fd.inner(fd.dot(fd.grad(u), u), v) + mu * fd.inner(fd.grad(u), fd.grad(v)) - p * fd.div(v)
    force = -fd.assemble(residual * fd.dx(degree=11)).dat.data_ro[u.function_space().boundary_nodes(4)].sum(axis=0)
    found = np.array([*(2 * force / (0.2**2 * 0.1)), run.data.p[-1, 0] - run.data.p[-1, 1]])
    percent = 100 * np.abs(found / [5.579535, 0.0106189, 0.117520] - 1)
    print(f"\nDFG 2D-1 in {run.steps} steps: drag, lift, pressure difference {found}, off by {percent.round(3)}%")
    assert (percent < [0.5, 2, 0.5]).all()


def ethier_steinman(mesh, t):
    a, d = np.pi / 4, np.pi / 2
    x, y, z = 2 * fd.SpatialCoordinate(mesh) - fd.as_vector([1, 1, 1])  # their cube is (−1, 1)³

    def component(x, y, z):
        return -a * (fd.exp(a * x) * fd.sin(a * y + d * z) + fd.exp(a * z) * fd.cos(a * x + d * y))

    t = fd.Constant(t) if np.isscalar(t) else t
    u = fd.as_vector([component(x, y, z), component(y, z, x), component(z, x, y)]) * fd.exp(-4 * d**2 * t)
    return u, -fd.inner(u, u) / 2


def test_order_on_the_ethier_steinman_flow():
    table = []
    for n in (3, 6):
        mesh = fd.UnitCubeMesh(n, n, n)

        def wall(t, mesh=mesh):
            return ethier_steinman(mesh, t)[0]

        run = simulate(mesh, wall(0.0), viscosity=1, final_time=0.02, wall_velocity=wall, degree=2, steps=10)
        table.append(errors(run.final_velocity, run.final_pressure, *ethier_steinman(mesh, 0.02)))
    assert (orders("Ethier-Steinman, degree 2", table) > [2.8, 1.8]).all()
