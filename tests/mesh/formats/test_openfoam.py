"""An OpenFOAM case is a mesh, and its patches are tags with names.

blockMesh made the stored cases: [1000.1, 1002.1] x [0, 1] x [0, 0.5], with the patches inlet, ends, outlet and walls.
"""

import gzip
import re
import shutil

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mesh_tools import volume, wall
from support.paths import MESH_FILES
from support.small_results import made_up
from support.user_files import foam_case

from fdcarleman import ForwardProblem, InputError, load_mesh, load_result, save_result
from fdcarleman.mesh.load import _read_sound_mesh
from fdcarleman.mesh.tags import tag_names


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(MESH_FILES / "foam_text", tmp_path / "case")


def edit(case, name, pattern, replacement):
    path = case / "constant/polyMesh" / name
    text, count = re.subn(pattern, replacement, path.read_text())
    assert count
    path.write_text(text)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", ["foam_text", "foam_gzip/constant/polyMesh"])
def test_a_case_with_empty_patches_is_2d(name, caplog):
    mesh = load_mesh(MESH_FILES / name)
    assert mesh.geometric_dimension == 2
    assert tag_names(mesh) == {"inlet": 1, "outlet": 3, "walls": 4}
    assert [volume(mesh), wall(mesh, 1), wall(mesh, 3), wall(mesh, 4)] == pytest.approx([2, 1, 1, 4])
    assert fd.assemble(fd.SpatialCoordinate(mesh)[0] * fd.ds(1)) == pytest.approx(1000.1, rel=1e-14)
    assert not caplog.records


def test_a_binary_case_in_3d():
    mesh = load_mesh(MESH_FILES / "foam_binary")
    assert (mesh.ufl_cell().cellname, mesh.num_cells()) == ("tetrahedron", 6 * 12)
    measures = {name: wall(mesh, tag) for name, tag in tag_names(mesh).items()}
    assert measures == pytest.approx({"inlet": 0.5, "ends": 4, "outlet": 0.5, "walls": 2})
    assert [volume(mesh), wall(mesh)] == pytest.approx([1, 7])
    assert mesh.coordinates.dat.data_ro[:, 0].min() == pytest.approx(1000.1, rel=1e-14)


@pytest.mark.parametrize("order, size", [(r"(\1 \3 \2)", (2, 1)), (r"(\3 \2 \1)", (1, 2))])
def test_the_other_two_axes_keep_their_order(case, order, size):
    edit(case, "points", r"\((\S+) (\S+) (\S+)\)", order)
    (case / "case.foam").touch()
    assert np.ptp(load_mesh(case / "case.foam").coordinates.dat.data_ro, axis=0) == pytest.approx(size)


def test_a_name_serves_as_a_tag():
    mesh = load_mesh(MESH_FILES / "foam_text")
    rest = fd.Constant((0, 0))

    def problem(**conditions):
        return ForwardProblem(mesh, rest, viscosity=1, final_time=1, **conditions)

    assert problem(outflow="outlet").outflow == (3,)
    assert list(problem(wall_velocity={("inlet", 4): rest}).wall_velocity) == [1, 4]
    with pytest.raises(InputError, match=r"'ends', which is not a tag.*'inlet' is 1, 'outlet' is 3, 'walls' is 4"):
        problem(outflow="ends")


def test_names_are_saved_with_a_result(tmp_path):
    save_result(made_up(load_mesh(MESH_FILES / "foam_text")), tmp_path / "result.h5")
    assert tag_names(load_result(tmp_path / "result.h5").mesh) == {"inlet": 1, "outlet": 3, "walls": 4}


@pytest.mark.parametrize(
    "name, pattern, replacement, cause",
    [
        ("boundary", r"type +wall", "type cyclic", "'walls' has the type cyclic, so it is periodic"),
        ("boundary", r"type +empty", "type wedge", "axisymmetric"),
        ("boundary", r"type +wall", "type processor", "decomposed"),
        ("boundary", r"type +wall", "type empty", "1D or tilted"),
        ("boundary", r"nFaces +6", 'nFaces #calc "2*3"', "uses #calc"),
        ("boundary", r"type +wall;", '#include "../../../other"', "uses #include"),
        ("boundary", r"nFaces +6", "nFaces 5", "do not describe one mesh"),
        ("points", r"\(1000.1 0 0\)", "#codeStream { code #{ os << 1; #}; }", "uses #codeStream"),
        ("points", r"\(1000.1 0 0\)", "", "damaged.*'points'"),
        ("points", r"\(1000.1 0 0\)", "(1000.1 0 0.0004)", None),
        ("faces", r"(?s)\n4\(0 4.*", "", "damaged.*'faces'"),
    ],
)
def test_an_edited_case(case, name, pattern, replacement, cause):
    edit(case, name, pattern, replacement)
    if cause is None:
        assert volume(load_mesh(case)) == pytest.approx(2)
    else:
        with pytest.raises(InputError, match=cause):
            load_mesh(case)


