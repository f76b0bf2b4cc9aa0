"""The flags of axisymmetric flows, outlets' pressures and unknown walls."""

import firedrake as fd
import numpy as np
import pytest
from support.pipes import AXIS

import fdcarleman as fdc
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.readings import given_readings
from fdcarleman.cli.walls import given_walls


def walls(*flags):
    return given_walls(
        parse(["reconstruct", "mesh.msh", "--out", "out", "data.npz", *map(str, flags)])[0], fd.UnitSquareMesh(2, 2)
    )


def test_a_wall_is_unknown_by_its_tag_or_else_all_of_it():
    assert walls("--unknown-wall")["wall_velocity"] == {"on_boundary": "unknown"}
    assert walls("--unknown-wall", 1, "top")["wall_velocity"] == {1: "unknown", "top": "unknown"}


def test_each_outflow_gets_a_number_a_table_or_an_unknown_pressure(tmp_path):
    (table := tmp_path / "p.csv").write_text("t,p\n0,1\n2,3\n")
    outflow = walls("--outflow", 1, 2, 3, "--outflow-pressure", -0.5, table, "unknown")["outflow"]
    assert (outflow[1], np.array(outflow[2]).tolist(), outflow[3]) == (-0.5, [[0, 2], [1, 3]], "unknown")
    with pytest.raises(fdc.InputError, match="one --outflow-pressure for each"):
        walls("--outflow", 1, 2, "--outflow-pressure", 0)


@pytest.mark.parametrize(("flags", "kind"), [([], fdc.BoundaryData), (["--axis", str(AXIS)], fdc.Probes)])
def test_pressures_on_the_axis_are_probes(tmp_path, flags, kind):
    (table := tmp_path / "p.csv").write_text("x,y,p\n0.2,0,3\n0.4,0,2\n0.7,0,1\n")
    arguments = parse(["reconstruct", "mesh.msh", "--out", "out", str(table), *flags])[0]
    assert isinstance(given_readings(arguments, fd.UnitSquareMesh(2, 2))[0], kind)
