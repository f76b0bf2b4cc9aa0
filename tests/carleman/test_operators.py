"""The pieces of the least-squares step, each against its mathematics."""

import firedrake as fd
import flows
import numpy as np
import pytest
import scipy.sparse as sparse
from support.recovery import mesh, relative_difference
from support.small_results import quietly, square

from fdcarleman import InputError, InverseProblem, TimeBasis
from fdcarleman.carleman.algorithm import CarlemanPicard
from fdcarleman.carleman.cauchy import CauchyData
from fdcarleman.carleman.functional import Targets
from fdcarleman.carleman.kronecker import KroneckerSum
from fdcarleman.carleman.plan import START, planned
from fdcarleman.carleman.quadratic import QuadraticTerms
from fdcarleman.carleman.residuals import RESIDUALS, Residual, residual_term
from fdcarleman.carleman.weight import radial_weight, weight_by_depth
from fdcarleman.observe.time_space import TimeSpace
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.spaces import Spaces, geometry
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import owned_rows

OPTIONS = SolverOptions("fdc_", None)


def clamped_plate(n, degree, load):
    """Δ²u = load by our interior-penalty form. The wall's slope is clamped as a jump against the outside."""
    domain = fd.UnitSquareMesh(n, n)
    V, g = fd.FunctionSpace(domain, "CG", degree), geometry(domain, degree)
    u, v, solution = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    slope_u, slope_v = (fd.inner(fd.grad(w), g.n) for w in (u, v))
    clamp = 4 * g.sigma * slope_u * slope_v - fd.div(fd.grad(u)) * slope_v - fd.div(fd.grad(v)) * slope_u
    E, F = (Residual(fd.div(fd.grad(w)), fd.jump(fd.grad(w), g.n)) for w in (u, v))
    a = residual_term(E, F, fd.Constant(1), g) + clamp * g.ds
    fd.solve(a == load(domain) * v * g.dx, solution, bcs=fd.DirichletBC(V, 0, "on_boundary"))
    return solution


def bump(domain):
    x, y = fd.SpatialCoordinate(domain)
    return (fd.sin(fd.pi * x) * fd.sin(fd.pi * y)) ** 2


@pytest.mark.parametrize("degree", [3, 5])
def test_interior_penalty_converges_at_its_design_order(degree):
    def error(n):
        u = clamped_plate(n, degree, lambda domain: fd.div(fd.grad(fd.div(fd.grad(bump(domain))))))
        hessian = fd.grad(fd.grad(u - bump(u.function_space().mesh())))
        return np.sqrt(fd.assemble(fd.inner(hessian, hessian) * fd.dx(degree=2 * degree + 2)))

    assert np.log2(error(8) / error(16)) == pytest.approx(degree - 1, abs=0.15)


def test_clamped_plate_deflection():
    u = clamped_plate(8, 5, lambda domain: fd.Constant(1))
    centre = fd.PointEvaluator(u.function_space().mesh(), [[0.5, 0.5]]).evaluate(u)
    assert centre.item() == pytest.approx(0.001265319, rel=1e-5)


@pytest.mark.parametrize("name, degree", [("interior-penalty", 5), ("projected", 3)])
def test_a_residual_is_never_negative_and_vanishes_on_a_solution(name, degree):
    domain = mesh("square")
    spaces = Spaces(domain, degree)
    residual = RESIDUALS[name](spaces, radial_weight(domain, "scaled", 1.0, 20.0, np.array([0, -10.0])))

    def square_of(field, source):
        laplacians = np.vdot(field, multiply(residual.matrices["laplacian", "laplacian"], field))
        cross = np.vdot(field, residual.load("laplacian", source))
        return (laplacians - 2 * cross + np.vdot(source, residual.load("source", source))) / laplacians

    x, y = spaces.positions.T
    assert abs(square_of(x**3 + x * y**2, spaces.broken_values(8 * x))) < 1e-7
    rough = np.random.default_rng(0).normal(size=spaces.size)
    # The source that cancels the most of this field's Laplacian.
    source = rough @ residual.load("laplacian", np.eye(spaces.broken.dim()))
    assert square_of(rough, source * np.vdot(source, source) / np.vdot(source, residual.load("source", source))) > 0
    assert np.linalg.eigvalsh(owned_rows(residual.matrices["laplacian", "laplacian"]).toarray())[0] > -1e-6


