"""The mistake that a warning names. None of these tests solves for a flow."""

import warnings
from dataclasses import replace

import changes
import pytest
from support.recovery import domain_of, mesh, on_bench

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.inverse.causes import likely_causes
from fdcarleman.mesh.tags import set_tag_names
from fdcarleman.problem.experiment import Experiment

INLET, OUTLET, WALLS = 1, 2, 3


def causes(domain, data, **arguments):
    return likely_causes(Experiment.of(fdc.InverseProblem(domain, data, **arguments)))


@pytest.fixture
def names():
    """Renames the channel's tags for one test."""
    before = fdc.tag_names(mesh("channel"))
    yield lambda given: set_tag_names(mesh("channel"), given)
    set_tag_names(mesh("channel"), before)


@pytest.fixture(scope="module")
def stream():
    return changes.of_sensors(examples.flow("cylinder20")[0], slice(None, None, 3)).with_noise(0.02)


def test_sound_experiments_have_no_cause(stream):
    for name in ("test1", "test2", "test3"):
        assert causes(mesh("square"), on_bench(name, "gains", 0.05)) == []
    assert causes(domain_of("cavity1000"), examples.flow("cavity1000")[0]) == []
    assert causes(mesh("channel"), stream, wall_velocity={INLET: fdc.Inflow(speed=0.3)}, outflow=OUTLET) == []


def test_openings_are_known_by_their_names_unless_they_bear_sensors(stream, names):
    names({"Inlet": INLET, "outlet": OUTLET, "inlet_pipe": WALLS})
    inlet, outlet = causes(mesh("channel"), stream)
    assert "'Inlet'" in inlet and "--inflow" in inlet and "'outlet'" in outlet and "--outflow" in outlet
    assert causes(mesh("channel"), stream, outflow=OUTLET) == [inlet]


def test_a_through_flow_shows_without_names(stream, names):
    names({})
    assert "no inlet or outlet is named" in causes(mesh("channel"), stream)[0]
    assert "no inlet is named" in causes(mesh("channel"), stream, outflow=OUTLET)[0]


@pytest.mark.parametrize(
    "viscosity, clock, named",
    [(1000, 1, "dynamic"), (1, 1000, "milliseconds"), (1, 1 / 3600, "hours")],
)
def test_a_wrong_unit_is_named(viscosity, clock, named):
    data = on_bench("test2", "none")
    try:
        (cause,) = causes(mesh("square"), replace(data, times=clock * data.times), viscosity=viscosity)
    except fdc.InputError as refusal:  # too few readings come before the start is forgotten
        cause = str(refusal)
    assert named in cause


@pytest.mark.parametrize("stress_viscosity", [None, 1e-3])
def test_a_dynamic_viscosity_shows_in_a_steady_stream(stream, stress_viscosity):
    walls = {"wall_velocity": {INLET: fdc.Inflow(speed=0.3)}, "outflow": OUTLET}
    (cause,) = causes(mesh("channel"), replace(stream, stress_viscosity=stress_viscosity), viscosity=1.0, **walls)
    assert "dynamic" in cause


@pytest.mark.parametrize("viscosity", [1e3, 5e3, 1e5])
def test_the_refusal_of_a_dynamic_viscosity_names_it(viscosity):
    with warnings.catch_warnings(action="error"), pytest.raises(fdc.InputError, match="dynamic viscosity"):
        fdc.reconstruct(mesh("square"), on_bench("test2", "none"), viscosity=viscosity)
