"""A 3D wall as smooth patches between creases, and the mesh of the region inside them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import dijkstra

from fdcarleman.mesh.meshing.mesher import Draft, run_mesher
from fdcarleman.mesh.meshing.sizes import Sizes, gap_sizes
from fdcarleman.mesh.meshing.surface import MeshingError, Surface, angles, chains, components, nearest_places

# Facets meet at a crease if they turn by more than this.
SHARP_IN_3D = np.radians(40)
# At the rim of a plane face, a turn of this much is enough.
SLIGHT_IN_3D = np.radians(8)
# The cells' edges follow a crease that turns by this much somewhere, even if it fades out; but no more than so many.
FORK, MOST_FORKS = np.radians(70), 30
# Facets that turn by less than this lie in one plane.
COPLANAR = 1e-3
# The turn of the wall along one cell.
TURN_IN_3D = 2 * np.pi / 8


class Shell:
    """The wall is cut into patches at its creases and tags, and these into sheets that Gmsh can map to a disk."""

    def __init__(self, wall: Surface, largest: float) -> None:
        #: The wall that the working mesh must follow.
        self.wall = wall = wall.flattened(1)
        halves = wall.half_edges
        #: Each edge's points, and the facets on its two sides.
        self._edges, self._sides = wall.edges[halves[:, 0]], halves // 3
        self._turns = angles(*wall.normals[self._sides.T])
        self._patches = self._pieces(self._is_inner(wall.parts) & ~self._is_crease())
        self._sheets = self._opened(self._parted(self._patches))
        self._curves = self._seams()
        self.sizes = self._feature_sizes(gap_sizes(wall, largest))

    def draft(self, sizes: Sizes, most_cells: int) -> Draft:
        if len(self._curves) > most_cells:
            raise MeshingError("the wall has so much detail that no mesh of it is much coarser")
        wall, patches = self.wall, self._patches
        curves = [(path.tolist(), self._sheets[sides].tolist()) for path, sides in self._curves]
        made = run_mesher(sizes, wall.points, wall.facets, self._sheets, curves)
        x, facets = made["points"], made["facets"]
        samples = np.unique(self._sheets, return_index=True)[1][made["facet_sheets"]]

        # The middle of each edge moves to the nearest place on its patch, or on its crease.
        edges = Surface(x, facets, samples).edges
        edge_patches = np.repeat(patches[samples], 3)
        middles = x[edges].mean(axis=1)
        for patch in np.unique(edge_patches):
            members = edge_patches == patch
            middles[members] = nearest_places(wall.points, wall.facets[patches == patch], middles[members])
        for index, (path, sides) in enumerate(self._curves):
            if patches[sides[0]] != patches[sides[1]]:
                lines = made["lines"][made["line_curves"] == index]
                on_crease = nearest_places(wall.points, np.c_[path[:-1], path[1:]], x[lines].mean(axis=1))
                edges, middles = np.vstack([edges, lines]), np.vstack([middles, on_crease])
        return Draft(x, made["cells"], facets, wall.parts[samples], edges, middles)

    def _is_inner(self, labels: np.ndarray) -> np.ndarray:
        """Return whether each edge has the same label on both sides."""
        return labels[self._sides[:, 0]] == labels[self._sides[:, 1]]

    def _pieces(self, joined: np.ndarray) -> np.ndarray:
        """Number the facets, alike for those that the `joined` edges connect."""
        return components(len(self.wall.facets), self._sides[joined])

    def _is_crease(self) -> np.ndarray:
        planes = self._pieces(self._turns < COPLANAR)
        # A plane with no point inside it is only a strip of a curved wall.
        is_inside = ~np.isin(self.wall.facets, self._edges[~self._is_inner(planes)])
        is_face = np.bincount(planes, is_inside.any(axis=1)) > 0
        return self._turns > np.where(is_face[planes[self._sides]].any(axis=1), SLIGHT_IN_3D, SHARP_IN_3D)

    def _parted(self, sheets: np.ndarray) -> np.ndarray:
        """Cut along each crease that fades out inside a patch, as in a fork, and go on as far from either side."""
        steps = np.linalg.norm(np.subtract(*self.wall.centres[self._sides.T]), axis=1)
        for _ in range(MOST_FORKS):
            is_inner = self._is_inner(sheets)
            if self._turns[sharpest := np.argmax(is_inner * self._turns)] < FORK or not is_inner[sharpest]:
                break
            smooth = is_inner & (self._turns < SHARP_IN_3D)
            graph = sparse.csr_matrix((steps[smooth], tuple(self._sides[smooth].T)), shape=(len(sheets),) * 2)
            nearest = dijkstra(graph, False, self._sides[sharpest], return_predecessors=True, min_only=True)[2]
            sheets = self._pieces(is_inner & self._is_inner(nearest))
        return sheets

    def _opened(self, sheets: np.ndarray) -> np.ndarray:
        """Halve the patches that close on themselves, as pipes and spheres do, by the way that their facets face."""
        wall = self.wall
        for _ in range(6):
            sums = np.column_stack([np.bincount(sheets, axis) for axis in wall.area_vectors.T])
            # A sheet is open enough if its mean normal is 0.4 long, as that of half a pipe is.
            closed = np.flatnonzero(np.linalg.norm(sums, axis=1) < 0.4 * np.bincount(sheets, wall.areas))
            if not closed.size:
                break
            halves = np.zeros(len(sheets), dtype=bool)
            for members in (sheets == sheet for sheet in closed):
                normals = wall.normals[members] - np.average(wall.normals[members], axis=0, weights=wall.areas[members])
                axis = np.linalg.eigh(normals.T * wall.areas[members] @ normals)[1][:, -1]
                halves[members] = normals @ axis > 1e-9
            sheets = self._without_crumbs(self._pieces(self._is_inner(2 * sheets + halves)))
        return sheets

    def _without_crumbs(self, sheets: np.ndarray) -> np.ndarray:
        """Join each scrap that a ragged cut has left to a neighbour in its patch."""
        areas, patch_areas = (np.bincount(labels, self.wall.areas)[labels] for labels in (sheets, self._patches))
        is_crumb = areas < 0.01 * patch_areas
        cuts = np.flatnonzero(self._is_inner(self._patches) & ~self._is_inner(sheets))
        joined = self._is_inner(sheets)
        for side in self._sides[cuts].T:
            first = np.unique(sheets[side], return_index=True)[1]
            first = first[is_crumb[side[first]]]
            joined[cuts[first]] = True
            is_crumb &= ~np.isin(sheets, sheets[side[first]])
        return self._pieces(joined)

    def _seams(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the curves between sheets, each as its points and a facet on either side."""
        seams = np.flatnonzero(~self._is_inner(self._sheets))
        x, edges = self.wall.points, self._edges[seams]
        is_end, is_crease = np.bincount(edges.ravel(), minlength=len(x)) != 2, ~self._is_inner(self._patches)[seams]
        for path, members in chains(edges, is_end):
            if is_crease[members[0]]:
                chords = np.diff(x[np.append(path, path[1]) if path[0] == path[-1] else path], axis=0)
                turns = angles(chords[:-1], chords[1:])
                beside = np.minimum(np.append(turns[1:], np.inf), np.append(np.inf, turns[:-1]))
                is_end[path[1 : len(turns) + 1][turns > np.where(beside < COPLANAR, SLIGHT_IN_3D, SHARP_IN_3D)]] = True
        for path, _ in chains(edges, is_end):
            if path[0] == path[-1]:  # Gmsh needs a curve's ends to differ
                is_end[path[[0, len(path) // 2]]] = True
        return [(path, self._sides[seams[members[0]]]) for path, members in chains(edges, is_end)]

    def _feature_sizes(self, sizes: Sizes) -> Sizes:
        """Limit the sizes by the curvature of the patches, and by the length and the turn of the creases."""
        wall, x, least = self.wall, self.wall.points, 1 / 12 * sizes.largest  # however sharp the bend
        # Normals are averaged at the points of each patch, because single facets are too rough to give a curvature.
        corners = np.unique(self._patches[:, None] * len(x) + wall.facets, return_inverse=True)[1].reshape(-1, 3)
        normals = np.zeros((corners.max() + 1, 3))
        np.add.at(normals, corners, wall.area_vectors[:, None])
        turns = angles(normals[corners], normals[np.roll(corners, 1, axis=1)])
        lengths = np.linalg.norm(x[wall.facets] - x[np.roll(wall.facets, 1, axis=1)], axis=2)
        # The slivers of a scanned surface have wild curvatures, but little area.
        weighted = np.repeat([wall.areas * (turns / lengths).max(axis=1), wall.areas], 3, axis=1)
        curvatures = np.divide(*(np.bincount(corners.ravel(), row) for row in weighted))[corners]
        sizes = sizes.limited(wall.centres, np.maximum(TURN_IN_3D / (curvatures.mean(axis=1) + 1e-12), least))

        for path, sides in self._curves:
            if self._patches[sides[0]] != self._patches[sides[1]]:
                chords = np.diff(x[path], axis=0)
                length, turn = np.linalg.norm(chords, axis=1).sum(), angles(chords[:-1], chords[1:]).sum()
                size = length / max(turn / TURN_IN_3D, 0.5)
                is_inward = np.vdot(np.subtract(*wall.normals[sides]), np.subtract(*wall.centres[sides])) < 0
                if is_inward and angles(*wall.normals[sides]) > SHARP_IN_3D:
                    size = min(size, sizes.largest / 1.5)  # the flow is singular at such a crease
                sizes = sizes.limited(x[path], np.full(len(path), size))
        return sizes