@pytest.mark.parametrize("mat_type", ["sbaij", "aij"])
def test_kronecker_sum_is_the_sum_of_kronecker_products(mat_type):
    spaces, rng = Spaces(square(2), 3), np.random.default_rng(0)
    first, second = (part + part.T for part in rng.normal(size=(2, 4, 4)))
    operator = KroneckerSum([(spaces.mass, first), (spaces.h1, second)])
    field = rng.normal(size=(spaces.size, 4))
    expected = sum(sparse.kron(owned_rows(space), time) for space, time in operator.terms) @ field.ravel()
    matrix = operator.assemble(mat_type)
    x, y = matrix.createVecs()
    x.array[:] = field.ravel()
    matrix.mult(x, y)
    np.testing.assert_allclose(y.array, expected, atol=1e-11)
    np.testing.assert_allclose(operator.apply(field).ravel(), expected, atol=1e-11)


def test_convection_gives_the_papers_sums():
    spaces, basis = Spaces(square(2), 3), TimeBasis(24, 0.4)
    x, y = spaces.positions.T
    a, b = basis.decay([2.0, 5.0])
    # v = (y a(t), x b(t)), so (v·∇)v = (x, y) a b and −∇v:(∇v)ᵀ = −2 a b.
    convection = QuadraticTerms(spaces, TimeSpace(basis, np.eye(25)))
    momentum, pressure = convection(np.stack([np.outer(y, a), np.outer(x, b)], axis=-1))
    differentiated = np.einsum("mkn,k,n->m", basis.c, a, b) + np.einsum("mkn,k,n->m", basis.c, b, a)
    expected = spaces.broken_values(spaces.positions)[:, None] * differentiated[:, None]
    np.testing.assert_allclose(basis.S @ momentum, expected, atol=1e-8)
    np.testing.assert_allclose(pressure, np.broadcast_to(-2 * basis.decay([7.0]), pressure.shape), atol=1e-11)


def test_the_papers_weight_is_one_and_the_scaled_weight_is_its_formula():
    domain, centre = mesh("square"), np.array([0, -10.0])
    space = fd.FunctionSpace(domain, "CG", 1)
    literal = fd.Function(space).interpolate(radial_weight(domain, "literal", 6, 20, centre))
    assert (literal.dat.data_ro == 1).all()
    scaled = fd.Function(space).interpolate(radial_weight(domain, "scaled", 2, 20, centre))
    r = np.linalg.norm(domain.coordinates.dat.data_ro - centre, axis=1)
    np.testing.assert_allclose(scaled.dat.data_ro, np.exp(4 * ((r.min() / r) ** 20 - 1)))
    with pytest.raises(InputError, match="outside the domain"):
        radial_weight(domain, "scaled", 2, 20, np.zeros(2))
    with pytest.raises(InputError, match="lower carleman_lambda"):
        radial_weight(domain, "scaled", 100, 20, centre)


def test_the_weight_by_depth_is_its_formula_in_a_disk():
    spaces = Spaces(mesh("disk"), 3)
    x, weight = fd.SpatialCoordinate(spaces.mesh), weight_by_depth(spaces, 1.5, OPTIONS("depth"))
    assert fd.assemble((weight - fd.exp(-3 * (1 - x**2))) ** 2 * fd.dx(degree=6)) < 2e-3**2
    with pytest.raises(InputError, match="lower carleman_lambda"):
        weight_by_depth(spaces, 100, OPTIONS("depth"))


@pytest.mark.parametrize(
    "given, form, strength",
    [
        ({}, "wall", 1),
        ({"carleman_form": "wall", "carleman_lambda": 2}, "wall", 2),
        ({"carleman_lambda": 2}, "scaled", 2),
        ({"carleman_form": "scaled"}, "scaled", 0),
    ],
)
def test_any_setting_of_the_papers_weight_chooses_that_weight(given, form, strength):
    settings = planned(Experiment.of(InverseProblem(square(2), flows.data("test2"))), given, START).settings
    assert (settings.carleman_form, settings.carleman_lambda) == (form, strength)


def test_a_users_weight_acts_as_the_same_built_in_one_does():
    def weight(x):
        return fd.exp(2 * ((9 / fd.sqrt(x[0] ** 2 + (x[1] + 10) ** 2)) ** 20 - 1))

    data = flows.data("test2")
    own, built_in, plain = (
        quietly(square(4), data, newton=False, **given)
        for given in ({"carleman_weight": weight}, {"carleman_lambda": 1}, {})
    )
    assert relative_difference(own.initial_velocity, built_in.initial_velocity) < 1e-6
    assert relative_difference(own.initial_velocity, plain.initial_velocity) > 1e-3
    assert own.settings["carleman_weight"] == "weight"


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"carleman_weight": lambda x: x[0]}, "must be positive"),
        ({"carleman_weight": lambda x: x}, "must return a scalar"),
        ({"carleman_weight": lambda x: fd.exp(40 * x[0])}, "span e.30 at most"),
        ({"carleman_weight": 2.0}, "must be a function"),
        ({"carleman_weight": lambda x: 1, "carleman_lambda": 1}, "takes the place of carleman_lambda"),
    ],
)
def test_a_bad_weight_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        quietly(square(4), flows.data("test2"), **settings)


