"""Make the working mesh of a Firedrake mesh, or say why there is none."""

from __future__ import annotations

from dataclasses import replace

import firedrake as fd
import numpy as np

from fdcarleman.mesh.cells import MeshArrays
from fdcarleman.mesh.load import distributed_mesh
from fdcarleman.mesh.meshing.coarse import coarse_mesh
from fdcarleman.mesh.meshing.surface import EDGES, MeshingError, Surface, area_vectors
from fdcarleman.mesh.tags import tag_names, wall_markers
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.runtime.ranks import on_every_rank

# A mesh of so few simplices is quick to solve on.
FEW_CELLS = 1000
# By dimension, the cells' size away from small features and from where the flow needs more, in units of L.
LARGEST = {2: 1 / 3.3, 3: 0.6}
# In a long channel they are larger, so that about this many would fill it.
FIRST_CELLS = 600


def cell_count(mesh: fd.MeshGeometry) -> int:
    return int(mesh.comm.allreduce(mesh.cell_set.size))


def simplex_count(mesh: fd.MeshGeometry) -> int:
    """Count the cells, with a quadrilateral as two triangles, since it costs as much."""
    return cell_count(mesh) * (1 if mesh.ufl_cell().is_simplex else 2)


def working_mesh(
    mesh: fd.MeshGeometry, sensors: np.ndarray | None = None, finer: np.ndarray | None = None, most_cells: int = 0
) -> fd.MeshGeometry:
    """Make a coarse, curved mesh with the same wall and tags. It does not depend on the number of ranks.

    The `sensors` show whether straight facets stand for a curved wall. `finer` has rows of a place and the relative
    size of the cells there, of which there are then about `most_cells`. By default that is two thirds of the mesh's.

    Raises:
        MeshingError: On every rank, if no sound mesh with so few cells can be made.
    """
    tags, most_cells = wall_markers(mesh), most_cells or int(simplex_count(mesh) / 1.5)
    pieces = mesh.comm.gather(_own_facets(mesh, tags))

    def arrays() -> MeshArrays | None:
        if pieces is None:
            return None
        nodes, has_tags = (np.concatenate(part) for part in zip(*pieces, strict=True))
        tag_sets, parts = np.unique(has_tags, axis=0, return_inverse=True)
        wall = _surface(nodes, parts.ravel())
        largest = LARGEST[wall.dimension]
        if wall.dimension == 2:  # the area is (perimeter / 2)² / area in units of L², and a triangle's is 0.43 size²
            largest = max(largest, wall.areas.sum() / 2 / np.sqrt(0.43 * FIRST_CELLS * wall.volume))
        made = coarse_mesh(wall, largest, most_cells, sensors, finer)
        facets, which = np.nonzero(tag_sets[made.wall.parts])
        facet_tags = np.column_stack([made.wall.facets[facets], np.array(tags, dtype=int)[which]])
        no_tags = np.empty((0, 2), dtype=int)
        return MeshArrays(made.kind, made.points, made.cells, no_tags, facet_tags, tag_names(mesh))

    return distributed_mesh(on_every_rank(mesh.comm, arrays), mesh.comm, "fdcarleman_working")


def _own_facets(mesh: fd.MeshGeometry, tags: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners and middles of this rank's wall facets, facing out, and whether each has each tag."""
    wall = Wall(mesh)
    d = wall.dimension
    corners = np.eye(d)[:, 1:]
    places = np.vstack([corners, corners[EDGES[d]].mean(axis=1)])
    cell_nodes, values, _ = wall.basis(mesh.coordinates.function_space(), *wall.on_facets(places))
    # Rounded weights give a node its very coordinates, whichever cell and rank it is seen from.
    nodes = np.einsum("na,nax->nx", values.round(12), mesh.coordinates.dat.data_ro_with_halos[cell_nodes])
    nodes = nodes.reshape(len(wall), len(places), d)
    is_inward = np.sum(area_vectors(nodes[:, :d]) * wall.normals(*wall.centres()), axis=1) < 0
    nodes[is_inward] = nodes[is_inward][:, [1, 0, 2] if d == 2 else [1, 0, 2, 3, 5, 4]]

    has_tags = np.zeros((len(wall), len(tags) + 1), dtype=bool)  # never without a column
    for column, tag in enumerate(tags):
        has_tags[wall.tagged([tag]), column] = True
    return nodes, has_tags


def _surface(nodes: np.ndarray, parts: np.ndarray) -> Surface:
    """Join the facets into one wall, sorted by position so that it keeps no trace of the partition."""
    d = nodes.shape[2]
    points, facets = np.unique(nodes[:, :d].reshape(-1, d) + 0.0, axis=0, return_inverse=True)
    facets, middles = facets.reshape(-1, d), nodes[:, d:]
    if d == 3:
        turned = (facets.argmin(axis=1)[:, None] + np.arange(3)) % 3
        facets, middles = np.take_along_axis(facets, turned, 1), np.take_along_axis(middles, turned[..., None], 1)
    order = np.lexsort(facets.T)
    wall = Surface(points, facets[order], parts[order])
    if not wall.volume > 0:
        raise MeshingError("the wall encloses no volume")
    ends, middles = points[wall.edges], middles[order]
    bulges = np.linalg.norm(middles.reshape(-1, d) - ends.mean(axis=1), axis=1)
    is_curved = np.any(bulges > 1e-7 * np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    return replace(wall, middles=middles) if is_curved else wall
