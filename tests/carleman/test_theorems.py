"""Lemma 1 and Theorems 1 and 2 of the paper, on the package's own interior-penalty steps.

The setting is the paper's section 4: the reduced Navier-Stokes system (4.4), with exact Cauchy data that are held
firmly. N is small, because the λ that the proofs need grows with the norm of S.
"""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from support.small_results import square

from fdcarleman import BoundaryData, InverseProblem, TimeBasis
from fdcarleman.carleman.algorithm import CarlemanPicard
from fdcarleman.carleman.cauchy import CauchyData
from fdcarleman.carleman.plan import PAPER, planned
from fdcarleman.carleman.weight import chosen_weight
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.runtime.matrices import matrix, owned_rows

BASIS = TimeBasis(2, 1.0)
SETTINGS = {"N": BASIS.N, "time_vectors": BASIS.N + 1, "residual": "interior-penalty", "degree": 5, "data_weight": 1e4}
# The manufactured flow is u = a(t) curl (1 − x²)²(1 − y²)² and p = a(t) x y. These are a's coefficients. It falls
# from a peak speed of about 25.
AMPLITUDE = BASIS.decay([0.5])[0] * 16
STRONG = 8
OPTIONS = SolverOptions("fdc_", None)


@cache
def experiment():
    along, one = np.linspace(-0.975, 0.975, 40), np.ones(40)
    points = np.r_[np.c_[along, -one], np.c_[along, one], np.c_[-one, along], np.c_[one, along]]
    (x, y), (nx, ny) = points.T, np.trunc(points).T
    shapes = 8 * np.c_[ny * (1 - x**2) ** 2, -nx * (1 - y**2) ** 2], x * y, nx * y + ny * x
    times = np.linspace(0, BASIS.T, 41)
    readings = (np.multiply.outer(BASIS(times) @ AMPLITUDE, shape) for shape in shapes)
    data = BoundaryData(times, points, *readings, viscosity=1.0)
    return Experiment.of(InverseProblem(square(5), data, force=(0, 0)))


class Map(CarlemanPicard):
    """The package's map T. The force is known, so Q is the identity."""

    def __init__(self, strength, epsilon=1e-16, form="wall"):
        weight = {"carleman_form": form, "carleman_lambda": strength, "epsilon": epsilon}
        plan = planned(experiment(), SETTINGS | weight, PAPER)
        cauchy = CauchyData(experiment(), plan.samples, plan.settings, plan.time_tolerance)
        super().__init__(experiment(), plan.settings, cauchy, np.eye(BASIS.N + 1), OPTIONS)
        self.settings = plan.settings


class Manufactured(Map):
    """The same, with the sources that make the manufactured flow solve the reduced system."""

    def __init__(self, strength, epsilon):
        super().__init__(strength, epsilon)
        x, y = fd.SpatialCoordinate(self.spaces.mesh)
        u, p = fd.curl((1 - x**2) ** 2 * (1 - y**2) ** 2), x * y

        def term(in_space, in_time, like=self.spaces.broken):
            space = fd.VectorFunctionSpace(like.mesh(), like.ufl_element()) if in_space.ufl_shape else like
            return np.einsum("n...,k->nk...", fd.Function(space).interpolate(in_space).dat.data_ro, in_time)

        t, weights = BASIS.quadrature()
        squared = (weights * (BASIS(t) @ AMPLITUDE) ** 2) @ BASIS(t)
        self.exact = term(u, AMPLITUDE @ self.time.vectors, self.spaces.continuous)
        self.exact_pressure = term(p, AMPLITUDE, self.spaces.continuous)
        force = term(u, BASIS.S @ AMPLITUDE) + term(fd.grad(u) * u, squared)
        force += term(fd.grad(p) - fd.div(fd.grad(u)), AMPLITUDE)
        divergence, unforced = term(fd.tr(fd.grad(u) * fd.grad(u)), squared), self.quadratic_terms

        def forced(velocity):
            C, G = unforced(velocity)
            return C - force, G + divergence

        self.quadratic_terms = forced

    def run(self, velocity, steps=25):
        """The last iterate, and each step's change. It stops once the iterate is far from any sound flow."""
        iterate, changes = self.at(velocity), []
        while len(changes) < steps and self.error(iterate) < 10:
            last, iterate = iterate, self.step(iterate)
            changes.append(self.spaces.norm(iterate.velocity - last.velocity) / self.spaces.norm(self.exact))
        return iterate, changes

    def error(self, iterate):
        return self.spaces.norm(iterate.velocity - self.exact) / self.spaces.norm(self.exact)