def picard_map(cells, flow, **given):
    """The map T with the paper's Q = SᵀS, and the experiment that it is for."""
    experiment = Experiment.of(InverseProblem(square(cells), flows.data(flow)))
    plan = planned(experiment, given, START)
    cauchy = CauchyData(experiment, plan.samples, plan.settings, plan.time_tolerance)
    S = cauchy.time.basis.S
    return CarlemanPicard(experiment, plan.settings, cauchy, 1e-4 * S.T @ S, OPTIONS), experiment


def papers_functional(W, s, lifting, S, w, epsilon, g):
    """J of section 5.2 for one component, without the readings. It shares no form with the package's."""
    E = fd.dot(S, fd.div(fd.grad(W)) - fd.dot(S, W) - s)
    jumps, rest = fd.dot(S, fd.jump(fd.grad(W), g.n)), W - lifting
    facets = fd.avg(w * g.sigma) * jumps**2 - 2 * fd.inner(fd.avg(w * E), jumps)
    sobolev = rest**2 + fd.grad(rest) ** 2 + fd.grad(fd.grad(rest)) ** 2
    return 1e-4 * (w * E**2 * g.dx + facets * g.dS) + g.sigma**3 * rest**2 * g.ds + epsilon * sobolev * g.dx


def test_the_kronecker_form_is_the_plain_vector_valued_functional():
    N, epsilon, gamma, rng = 3, 0.3, 7.0, np.random.default_rng(0)
    given = {"N": N, "time_vectors": N + 1, "degree": 2, "residual": "interior-penalty", "epsilon": epsilon}
    picard, experiment = picard_map(2, "test2", carleman_form="scaled", carleman_lambda=0.5, data_weight=gamma, **given)
    spaces, time, sensors = picard.spaces, picard.time, experiment.sensors
    field, lifting = rng.normal(size=(2, spaces.size, N + 1, 1))
    source, shear = 30 * rng.normal(size=(spaces.broken.dim(), N + 1, 1)), rng.normal(size=(120, N + 1, 1))

    def function(domain, family, degree, values):
        made = fd.Function(fd.VectorFunctionSpace(domain, family, degree, dim=values.shape[1]))
        made.dat.data[:] = values.reshape(made.dat.data.shape)
        return made

    at_sensors = fd.VertexOnlyMesh(spaces.mesh, sensors.points)
    order = [np.linalg.norm(sensors.points - x, axis=1).argmin() for x in at_sensors.coordinates.dat.data_ro]
    measured = function(at_sensors, "DG", 0, shear[order, :, 0] @ time.vectors.T)
    normals = function(at_sensors, "DG", 0, sensors.normals[order])
    weights = function(at_sensors, "DG", 0, gamma * picard.cauchy.weights["du_dn"][order, None])[0]
    s, S = function(spaces.mesh, "DG", 2, source[..., 0]), fd.Constant(time.basis.S)
    w = radial_weight(spaces.mesh, "scaled", 0.5, 20.0, np.array([0, -10.0]))

    def plain(*fields):
        W, g = (function(spaces.mesh, "CG", 2, one[..., 0] @ time.vectors.T) for one in fields)
        slopes = fd.Function(fd.TensorFunctionSpace(at_sensors, "DG", 0, shape=(N + 1, 2))).interpolate(fd.grad(W))
        readings = fd.assemble(weights * (slopes * normals - measured) ** 2 * fd.dx(at_sensors))
        return fd.assemble(papers_functional(W, s, g, S, w, epsilon, spaces.geometry)) + readings

    inside = field.copy()
    inside[spaces.continuous.boundary_nodes("on_boundary")] = 0  # or the wall's penalty drowns the other terms
    for W, g in ((field, lifting), (field, 0 * field), (inside, 0 * field), (0 * field, 0 * field)):
        assert picard.J(W, Targets(source, [shear], g)) == pytest.approx(plain(W, g), rel=1e-10)


def test_a_step_minimises_the_frozen_functional():
    picard, _ = picard_map(5, "speed20", residual="projected", degree=3, time_vectors=7)
    rest = picard.at(np.zeros((picard.spaces.size, picard.time.size, 2)))
    targets = picard.step(rest).targets
    found = picard.minimiser(targets)

    def rise(change):
        return picard.J(found + change, targets) - picard.J(found, targets)

    for change in (1e-2 * found, 1e-3 * np.random.default_rng(0).normal(size=found.shape)):
        assert rise(change) > 0
        assert rise(change) == pytest.approx(rise(-change), rel=1e-4)
