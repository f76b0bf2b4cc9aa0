"""An OpenFOAM case brings its wall conditions. The stored one has the patches inlet (1), outlet (3) and walls (4)."""

import gzip
import logging
import shutil

import firedrake as fd
import numpy as np
import pytest
from support.paths import MESH_FILES

import fdcarleman as fdc
from fdcarleman.flow.conditions import Conditions

PLAIN = {"inlet": "type fixedValue; value uniform (2 0 0);", "outlet": "type zeroGradient;", "walls": "type noSlip;"}


@pytest.fixture
def case(tmp_path):
    folder = shutil.copytree(MESH_FILES / "foam_text", tmp_path / "case")
    (folder / "0").mkdir()
    return folder


def field(patches, before="internalField uniform (3 0 0);", form="ascii"):
    entries = "\n".join(f"{name} {{ {text} }}" if text else name for name, text in patches.items())
    return f"FoamFile {{ format {form}; }}\n{before}\nboundaryField\n{{\n{entries}\n}}\n"


def loaded(case, **changes):
    (case / "0/U").write_text(field(PLAIN | changes))
    return fdc.load_mesh(case)


def summary(conditions):
    moving = {tag: (v.profile, v.speed) if isinstance(v, fdc.Inflow) else v for tag, v in conditions.velocity.items()}
    return moving, conditions.outflow, conditions.slip


@pytest.mark.parallel([1, 2])
def test_a_free_stream_runs_from_its_case(case, caplog):
    (case / "0/U").write_text(field(PLAIN | {"walls": "type slip;"}))
    mesh = fdc.load_mesh(case)
    with caplog.at_level(logging.INFO, "fdcarleman"):
        run = fdc.simulate(mesh, (0, 0), viscosity=1, final_time=20, degree=2, steps=200, sensors=8)
    assert np.allclose(run.final_velocity.dat.data_ro, [2, 0], atol=1e-6)
    assert mesh.comm.rank or "inlet is a uniform inflow of speed 2; outlet is open; walls is slip" in caplog.text


@pytest.mark.parametrize(
    ("inlet", "expected"),
    [
        ("type fixedValue; value $internalField;", ("uniform", 3)),
        ("type fixedValue; // value uniform (9 0 0);\n value uniform (1 0.5 0);", (1, 0.5)),
        ("type uniformFixedValue; uniformValue constant (4 0 0); value uniform (0 0 0);", ("uniform", 4)),
        ("type surfaceNormalFixedValue; refValue uniform -5;", ("uniform", 5)),
        ("type uniformFixedValue; uniformValue table ((0 (0 0 0)) (1 (1 0 0)));", ("uniform", None)),
        ("type flowRateInletVelocity; volumetricFlowRate 2; value uniform (0 0 0);", ("uniform", None)),
        ("type fixedValue; value uniform ($elsewhere 0 0);", ("uniform", None)),
        ("type fixedValue; value nonuniform List<vector> 2((1 0 0) (2 0 0));", ("developed", None)),
        ("type swirlFlowRateInletVelocity; flowRate 2; rpm 0; value uniform (0 0 0);", ("developed", None)),
        ("type mappedFlowRate; value uniform (0 0 0);", ("developed", None)),
        ("type codedFixedValue; value uniform (0 0 0); code #{ if (a) { b; } } #};", ("developed", None)),
    ],
)
def test_inlets(case, inlet, expected, caplog):
    assert summary(Conditions.of(loaded(case, inlet=inlet))) == ({1: expected}, (3,), ())
    assert ("unknown speed: the case's patch 'inlet'" in caplog.text) == (expected[1] is None)


def test_a_speed_is_not_guessed_on_a_scaled_mesh(case):
    loaded(case)
    with pytest.raises(fdc.InputError, match="'inlet' .*unit is unclear"):
        Conditions.of(fdc.load_mesh(case, scale=0.001))


def test_a_turning_wall(case):
    mesh = loaded(case, walls="type rotatingWallVelocity; origin (1001 0 7); axis (0 0 -2); omega 3;")
    x, y = fd.SpatialCoordinate(mesh)
    assert fd.assemble((Conditions.of(mesh).velocity[4] - 3 * fd.as_vector([y, 1001 - x])) ** 2 * fd.ds(4)) < 1e-18


def test_a_name_wins_over_a_group_and_that_over_a_pattern(case):
    patches = {'#includeEtc "caseDicts/setConstraintTypes"': "", "outlet": PLAIN["outlet"], "wall": "type slip;"}
    (case / "0/U").write_text(field(patches | {'".*"': "type noSlip;", '"(in|out)let|walls"': PLAIN["inlet"]}))
    assert summary(Conditions.of(fdc.load_mesh(case))) == ({1: ("uniform", 2)}, (3,), (4,))


def test_a_binary_and_packed_field_is_read(case):
    before = "internalField nonuniform List<vector> 2(" + '};"/*{' * 8 + ");"
    (case / "0/U.gz").write_bytes(gzip.compress(field(PLAIN, before, "binary").encode()))
    assert summary(Conditions.of(fdc.load_mesh(case / "constant/polyMesh"))) == ({1: ("uniform", 2)}, (3,), ())


def test_a_higher_pressure_makes_an_inlet(case):
    pressures = {"inlet": "type fixedValue; value uniform 8;", "outlet": "type totalPressure; p0 uniform 1;"}
    (case / "0/p").write_text(field(pressures))
    assert summary(Conditions.of(loaded(case, inlet=PLAIN["outlet"]))) == ({1: ("developed", None)}, (3,), ())


@pytest.mark.parametrize("walls", ["type partialSlip;", "type codedFixedValue; value uniform (0 0 0);", "$other;"])
def test_a_patch_that_cannot_be_modelled_is_named_until_it_is_given_or_measured(case, walls):
    mesh = loaded(case, walls=walls)
    with pytest.raises(fdc.InputError, match="patch 'walls' .* cannot be modelled"):
        Conditions.of(mesh)
    given = Conditions.of(mesh, {"inlet": (1, 0)}, slip="walls")
    assert summary(given) == ({1: (1, 0)}, (3,), (4,))
    assert summary(Conditions.of(mesh, measured=True)) == ({}, (3,), ())


@pytest.mark.parametrize("text", [None, "boundaryField { inlet { type"])
def test_without_a_field_only_walls_and_symmetry_planes_are_known(case, caplog, text):
    boundary = case / "constant/polyMesh/boundary"
    boundary.write_text(boundary.read_text().replace(" wall;", " symmetryPlane;"))
    if text:
        (case / "0/U").write_text(text)
    assert summary(Conditions.of(fdc.load_mesh(case), outflow="outlet")) == ({}, (3,), (4,))
    assert "at rest, for want of a condition: the case's patch 'inlet'" in caplog.text
