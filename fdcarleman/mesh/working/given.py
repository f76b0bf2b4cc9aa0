"""Check a working mesh that the user has made against their other mesh."""

from __future__ import annotations

from collections.abc import Iterable

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.functions import vector_integral
from fdcarleman.mesh.tags import wall_tags
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.inputs import SAME_DOMAIN
from fdcarleman.mesh.working.transfer import Transfer


def check_same_domain(mesh: fd.MeshGeometry, working: fd.MeshGeometry) -> None:
    try:
        check_mesh(working)
    except InputError as error:
        raise InputError(f"working_mesh: {error}") from error
    if (d := working.geometric_dimension) != mesh.geometric_dimension:
        raise InputError(f"working_mesh is {d}D, and the mesh is not")
    if MPI.Comm.Compare(mesh.comm, working.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("working_mesh must be shared by the same ranks as the mesh")
    gap = max(Transfer(one, other, 2, wall_only=True).gap for one, other in ((mesh, working), (working, mesh)))
    if gap > (allowed := SAME_DOMAIN * Wall(mesh).length):
        raise InputError(
            f"working_mesh is of another domain: its wall is up to {gap:.3g} from the mesh's, and at most "
            f"{allowed:.3g} is allowed; check its units, its origin and its holes"
        )


def check_same_tags(mesh: fd.MeshGeometry, working: fd.MeshGeometry, tags: Iterable[int | str]) -> None:
    """Each numbered tag must mark a wall of the same size and centre, that faces the same way, on both meshes."""
    for tag in (tag for tag in tags if not isinstance(tag, str)):
        try:
            wall_tags("it", tag, working)
        except InputError:
            raise InputError(f"working_mesh lacks the tag {tag}, which has a wall condition") from None
        (area, own), (other_area, other) = _moments(mesh, tag), _moments(working, tag)
        width = area ** (1 / (mesh.geometric_dimension - 1))
        shifts = [np.linalg.norm(a - b) / unit for a, b, unit in zip(own, other, (width, 1, width), strict=True)]
        if max(abs(other_area / area - 1), *shifts) > SAME_DOMAIN:
            raise InputError(f"the tag {tag} marks another part of the wall on working_mesh than on the mesh")


def _moments(mesh: fd.MeshGeometry, tag: int) -> tuple[float, tuple[np.ndarray, ...]]:
    """Return a tag's area, and the means of x, n and (x − mean x) · n. The last two tell apart the sides of a gap."""
    ds, x, n = fd.ds(tag, domain=mesh), fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    area = fd.assemble(1 * ds)
    centre, normal = vector_integral(x, ds) / area, vector_integral(n, ds) / area
    return area, (centre, normal, fd.assemble(fd.dot(x, n) * ds) / area - centre @ normal)
