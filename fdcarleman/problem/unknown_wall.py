"""The smooth shapes that the velocity may have on a wall where nothing is known of it.

Each component is a Matérn process in space, which falls to zero towards a wall at rest. The shapes are its
Karhunen-Loève modes, by Nyström's method, and are the same functions on elements of any degree.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from fdcarleman.flow.walls import WallVelocity
from fdcarleman.mesh.cells import search_tree
from fdcarleman.mesh.functions import node_positions
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.observe.scales import Scales

# The process is correlated over this length, and falls to zero over the second, both in L.
CORRELATION_LENGTH, TAPER = 2.0, 0.3
# Each component has at most so many modes, and so many nodes for each of them at least.
MOST_SHAPES, NODES_A_SHAPE = 48, 2
# The modes are found on no more nodes than these, of elements of this degree.
MOST_ANCHORS, ANCHOR_DEGREE = 1500, 3


def smooth_shapes(
    anchored: WallVelocity, x: np.ndarray, scales: Scales, metric: Metric
) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes at the dimensionless points x, as (points, d, modes), and their falling deviations.

    Each has a root mean square of about 1. `anchored` is the wall's velocity on elements of `ANCHOR_DEGREE`.
    """
    mesh: fd.MeshGeometry = anchored.space.mesh()
    places = scales.positions(node_positions(mesh, ANCHOR_DEGREE).dat.data_ro[anchored.nodes])
    is_still = ~anchored.is_unknown & ~anchored.at(anchored.start).any(axis=1)
    local = places[anchored.is_unknown], anchored.areas[anchored.nodes][anchored.is_unknown], places[is_still]
    anchors, areas, still = (np.concatenate(mesh.comm.allgather(part)) for part in local)
    chosen = np.lexsort(anchors.round(8).T)[:: 1 + len(anchors) // MOST_ANCHORS]
    anchors, roots = anchors[chosen], np.sqrt(areas[chosen] / areas[chosen].sum())

    def kernel(points: np.ndarray) -> np.ndarray:
        r = np.sqrt(5) * cdist(points, anchors) / CORRELATION_LENGTH
        return (1 + r + r**2 / 3) * np.exp(-r) * roots

    count, d = min(MOST_SHAPES, -(-len(anchors) // NODES_A_SHAPE)), x.shape[1]
    kept = [len(anchors) - count, len(anchors) - 1]
    variances, modes = mesh.comm.bcast(scipy.linalg.eigh(roots[:, None] * kernel(anchors), subset_by_index=kept))
    scalars = (kernel(x) @ modes / variances)[:, ::-1]
    if len(still):
        scalars *= np.tanh(search_tree(still).query(x)[0] / TAPER)[:, None]
    # Nothing crosses the axis.
    across = np.tanh((x @ metric.radial - metric.offset) / TAPER)[:, None, None] * (np.eye(d) - metric.resultant)
    shapes = np.einsum("nij,nm->nimj", metric.resultant + across, scalars).reshape(len(x), d, count * d)
    return shapes, np.repeat(np.sqrt(variances[::-1] / variances[-1]), d)
