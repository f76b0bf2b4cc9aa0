"""Strong flows, failures, contradictions, and what the readings cannot show."""

import logging
from dataclasses import replace

import changes
import firedrake as fd
import flows
import numpy as np
import pytest
from support.recovery import QUICK, assert_within, mesh, quick, relative_difference
from support.small_results import square

import fdcarleman as fdc

pytestmark = pytest.mark.long


def stages(history):
    return list(dict.fromkeys(record["stage"] for record in history))


def test_speed_20_is_started_by_picard_and_finished_by_the_smoother():
    result = fdc.reconstruct(mesh("square"), flows.data("speed20"))
    assert_within(result, "speed20", (7.5, 6, 11))
    assert stages(result.history) == ["anderson", "newton"]


def test_an_iteration_that_is_cut_short_raises_with_the_best_so_far():
    small = {"residual": "projected", "modes": 40, "time_vectors": 6}
    with pytest.raises(fdc.ConvergenceError, match="raise max_iterations") as caught:
        fdc.reconstruct(square(4), flows.data("speed60"), max_iterations=3, **small)
    assert stages(caught.value.history)[-1] == "newton" and not caught.value.best.converged
    assert np.isfinite(caught.value.best.initial_velocity.dat.data_ro).all()


def test_the_papers_method_stays_plain_picard():
    with pytest.raises(fdc.ConvergenceError, match="use the default method") as caught:
        fdc.reconstruct(mesh("square"), flows.data("speed60"), method="paper", residual="projected", degree=3)
    assert stages(caught.value.history) == ["picard"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: replace(flows.data("test2"), viscosity=2.0, exact_viscosity=True),
        lambda: replace(flows.data("test2"), viscosity=0.5, exact_viscosity=True),
        lambda: changes.flipped_normal(flows.data("test2")),
        lambda: flows.data("varying"),
    ],
    ids=["viscosity doubled", "viscosity halved", "flipped normal", "varying force"],
)
@pytest.mark.parametrize("size", [QUICK, {}], ids=["quick", "no settings"])
def test_contradictions_are_reported(make, size, caplog):
    with caplog.at_level(logging.WARNING), pytest.warns(fdc.ReconstructionWarning, match="contradict the model"):
        result = fdc.reconstruct(mesh("square"), make(), **size)
    assert not result.fit["consistent"]
    assert result.warnings[0] in caplog.text


@pytest.mark.parametrize("every", [20, 80])
def test_few_noisy_samples_are_no_contradiction(every):
    data = changes.at_times(flows.data("test2", noise=0.25), slice(None, None, every))
    assert fdc.reconstruct(mesh("square"), data, residual="projected").warnings == []


def test_two_flows_that_differ_inside_give_the_same_readings():
    """A steady vortex with compact support solves the equations for a force of its own, and no sensor sees it."""
    domain = square(12)
    x, y = fd.SpatialCoordinate(domain)
    psi = fd.max_value(0, 1 - (x**2 + y**2) / 0.64) ** 8 / 4
    hidden = fd.as_vector([psi.dx(1), -psi.dx(0)])
    force = fd.dot(fd.grad(hidden), hidden) - fd.div(fd.grad(hidden))
    # The force is scaled apart from the flow, to show what an unbalanced vortex of this size reads.
    runs = [fdc.simulate(domain, hidden, viscosity=1, final_time=0.05, force=fd.Constant(s) * force) for s in (1, 0)]
    balanced, decaying = (np.abs(run.data.du_dn).max() for run in runs)
    assert fd.norm(runs[0].final_velocity) == pytest.approx(fd.norm(hidden), rel=1e-2)
    # A fluid at rest reads zero.
    assert balanced < 0.01 * decaying
    assert np.abs(runs[0].data.p[1:]).max() < 0.01 * np.abs(runs[1].data.p).max()


def test_the_estimated_force_drives_the_steady_wall_shear():
    result = quick()
    clean = flows.clean("test2")[0]
    times = [0, 0.4]
    run = fdc.simulate(
        mesh("square"),
        result.initial_velocity,
        viscosity=1,
        force=result.body_force,
        sensors=clean["points"],
        times=times,
    )
    assert np.linalg.norm(run.data.du_dn[-1] - clean["du_dn"][-1]) < 0.1 * np.linalg.norm(clean["du_dn"][-1])


@pytest.mark.parametrize("method", ["force-prior", "paper"])
def test_starting_guesses_reach_the_same_fixed_point(method):
    x, y = fd.SpatialCoordinate(mesh("square"))
    settings = {"method": method, "residual": "projected", "degree": 3, "tolerance": 1e-7, "newton": False}
    results = [fdc.reconstruct(mesh("square"), flows.data("test2"), **settings)]
    for guess in (fd.as_vector([2 * fd.sin(3 * y), x * y]), results[0]):
        results.append(fdc.reconstruct(mesh("square"), flows.data("test2"), initial_guess=guess, **settings))
        assert relative_difference(results[-1].initial_velocity, results[0].initial_velocity) < 1e-6
    assert results[1].history[0]["relU"] > 1
    assert results[2].history[0]["relU"] < 0.05


def test_the_papers_method_warns_where_the_regulariser_outweighs_the_equations():
    small = {"method": "paper", "residual": "projected", "degree": 4, "time_vectors": 6, "carleman_form": "wall"}
    with pytest.warns(fdc.ReconstructionWarning) as caught:
        for strength in (1, 8):
            fdc.reconstruct(square(4), flows.data("test2"), carleman_lambda=strength, **small)
    assert sum("regulariser outweighs" in str(one.message) for one in caught) == 1