def test_empty_patches_on_two_layers_are_refused(tmp_path):
    case = shutil.copytree(MESH_FILES / "foam_binary", tmp_path / "case")
    edit(case, "boundary", r"(ends\s*\{\s*type +)wall", r"\1empty")
    with pytest.raises(InputError, match="not one cell thick along z"):
        load_mesh(case)


@pytest.mark.parametrize(
    "place, keep, cause",
    [
        ("2/polyMesh", True, "mesh in a time folder.*2/polyMesh"),
        ("constant/water/polyMesh", False, r"regions \['water'\]"),
        ("processor0/constant/polyMesh", False, "reconstructParMesh"),
        ("elsewhere", False, "blockMesh"),
    ],
)
def test_a_mesh_in_another_place_is_pointed_to(case, place, keep, cause):
    shutil.copytree(case / "constant/polyMesh", case / place)
    if not keep:
        shutil.rmtree(case / "constant/polyMesh")
    with pytest.raises(InputError, match=cause):
        load_mesh(case)
    assert volume(load_mesh(case / place)) == pytest.approx(2)


@pytest.mark.parametrize(
    "name, cause",
    [("moving", r"mesh moves \(processor0/0.3"), ("background_mesh", "12 faces .* 20 .* reconstructParMesh")],
)
def test_a_parallel_run_on_another_mesh_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        load_mesh(case := foam_case(name, tmp_path))
    assert len(_read_sound_mesh(case / "constant/polyMesh").cells)


def test_a_decomposed_case_keeps_its_mesh(tmp_path):
    case = foam_case("moving", tmp_path)
    for processor in case.glob("processor*"):
        shutil.rmtree(processor / "0.3/polyMesh")
    assert volume(load_mesh(case)) == pytest.approx(2)


def test_the_size_limit_holds_after_unpacking(case):
    points = case / "constant/polyMesh/points"
    points.with_suffix(".gz").write_bytes(gzip.compress(points.read_bytes() + b" " * 2**27))
    points.unlink()
    with pytest.raises(InputError, match="points.gz holds more than the limit"):
        load_mesh(case)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.sampled_from(["foam_text", "foam_binary"]),
    st.sampled_from(["points", "faces", "owner", "neighbour", "boundary"]),
    st.integers(0, 10**4),
    st.sampled_from([b"", b"-1", b"(", b")", b"{", b"}", b"x", b"0", b"99999999999999999999", b"/*", None]),
)
def test_one_wrong_byte_is_read_or_refused(tmp_path_factory, source, name, position, wrong):
    case = shutil.copytree(MESH_FILES / source, tmp_path_factory.mktemp("foam") / "case")
    path = case / "constant/polyMesh" / name
    content = path.read_bytes()
    position = 600 + position % (len(content) - 600)  # after the banner
    path.write_bytes(content[:position] + (b"" if wrong is None else wrong + content[position + 1 :]))
    try:
        _read_sound_mesh(case)
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_may_be_saved_as_windows_saves_it(case, encoding):
    for path in (case / "constant/polyMesh").iterdir():
        path.write_text(path.read_text(), encoding, newline="\r\n")
    mesh = load_mesh(case)
    assert [volume(mesh), wall(mesh, tag_names(mesh)["walls"])] == pytest.approx([2, 4])


def test_lists_need_no_counts(case):
    for name in ("points", "faces", "owner", "neighbour", "boundary"):
        edit(case, name, r"(?m)^\d+\s*\((?=\n|[\d ]+\)\s*//)", "(")
    assert volume(load_mesh(case)) == pytest.approx(2)


def test_binary_faces_in_the_old_layout(case):
    path = case / "constant/polyMesh/faces"
    text = path.read_bytes().replace(b"ascii", b"binary")
    path.write_bytes(
        re.sub(rb"4\(([\d ]+)\)", lambda face: b"4(%b)" % np.array(face[1].split(), "<i4").tobytes(), text)
    )
    assert volume(load_mesh(case)) == pytest.approx(2)
    path.write_bytes(path.read_bytes().rpartition(b"\n4(")[0])
    with pytest.raises(InputError, match="'faces' is cut short"):
        load_mesh(case)
