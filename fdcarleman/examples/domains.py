"""The meshes that come with the package, and how to make honest readings on one."""

from __future__ import annotations

import firedrake as fd

from fdcarleman.flow.resolution import chosen_degree
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.packaged import packaged_mesh


def mesh(name: str) -> fd.MeshGeometry:
    """Load one of the meshes that come with the package.

    Args:
        name: That of a file in the project's meshes/ folder, without its suffix, such as "square" or "disk".

    Returns:
        The mesh, spread over all the ranks.

    Raises:
        InputError: No mesh has that name. The message lists those that there are.
    """
    return packaged_mesh(name)


def forward_degree(mesh: fd.MeshGeometry) -> int:
    """A degree for `simulate` where there is no finer mesh, so that the two solves do not share their errors.

    Args:
        mesh: The mesh of both the simulation and the reconstruction.

    Returns:
        Two more than the forward solver's default, or one more in 3D.

    Raises:
        InputError: The mesh cannot be used, or is too large for a forward solve.
    """
    check_mesh(mesh)
    return chosen_degree(mesh, None) + (2 if mesh.geometric_dimension == 2 else 1)
