"""Cells that Firedrake lacks are split so that the pieces meet face to face, and one layer of them is 2D."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mesh_tools import box

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import SOLID_FACES, number_node_sets
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.overlap import check_no_overlap
from fdcarleman.mesh.tidy import tidy_mesh

FACES = np.array(SOLID_FACES["hexahedron"])
# Neither its centre nor any corner sees all of it.
HORSESHOE = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]


def block(name, nodes, tag=0):
    return Block(name, np.array(nodes), np.full(len(nodes), tag))


def measures(mesh):
    """The volume and the wall's area. Pieces that do not meet face to face would add to the wall."""

    def size(simplices):
        spans = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
        sizes = np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1)))
        assert sizes.min() > 1e-4
        return sizes.sum() / [1, 2, 6][spans.shape[1] - 1]

    check_no_overlap(mesh)
    facets = mesh.cells[:, mesh.kind.facets].reshape(-1, mesh.kind.dimension)
    numbers = number_node_sets(facets)
    tagged = [size(mesh.facet_tags[:, :-1])] if len(mesh.facet_tags) else []
    return np.round([size(mesh.cells), size(facets[np.bincount(numbers)[numbers] == 1]), *tagged], 9).tolist()


def polyhedra(points, cells):
    faces = [block("polygon", [face], index) for index, cell in enumerate(cells) for face in cell]
    return Contents(np.array(points, dtype=float), [], faces=faces, polyhedron_tags=np.zeros(len(cells), dtype=int))


def prism(bottom, rise):
    sides = [(a, b, b + rise, a + rise) for a, b in zip(bottom, np.roll(bottom, -1), strict=True)]
    return [bottom[::-1], np.add(bottom, rise), *sides]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.1, 0.3]))
def test_mixed_cells_in_any_numbering_fill_the_box(seed, warp):
    random = np.random.default_rng(seed)
    points, cubes = box(3, 3, 2)
    left = cubes[:6, FACES[5]]
    inside = np.all((points > 0) & (points < (3, 3, 2)), axis=1)
    points[inside] += random.uniform(-warp, warp, (inside.sum(), 3))
    cells = [("quad", left, 5)]
    for column in cubes.reshape(-1, 2, 8):
        kind = random.choice(["hexahedron", "mirrored", "wedge", "collapsed", "pyramid"])
        for cube in column:
            if kind == "pyramid":
                cells.append((kind, np.column_stack([cube[FACES], np.full(6, len(points))]), 1))
                points = np.vstack([points, points[cube].mean(axis=0)])
            elif kind == "wedge":
                cells.append((kind, cube[[[0, 1, 2, 4, 5, 6], [0, 3, 2, 4, 7, 6]]], 1))
            elif kind == "collapsed":
                cells.append(("hexahedron", cube[[[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 0, 4, 6, 7, 4]]], 1))
            else:  # in two groups, so listed twice
                cells += [("hexahedron", [np.roll(cube, 4 * (kind == "mirrored"))], tag) for tag in (1, 2)]
    order = random.permutation(len(points))
    blocks = [block(name, order[np.array(nodes)], tag) for name, nodes, tag in cells]
    mesh = tidy_mesh(Contents(points[np.argsort(order)], blocks))
    assert measures(mesh) == [18, 42, 6]
    assert sorted(mesh.cell_tags[mesh.cell_tags[:, 1] == 1, 0]) == list(range(len(mesh.cells)))
    assert not mesh.notes


@pytest.mark.parametrize("shift", range(5))
def test_polyhedra_with_hanging_nodes(shift):
    outline = np.array([(0, 0), (2, 0), (2, 1), (2, 2), (0, 2), (3, 0), (3, 1), (3, 2)])
    outline[:5] = np.roll(outline[:5], shift, axis=0)
    a, b, c, d, e = (np.arange(5) + shift) % 5
    bases = [np.array(base) for base in ([a, b, c, d, e], [b, 5, 6, c], [c, 6, 7, d])]
    points = [(*point, z) for z in range(3) for point in outline]
    mesh = tidy_mesh(polyhedra(points, [prism(base + level, 8) for base in bases for level in (0, 8)]))
    assert measures(mesh) == [12, 32]


def test_a_concave_polyhedron_is_split_from_a_point_that_sees_it_all_or_refused():
    def tower(outline):
        points = [(*point, z) for z in range(3) for point in outline]
        return polyhedra(points, [prism(np.arange(len(outline)) + level, len(outline)) for level in (0, len(outline))])

    assert measures(tidy_mesh(tower([(9, 0), (9, 1), (1, 1), (1, 9), (0, 9), (0, 0)]))) == [34, 106]
    with pytest.raises(InputError, match="too concave"):
        tidy_mesh(tower(HORSESHOE))


@pytest.mark.parametrize("shift", range(8))
def test_concave_polygons(shift):
    cells = [block("polygon", [np.roll(np.arange(8), shift)]), block("polygon", [[3, 4, 5, 6]])]
    assert measures(tidy_mesh(Contents(np.array(HORSESHOE, dtype=float), cells))) == [9, 12]


def test_a_polygon_that_crosses_itself_is_refused():
    with pytest.raises(InputError, match="crosses itself"):
        tidy_mesh(Contents(np.array([(0.0, 0), (3, 0), (0, 1), (1, 1)]), [block("polygon", [[0, 1, 2, 3]])]))


@pytest.mark.parametrize("axes, names", [([0, 1, 2], "x and y"), ([0, 2, 1], "x and z"), ([2, 0, 1], "y and z")])
def test_one_layer_is_2d(axes, names):
    points, cubes = box(3, 2, 1)
    wedges = cubes[0][[[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]
    cells = [block("hexahedron", cubes[1:], 7), block("wedge", wedges, 7)]
    sides = [block("quad", cubes[:2, FACES[5]], 1), block("quad", cubes[1:, FACES[0]], 2)]
    mesh = tidy_mesh(Contents(points[:, axes], cells + sides, [(2, 1, "left"), (2, 2, "back"), (3, 1, "fluid")]))
    assert measures(mesh) == [6, 10, 2]
    assert mesh.points.max(axis=0).tolist() == [3, 2]
    assert (mesh.names, len(mesh.cell_tags)) == ({"left": 1}, 12)
    assert f"2D in {names}, without the tags [2]" in mesh.notes[0]


def test_a_layer_that_tapers_stays_3d():
    points, cubes = box(2, 2, 1)
    points[:, 0] *= 1 + points[:, 2]
    assert tidy_mesh(Contents(points, [block("hexahedron", cubes)])).kind.dimension == 3


@pytest.mark.parametrize("seed", range(3))
def test_thin_layers_on_a_twisted_wall(seed):
    points, cubes = box(3, 3, 3)
    points[:, 2] = points[:, 2] / 100 + points[:, 0] * points[:, 1] / 5  # The faces warp by five times the thickness.
    order = np.random.default_rng(seed).permutation(len(points))
    faces = order[cubes][:, FACES].reshape(-1, 4)
    blocks = [block("hexahedron", order[cubes]), block("quad", faces, 1)]
    _, whole_wall, tagged_wall = measures(tidy_mesh(Contents(points[np.argsort(order)], blocks)))
    assert whole_wall == tagged_wall
