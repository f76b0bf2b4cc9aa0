"""The pieces of the least-squares step, each against its mathematics."""

import firedrake as fd
import flows
import numpy as np
import pytest
import scipy.sparse as sparse
from recovery import mesh
from small_results import CHEAP, square

from fdcarleman import InputError, InverseProblem, TimeBasis
from fdcarleman.inverse.carleman import carleman_weight
from fdcarleman.inverse.convection import Convection
from fdcarleman.inverse.forms import Forms
from fdcarleman.inverse.gauss_newton import GaussNewton, descend
from fdcarleman.inverse.kronecker import KroneckerSum, owned_rows
from fdcarleman.inverse.linear import SolverOptions
from fdcarleman.inverse.operators import Operators
from fdcarleman.inverse.picard import PicardMap
from fdcarleman.inverse.prior import Prior, Priors
from fdcarleman.inverse.residuals import RESIDUALS
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.inverse.stokes import Stokes
from fdcarleman.inverse.time_space import TimeSpace
from fdcarleman.runtime.arrays import multiply


def clamped_plate(n, degree, load):
    """Δ²u = load by our interior-penalty form. The wall's slope is clamped as a kink against the outside."""
    domain = fd.UnitSquareMesh(n, n)
    V, forms = fd.FunctionSpace(domain, "CG", degree), Forms(domain, degree)
    u, v, solution = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    slope_u, slope_v = (fd.inner(fd.grad(w), forms.n) for w in (u, v))
    clamp = 4 * forms.penalty * slope_u * slope_v - fd.div(fd.grad(u)) * slope_v - fd.div(fd.grad(v)) * slope_u
    a = forms.interior_penalty(u, v, fd.Constant(1)) + clamp * forms.ds
    fd.solve(a == load(domain) * v * forms.dx, solution, bcs=fd.DirichletBC(V, 0, "on_boundary"))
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
    residual = RESIDUALS[name](spaces, carleman_weight(domain, "scaled", 1.0, 20.0, np.array([0, -10.0])))

    def square_of(field, source):
        laplacians = np.vdot(field, multiply(residual.laplacian_laplacian, field))
        cross = np.vdot(field, residual.laplacian_source(source))
        assert cross == pytest.approx(np.vdot(source, residual.source_laplacian(field)))
        return (laplacians - 2 * cross + np.vdot(source, residual.source_source(source))) / laplacians

    x, y = spaces.positions.T
    assert abs(square_of(x**3 + x * y**2, spaces.broken_values(8 * x))) < 1e-7
    rough = np.random.default_rng(0).normal(size=spaces.size)
    # The source that cancels the most of this field's Laplacian.
    pull = residual.source_laplacian(rough)
    assert square_of(rough, pull * np.vdot(pull, pull) / np.vdot(pull, residual.source_source(pull))) > 0
    assert np.linalg.eigvalsh(owned_rows(residual.laplacian_laplacian).toarray())[0] > -1e-6


@pytest.mark.parametrize("mat_type", ["sbaij", "baij", "aij"])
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
    convection = Convection(spaces, TimeSpace(basis, np.eye(25)))
    jet = convection.jet(np.stack([np.outer(y, a), np.outer(x, b)], axis=-1))
    momentum, pressure = convection(jet, jet)
    differentiated = np.einsum("mkn,k,n->m", basis.c, a, b) + np.einsum("mkn,k,n->m", basis.c, b, a)
    expected = spaces.broken_values(spaces.positions)[:, None] * differentiated[:, None]
    np.testing.assert_allclose(basis.S @ momentum, expected, atol=1e-8)
    np.testing.assert_allclose(pressure, np.broadcast_to(-2 * basis.decay([7.0]), pressure.shape), atol=1e-11)