def clamped_laplacians(paper):
    """The matrix of ∫ w |Δv|² for a scalar v, with J's own penalties on v and ∂ₙv at the wall."""
    spaces, g, shear = paper.spaces, paper.spaces.geometry, paper.J.data[0]
    inside, wall = paper.square.matrices["laplacian", "laplacian"], matrix(g.sigma**3 * spaces.u * spaces.v * g.ds)
    return (owned_rows(inside) + owned_rows(wall) + shear.trace.gram(shear.weights)).toarray()


def carleman_constants(strength, form):
    """The largest ‖∇v‖ / ‖Δv‖ and ‖v‖ / ‖Δv‖, in the weighted norm. `eigh` refuses a form that is not positive."""
    paper = Map(strength, form=form)
    u, v, dx = paper.spaces.u, paper.spaces.v, paper.spaces.geometry.dx
    w = chosen_weight(experiment().problem.mesh, experiment().scales, paper.settings, paper.spaces, OPTIONS)
    squares = (owned_rows(matrix(w * part * dx)).toarray() for part in (fd.inner(fd.grad(u), fd.grad(v)), u * v))
    return np.sqrt([scipy.linalg.eigh(one, clamped_laplacians(paper), eigvals_only=True)[-1] for one in squares])


def test_without_a_weight_the_carleman_constants_are_those_of_a_clamped_plate():
    """Its buckling load and its first frequency, on a square of side 2."""
    assert carleman_constants(0, "wall") == pytest.approx([(52.3447 / 4) ** -0.5, 4 / 35.9852], rel=1e-3)


@pytest.mark.parametrize("form", ["wall", "scaled"])
def test_lemma_1_the_carleman_constants_fall_with_lambda(form):
    constants = np.array([carleman_constants(strength, form) for strength in (0, 4, 8, 12)])
    assert (constants[1:] < 0.95 * constants[:-1]).all()


def test_lemma_1_the_wall_weight_has_the_rate_of_one_over_root_lambda():
    gradient, _ = carleman_constants(12, "wall") / carleman_constants(4, "wall")
    assert np.log(gradient) / np.log(12 / 4) == pytest.approx(-0.5, abs=0.05)


def test_theorem_1_the_weight_makes_picard_converge_from_any_start():
    """For Δv = 20 ∂v/∂x + g a step multiplies the error by a matrix, whose eigenvalues speak for every start."""

    def spectral_radius(paper):
        stream = 20 * paper.spaces.gradient(np.eye(paper.spaces.size))[..., 0]
        step = np.linalg.solve(clamped_laplacians(paper), paper.square.load("laplacian", stream))
        return np.abs(np.linalg.eigvals(step)).max()

    radii = [spectral_radius(Map(strength)) for strength in (0, 4, 12)]
    assert radii[0] > 3 and radii[0] > radii[1] > 1 and radii[2] < 0.9, radii


@pytest.mark.parametrize("start, epsilon", [(1, 1e-16), (0, 1e-6)], ids=["from the solution", "from rest"])
def test_theorem_1_the_weight_makes_picard_converge_for_navier_stokes(start, epsilon):
    plain, weighted = (Manufactured(strength, epsilon) for strength in (0, STRONG))
    assert plain.error(plain.run(start * plain.exact)[0]) > 10
    found, changes = weighted.run(start * weighted.exact)
    assert changes[-1] < 1e-6 and weighted.error(found) < 0.01


def test_theorem_1_does_not_cover_a_start_that_leaves_its_bounded_set():
    """Convection is Lipschitz only there, and the steps keep no bound. Without ε, the first from rest overshoots."""
    weighted = Manufactured(STRONG, 1e-16)
    assert weighted.error(weighted.run(0 * weighted.exact)[0]) > 10


def test_theorem_2_the_fixed_point_nears_the_solution_as_epsilon_falls():
    errors = []
    for epsilon in (1e-2, 1e-4, 1e-6, 1e-16):
        picard = Manufactured(STRONG, epsilon)
        found, changes = picard.run(picard.exact)
        assert changes[-1] < 1e-6
        errors.append(picard.error(found))
    # What is left at the end is the elements' own error.
    assert (np.diff(np.log(errors)) < -np.log(2)).all() and errors[-1] < 0.003, errors
    assert picard.spaces.norm(found.pressure - picard.exact_pressure) < 0.01 * picard.spaces.norm(picard.exact_pressure)
