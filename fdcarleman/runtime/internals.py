"""All that the package uses of Firedrake beyond its documented interface. setup.cfg bounds the version to match."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from firedrake.assemble import get_assembler as get_assembler
from firedrake.cython.dmcommon import CELL_SETS_LABEL as CELL_SETS_LABEL
from firedrake.cython.dmcommon import FACE_SETS_LABEL as FACE_SETS_LABEL
from firedrake.interpolation import get_interpolator as get_interpolator
from firedrake.mesh import plex_from_cell_list as plex_from_cell_list
from mpi4py import MPI
from pyop2 import compilation

from fdcarleman.errors import InputError


def remember_compiler(comm: MPI.Comm) -> None:
    """Have PyOP2 identify the compiler once, where it would start two processes for each kernel that it loads."""
    if comm.size == MPI.COMM_WORLD.size and not compilation._compiler:
        compilation.set_default_compiler(petsctools.get_petscvariables()["CC"])


def scalar_element(space: fd.FunctionSpace) -> Any:
    """Return FIAT's element for one component of a space."""
    return getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent


def geometry_element(mesh: fd.MeshGeometry) -> Any:
    """Return FInAT's element of the coordinates, which has their `degree` and the reference `cell`."""
    return mesh.coordinates.function_space().finat_element


def facet_dofs(space: fd.FunctionSpace) -> dict[int, list[int]]:
    """Return the degrees of freedom of a cell that belong to each of its facets."""
    return space.finat_element.entity_dofs()[space.mesh().topological_dimension - 1]


def global_numbers(space: fd.FunctionSpace) -> np.ndarray:
    """Return the number among all ranks of each of this rank's degrees of freedom, with the halo's."""
    return space.dof_dset.lgmap.indices


def owned_range(space: fd.FunctionSpace) -> tuple[int, int]:
    """Return the global numbers of this rank's first degree of freedom, and of the next rank's."""
    return space.dof_dset.layout_vec.getOwnershipRange()


def exterior_facets(mesh: fd.MeshGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell of each facet on the wall, with the halo's, and which of that cell's facets it is."""
    facets = mesh.exterior_facets
    return facets.facet_cell[:, 0], facets.local_facet_dat.data_ro_with_halos.reshape(-1)


def tagged_facets(mesh: fd.MeshGeometry, tags: Iterable[int]) -> np.ndarray:
    """Return the indices of those among the exterior facets that have one of these tags."""
    return mesh.exterior_facets.subset(tuple(tags)).indices


def wall_markers(mesh: fd.MeshGeometry) -> list[int]:
    return sorted(int(tag) for tag in mesh.exterior_facets.unique_markers)


def interior_facets(mesh: fd.MeshGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the two cells of each owned inner facet, and which of their facets it is. This is collective."""
    facets = mesh.interior_facets
    return facets.facet_cell[: facets.set.size].reshape(-1, 2), facets.local_facet_dat.data_ro.reshape(-1, 2)


def original_cells(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the number that each of this rank's cells had before the mesh was distributed and renumbered."""
    cells = mesh.cell_closure[:, -1]
    if mesh.comm.size == 1:
        return cells
    _, local, remote = mesh.sfBC.getGraph()
    original = np.empty(len(local), dtype=np.int64)
    original[local] = remote.reshape(-1, 2)[:, 1]
    return original[cells]


class GuardedCheckpoint(fd.CheckpointFile):
    """This reads a file's pickled tables by `unpickle`, and has its elements' text checked before it is evaluated."""

    unpickle: Any
    check_element: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # A method that Firedrake no longer calls in this way would guard nothing.
        for name, count in {
            "_unpickle": 1,
            "_load_ufl_element": 2,
            "_get_mesh_name_topology_name_map": 0,
            "_get_function_name_function_space_name_map": 2,
        }.items():
            try:
                inspect.signature(getattr(fd.CheckpointFile, name)).bind(self, *range(count))
            except (AttributeError, TypeError):
                raise InputError(
                    f"this Firedrake has changed CheckpointFile.{name}, so fdcarleman cannot read checkpoints "
                    "safely; upgrade fdcarleman, or use the Firedrake that it is tested with"
                ) from None
        super().__init__(*args, **kwargs)

    def _unpickle(self, obj: Any) -> dict[str, str]:
        return self.unpickle(obj.tobytes())

    def _load_ufl_element(self, path: str, name: str) -> Any:
        self.check_element(self.get_attr(path, name + "_repr") if self.has_attr(path, name + "_repr") else None)
        return super()._load_ufl_element(path, name)

    def names(self) -> dict[str, list[str]]:
        """Return the names of the functions on each mesh."""
        return {
            mesh: list(self._get_function_name_function_space_name_map(topology, mesh))
            for mesh, topology in self._get_mesh_name_topology_name_map().items()
        }