@pytest.mark.parametrize("name, first", [("square", 52.344691168 / 4), ("disk", 14.681970642)])
def test_stokes_modes(name, first):
    spaces = Spaces(mesh(name), 5)
    rates, shapes, _ = Stokes(spaces, spaces.wall_nodes, SolverOptions("fdc_", None)("stokes")).modes(30, 150.0)
    assert rates[0] == pytest.approx(first, rel=2e-5)
    np.testing.assert_allclose(np.einsum("ndi,ndj->ij", shapes, multiply(spaces.mass, shapes)), np.eye(30), atol=1e-8)


def test_the_papers_weight_is_one_and_the_scaled_weight_is_its_formula():
    domain, centre = mesh("square"), np.array([0, -10.0])
    space = fd.FunctionSpace(domain, "CG", 1)
    literal = fd.Function(space).interpolate(carleman_weight(domain, "literal", 6, 20, centre))
    assert (literal.dat.data_ro == 1).all()
    scaled = fd.Function(space).interpolate(carleman_weight(domain, "scaled", 2, 20, centre))
    r = np.linalg.norm(domain.coordinates.dat.data_ro - centre, axis=1)
    np.testing.assert_allclose(scaled.dat.data_ro, np.exp(4 * ((r.min() / r) ** 20 - 1)))
    with pytest.raises(InputError, match="outside the domain"):
        carleman_weight(domain, "scaled", 2, 20, np.zeros(2))
    with pytest.raises(InputError, match="lower carleman_lambda"):
        carleman_weight(domain, "scaled", 100, 20, centre)


@pytest.fixture(scope="module")
def picard():
    operators = Operators(InverseProblem(square(5), flows.data("speed20")), CHEAP, SolverOptions("fdc_", None))
    return PicardMap(operators, operators.weighting.coefficients(operators.readings), None)


def first_step(picard):
    ops = picard.operators
    rest = picard.at(np.zeros((ops.spaces.size, ops.time.size, 2)))
    return rest, *picard.minimise(rest.targets, None)


def test_a_step_minimises_the_frozen_functional(picard):
    rest, remainder, amplitudes, prior = first_step(picard)
    ops, rng = picard.operators, np.random.default_rng(0)

    def frozen(w, z):
        return ops.functional(w, rest.targets - ops.modes.targets(z)) + prior.weights(ops.modes.rates) @ z**2

    z = 1e-2 * rng.normal(size=amplitudes.shape)
    for w in (-ops.modes.response(z), 1e-5 * rng.normal(size=remainder.shape)):
        rises = [frozen(remainder + s * w, amplitudes + s * z) - frozen(remainder, amplitudes) for s in (1, -1)]
        assert rises[0] > 0
        assert rises[0] == pytest.approx(rises[1], rel=1e-4)


def test_gauss_newton_has_the_gradient_of_the_functional_and_descends(picard):
    _, remainder, amplitudes, prior = first_step(picard)
    iterate, z = picard.at(remainder, amplitudes), np.random.default_rng(0).normal(size=amplitudes.shape)
    w, h = remainder - picard.operators.modes.response(z), 1e-4
    values = [picard.functional(picard.at(remainder + s * w, amplitudes + s * z), prior) for s in (h, -h)]
    on_w, on_z = GaussNewton(picard, iterate, prior).descent(remainder, amplitudes, iterate.targets)
    assert (values[0] - values[1]) / (2 * h) == pytest.approx(-2 * (np.vdot(on_w, w) + on_z @ z), rel=1e-5)
    before = picard.functional(iterate, prior)
    assert descend(picard, iterate, prior, before)[1] < before / 2


def test_the_evidence_finds_the_prior_that_made_the_data(picard):
    rng, rates = np.random.default_rng(0), np.linspace(10, 900, 200)
    true, design, deviation = Prior(1e-3, 4.0, 30.0), rng.normal(size=(2000, 200)) / 30, 0.02
    data = design @ (deviation * rng.normal(size=200) / np.sqrt(true.weights(rates))) + deviation * rng.normal(
        size=2000
    )
    chosen = Priors(design.T @ design, rates, picard.operators.settings).likeliest(data @ design, data @ data, 2000)
    assert chosen == Prior(pytest.approx(true.epsilon), 4.0, 30.0)
