"""The flow rate through each part of the wall, and the fluid's force on it."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake import dot, grad, sym

from fdcarleman.mesh.functions import lagrange_space
from fdcarleman.mesh.tags import WHOLE_WALL, wall_markers
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.runtime.arrays import total


def all_tags(mesh: fd.MeshGeometry) -> list[int | str]:
    return [WHOLE_WALL, *wall_markers(mesh)]


class WallIntegrals:
    """Each tag gets ∫u·n ds, and then the components of ∫(p n − 2ν sym(∇u) n) ds, for u and p of one degree.

    With the tags of an `axis`, they are taken over the whole turn.
    """

    def __init__(
        self, mesh: fd.MeshGeometry, degree: int, viscosity: float, tags: list[int | str], axis: tuple[int, ...] = ()
    ) -> None:
        d, n, self._comm, metric = mesh.geometric_dimension, fd.FacetNormal(mesh), mesh.comm, Metric(mesh, axis)
        u = fd.TestFunction(lagrange_space(mesh, degree, (d,)))
        # Constants pick each integral in turn, so that one kernel serves them all.
        flux, along, nu = fd.Constant(0.0), fd.Constant(np.zeros(d)), fd.Constant(viscosity)
        rows = []
        for tag in tags:
            ds = metric.ds("everywhere" if tag == WHOLE_WALL else tag, degree + 2)
            form, weights = dot(flux * u - 2 * nu * sym(grad(u)) * along, n) * ds, []
            for pick in np.eye(1 + d):
                flux.assign(pick[0])
                along.assign(metric.resultant @ pick[1:])
                weights.append(np.array(fd.assemble(form).dat.data_ro))
            # The pressure's force along a is the flux of the velocity p a.
            pushes = np.pad(weights[0] @ metric.resultant, ((0, 0), (1, 0))).T
            both = np.dstack([weights, pushes])
            rows.append(sparse.csr_matrix(both.reshape(1 + d, both[0].size)))
        self._matrix, self._shape = sparse.vstack(rows).tocsr(), (len(tags), 1 + d)

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """Map this rank's velocity and pressure, shaped (nodes, d + 1, ...), to integrals shaped (tags, 1 + d, ...)."""
        rest = fields.shape[2:]
        found = self._matrix @ fields.reshape(self._matrix.shape[1], int(np.prod(rest)))
        return total(self._comm, found).reshape(*self._shape, *rest)
