"""What a reader of the paper may vary or watch, and the check on what comes of it."""

import firedrake as fd
import flows
import numpy as np
import pytest
import score
from support.recovery import mesh, relative_difference
from support.small_results import quietly, square

import fdcarleman as fdc
from fdcarleman.basis import OTHER_BASES, SpannedBasis
from fdcarleman.mesh.wall.placement import wall_points
from fdcarleman.output import errors

ALONE = {"newton": False, "degree": 4, "modes": 120, "time_vectors": None}
PAPER = ALONE | {"method": "paper", "modes": None}


def alone(name, **settings):
    result = quietly(mesh("square"), flows.data(name), **ALONE | settings)
    return result, score.velocity_error(result, flows.truth(name)) / 100


def test_a_weights_scale_does_not_matter():
    first, second = (
        quietly(square(4), flows.data("test2"), newton=False, carleman_weight=lambda x, k=k: k * fd.exp(x[1]))
        for k in map(fd.Constant, (1e-20, 1e20))
    )
    assert relative_difference(first.initial_velocity, second.initial_velocity) < 1e-6


def test_a_sound_result_passes_the_check_which_knows_its_error():
    result, error = alone("test1")
    assert result.warnings == [] and result.fit["consistent"]
    assert result.fit["departure"] == pytest.approx(error, abs=0.04) and error < 0.3


@pytest.mark.parametrize(
    "name, settings",
    [
        ("test2", PAPER | {"carleman_weight": lambda x: fd.exp(0.6 * (x[0] ** 2 + (x[1] + 9) ** 2))}),
        pytest.param("speed40", {"carleman_form": "wall", "carleman_lambda": 8}, marks=pytest.mark.long),
    ],
)
def test_a_poor_result_fails_the_check(name, settings):
    result, error = alone(name, **settings)
    assert error > 0.4 and result.fit["departure"] == pytest.approx(error, rel=0.15)
    assert not result.fit["consistent"] and "do not trust" in result.warnings[0]


@pytest.mark.long
def test_a_short_time_basis_is_named_and_another_of_that_size_serves():
    result, error = alone("test2", N=10, **PAPER)
    (warning,) = result.warnings
    assert error > 0.5 and "time basis with N = 10 cannot hold the readings" in warning and "viscosity" not in warning
    result, error = alone("test2", N=10, time_basis="exponential", **PAPER)
    assert error < 0.3 and result.warnings == [] and result.settings["time_basis"] == "exponential"


@pytest.mark.parallel([1, 2])
def test_the_iterates_are_shown_and_scored_and_the_truth_plays_no_part():
    domain, data, truth, seen = square(4), flows.data("test1"), flows.truth("test1"), []
    plain, watched = quietly(domain, data), quietly(domain, data, callback=seen.append, truth=truth)
    assert fd.errornorm(plain.initial_velocity, watched.initial_velocity) < 1e-9
    assert [one.history for one in seen] == [watched.history[: k + 1] for k in range(len(plain.history))]
    assert {record["stage"] for record in watched.history} == {"anderson", "newton"}
    for record, result in ((watched.history[0], seen[0]), (watched.history[-1], watched)):
        found = errors(result, truth)
        assert [record["velocity_error"], record["pressure_error"]] == pytest.approx(
            [found["velocity"], found["pressure"]]
        )


@pytest.mark.parametrize("name", OTHER_BASES)
def test_another_basis_is_orthonormal_and_has_its_own_derivative(name):
    basis = SpannedBasis(35, 0.4, OTHER_BASES[name])
    t, w = basis.quadrature(400)
    own = np.array([OTHER_BASES[name](n, t / 0.4) for n in range(36)])
    np.testing.assert_allclose(basis(t).T * w @ basis(t), np.eye(36), atol=1e-10)
    np.testing.assert_allclose(own * w @ basis(t) @ basis(t).T, own, atol=1e-7)
    slopes = (basis(t + 1e-8) - basis(t - 1e-8)) / 2e-8
    np.testing.assert_allclose(basis(t).T * w @ slopes, basis.S, atol=1e-5 * np.abs(basis.S).max())


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"carleman_weight": lambda x, t: fd.exp(x[0] - t)}, "not of x and t"),
        ({"carleman_weight": lambda x: fd.exp(x[2])}, "holds no time"),
        ({"callback": 3}, "callback must be a function"),
        ({"truth": 3}, "the truth must be"),
        ({"time_basis": "fourier"}, "must be one of"),
        ({"time_basis": lambda s: s}, r"time_basis\(n, s\) must return"),
        ({"time_basis": lambda n, s: s}, "not independent"),
        ({"time_basis": lambda n, s: np.sin((n + 1) * np.pi * s)}, "must span the constant"),
    ],
)
def test_what_cannot_be_used_is_refused(settings, message):
    with pytest.raises(fdc.InputError, match=message):
        quietly(square(4), flows.data("test2"), newton=False, **settings)


@pytest.mark.parallel([1, 2])
def test_a_parabolic_equation_with_an_exact_solution_in_its_own_units():
    """u = 3 + e^(−t) sin x sin 2y + x t, in a box of 2 by 1.5, on a clock that starts at 1."""
    box, times, kappa, steps = fd.RectangleMesh(5, 4, 2, 1.5), np.linspace(1, 1.6, 61), 0.5, []

    def exact(x, t, lib=fd):
        return 3 + lib.exp(-t) * lib.sin(x[0]) * lib.sin(2 * x[1]) + x[0] * t

    def slope(x, t, direction):
        return (exact(x + 1e-6 * direction, t, np) - exact(x - 1e-6 * direction, t, np)) / 2e-6

    def source(x, t, u, grad_u):
        true = exact(x, t, np)
        rest = (5 * kappa - 1) * (true - 3 - x[0] * t) + x[0]
        return rest + np.sin(u) * grad_u[0] - np.sin(true) * slope(x, t, np.reshape([1, 0], (2, 1, 1)))

    points = wall_points(box, 80)
    normals = np.isclose(points, [2, 1.5]) * 1.0 - np.isclose(points, 0)
    du_dn = np.array([slope(points.T, t, normals.T) for t in times])
    settings = {"wall_value": exact, "diffusivity": kappa, "degree": 4, "N": 12, "callback": steps.append}
    found = fdc.reconstruct_parabolic(box, times, points, du_dn, source, **settings)
    for t in (1, 1.6):
        true = fd.Function(found.state(t).function_space()).interpolate(
            exact(fd.SpatialCoordinate(box), fd.Constant(t))
        )
        assert fd.norm(found.state(t) - true) < 0.005
    assert [len(one.history) for one in steps] == list(range(1, len(found.history) + 1)) and len(steps) > 2
    with pytest.raises(fdc.InputError, match="modes is a setting for flows"):
        fdc.reconstruct_parabolic(box, times, points, du_dn, source, modes=3)
