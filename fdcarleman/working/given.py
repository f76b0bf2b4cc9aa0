"""Check a working mesh that the user has made against their other mesh."""

from __future__ import annotations

from collections.abc import Iterable

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.tags import wall_tags
from fdcarleman.wall.geometry import Wall
from fdcarleman.working.inputs import SAME_DOMAIN
from fdcarleman.working.transfer import Transfer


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
    """Each numbered tag must mark a wall of the same size and centre on both meshes."""
    for tag in (tag for tag in tags if not isinstance(tag, str)):
        try:
            wall_tags("it", tag, working)
        except InputError:
            raise InputError(f"working_mesh lacks the tag {tag}, which wall_velocity or outflow names") from None
        (area, centre), (other_area, other_centre) = _extent(mesh, tag), _extent(working, tag)
        shift = np.linalg.norm(centre - other_centre) / area ** (1 / (len(centre) - 1))
        if max(abs(other_area / area - 1), float(shift)) > SAME_DOMAIN:
            raise InputError(f"the tag {tag} marks another part of the wall on working_mesh than on the mesh")


def _extent(mesh: fd.MeshGeometry, tag: int) -> tuple[float, np.ndarray]:
    ds = fd.ds(tag, domain=mesh)
    area = fd.assemble(1 * ds)
    return area, np.array([fd.assemble(x * ds) for x in fd.SpatialCoordinate(mesh)]) / area
