"""Tags by functions of position."""

import firedrake as fd
import numpy as np
import pytest
from support.mesh_tools import wall
from support.paths import MESH_FILES, MESHES

import fdcarleman as fdc


def areas(mesh):
    return {name: wall(mesh, tag) for name, tag in fdc.tag_names(mesh).items()}


def test_an_untagged_mesh_gets_an_inlet_in_its_scaled_coordinates(tmp_path):
    path = tmp_path / "duct.msh"
    nodes, cells = "1 0 0 0\n2 2000 0 0\n3 2000 1000 0\n4 0 1000 0", "1 2 0 1 2 3\n2 2 0 1 3 4"
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n{nodes}\n$EndNodes\n$Elements\n2\n{cells}\n$EndElements\n"
    )
    mesh = fdc.load_mesh(path, scale=0.001, tags={"in": lambda x: x[0] == 0, "out": lambda x: np.isclose(x[0], 2)})
    walls = {"wall_velocity": {"in": fdc.Inflow(speed=1)}, "outflow": "out"}
    run = fdc.simulate(mesh, (0, 0), viscosity=1, final_time=0.1, degree=2, steps=4, sensors=4, **walls)
    assert fd.assemble(run.final_velocity[0] * fd.ds(fdc.tag_names(mesh)["out"])) == pytest.approx(2 / 3)


def test_a_later_tag_takes_its_facets_from_the_earlier():
    mesh = fdc.load_mesh(MESHES / "cube.msh", tags={"rest": lambda x: True, "lid": lambda x: x[2] > 0.99})
    assert areas(mesh) == pytest.approx({"rest": 20, "lid": 4})
    ring = fdc.load_mesh(MESHES / "annulus.msh", tags={"rod": lambda x: np.hypot(*x) < 0.5})
    assert areas(ring) == pytest.approx({"outer": 2 * np.pi, "rod": 0.6 * np.pi}, rel=1e-3)


def test_a_cases_patch_that_is_tagged_anew_has_lost_its_condition(caplog):
    mesh = fdc.load_mesh(MESH_FILES / "foam_text", tags={"left": lambda x: x[0] < 1000.2})
    fdc.ForwardProblem(mesh, (0, 0), viscosity=1, final_time=1)
    assert "'outlet'" in caplog.text and "'inlet'" not in caplog.text


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"far": lambda x: x[0] > 5}, "no facet is left for the tag 'far'"),
        ({"hole": lambda x: x[0] > 0}, "named 'hole' already"),
        ({"a": lambda x: x[0] > 0 and x[1] > 0}, "join tests by &"),
        ({"a": lambda x: x[0]}, "must give a truth.*float64"),
        ({7: lambda x: x[0] > 0}, "must map names"),
    ],
)
def test_bad_tags_are_refused(tags, cause):
    with pytest.raises(fdc.InputError, match=cause):
        fdc.load_mesh(MESHES / "annulus.msh", tags=tags)
