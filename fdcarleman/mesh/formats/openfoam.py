"""Read the mesh of an OpenFOAM case. Its patches are the tags, numbered from 1 in the order of the boundary file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdcarleman.data.solvers.openfoam.case import Case
from fdcarleman.data.solvers.openfoam.model import check_fixed_mesh, check_one_mesh
from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import check_cell_count
from fdcarleman.mesh.contents import Block, Contents, polygon_blocks
from fdcarleman.mesh.formats.foam_lists import FoamFile, find

# By the start of a patch's type.
_REFUSED = {
    "processor": "it is one part of a decomposed case; pass the case's own folder",
    "cyclic": "it is periodic or has a sliding interface, and such a side is not a wall",
    "nonConformal": "it has a non-conformal interface, which is not a wall",
    "overset": "it is made of overset meshes, which lie over each other",
    "wedge": "it is axisymmetric, which is not a plane flow; mesh the whole body of revolution",
}


@dataclass(frozen=True)
class _Patch:
    name: str
    kind: str
    faces: range


@dataclass(frozen=True)
class PolyMesh:
    """A face's nodes are a stretch of `nodes`. The inner faces come first, and only they have neighbours."""

    patches: list[_Patch]
    points: np.ndarray
    nodes: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    owners: np.ndarray
    neighbours: np.ndarray
    cell_count: int

    @classmethod
    def read(cls, folder: Path, is_part: bool = False) -> PolyMesh:
        """`is_part` allows one processor's share of a mesh."""
        patches = patches_in(folder, is_part)
        points = FoamFile(folder, "points").points()
        nodes, starts, sizes = FoamFile(folder, "faces").faces()
        owners, neighbours = FoamFile(folder, "owner").labels(), FoamFile(folder, "neighbour").labels()
        neighbours = neighbours[: np.count_nonzero(neighbours >= 0)]  # old versions pad it with -1
        cells = np.concatenate([owners, neighbours])
        ends = [end for patch in patches for end in (patch.faces.start, patch.faces.stop)]
        bounds = [len(neighbours), *ends, len(sizes)]
        if (
            len(owners) != len(sizes)
            or bounds[::2] != bounds[1::2]
            or not 0 <= cells.min(initial=0) <= cells.max(initial=0) < len(sizes)
        ):
            raise InputError(
                "its faces, owner, neighbour and boundary files do not describe one mesh; mesh the case again"
            )
        check_cell_count(count := int(cells.max()) + 1)
        for block in polygon_blocks(nodes, starts, sizes, owners):
            if block.nodes.min() < 0 or block.nodes.max() >= len(points):
                raise InputError("its faces use points that its points file lacks; mesh the case again")
        return cls(patches, points, nodes, starts, sizes, owners, neighbours, count)


def read_case(path: Path) -> Contents:
    """Read a case's folder, or a polyMesh folder, or the folder that holds one."""
    mesh = PolyMesh.read(folder := _mesh_folder(path))
    patches, points, nodes, starts, sizes = mesh.patches, mesh.points, mesh.nodes, mesh.starts, mesh.sizes
    inner = len(mesh.neighbours)
    faces = polygon_blocks(nodes, starts, sizes, mesh.owners)
    behind = polygon_blocks(nodes, starts[:inner], sizes[:inner], mesh.neighbours)
    faces += [Block("polygon", block.nodes[:, ::-1], block.tags) for block in behind]
    tags = np.repeat(np.arange(1, len(patches) + 1), [len(patch.faces) for patch in patches])
    is_empty = np.array([patch.kind == "empty" for patch in patches])[tags - 1]
    wall, flat = (polygon_blocks(nodes, starts[inner:][s], sizes[inner:][s], tags[s]) for s in (~is_empty, is_empty))
    return Contents(
        points,
        wall,
        names=[(2, tag, patch.name) for tag, patch in enumerate(patches, 1)],
        poly_mesh=folder,
        faces=faces,
        polyhedron_tags=np.zeros(mesh.cell_count, dtype=np.int64),
        flat_axis=_normal_axis(points, flat) if flat else None,
    )


def _mesh_folder(path: Path) -> Path:
    for folder in (path, path / "polyMesh"):
        if find(folder, "faces") or folder.name == "polyMesh" and folder.is_dir():
            return folder
    folder = path / "constant" / "polyMesh"
    check_fixed_mesh(case := Case(path))
    if later := [time / "polyMesh" for _, time in case.written if find(time / "polyMesh", "points")]:
        whole = [mesh for mesh in later if mesh.parents[1] == path and find(mesh, "faces")]
        raise InputError(
            f"it has a mesh in a time folder, {(whole or later)[-1]}, which replaces the one in constant; "
            f"pass the {'' if whole else 'complete '}polyMesh folder that the flow ran on"
        )
    if regions := sorted(mesh.parent.name for mesh in path.glob("constant/*/polyMesh") if find(mesh, "faces")):
        raise InputError(f"it has the regions {regions}; pass the fluid's polyMesh folder, under {path / 'constant'}")
    if find(folder, "faces") or find(folder, "points"):
        check_one_mesh(case)
        return folder
    if any(path.glob("processor*/constant/polyMesh")):
        raise InputError("its mesh is only in the processor folders; join it with reconstructParMesh -constant")
    if (path / "system").is_dir() or (path / "constant").is_dir():
        raise InputError("the case has no mesh in constant/polyMesh yet; run its mesher, such as blockMesh")
    raise InputError("it is a folder, but not an OpenFOAM case with constant/polyMesh; pass a case or a mesh file")


def patches_in(folder: Path, is_part: bool = False) -> list[_Patch]:
    file, patches = FoamFile(folder, "boundary"), []
    for name, entries in file.dictionaries():
        kind, start, count = (entries.get(key, "") for key in ("type", "startFace", "nFaces"))
        if not re.fullmatch(r"[0-9]{1,18} [0-9]{1,18}", f"{start} {count}"):
            raise file.damaged(f"lacks startFace or nFaces for the patch {name!r}")
        for prefix, cause in _REFUSED.items():
            if kind.startswith(prefix) and int(count) and not (is_part and prefix == "processor"):
                raise InputError(f"the patch {name!r} has the type {kind}, so {cause}")
        patches.append(_Patch(name, kind, range(int(start), int(start) + int(count))))
    return patches


def _normal_axis(points: np.ndarray, flat: list[Block]) -> int:
    """Return the axis to which all the empty faces are normal."""
    spans = np.concatenate([np.ptp(points[block.nodes], axis=1) for block in flat])
    axis = int(spans.sum(axis=0).argmin())
    if spans[:, axis].sum() > 1e-3 * np.median(spans, axis=1).sum():
        raise InputError(
            "its empty patches are not all normal to one of x, y and z, so it is 1D or tilted; "
            "give its other sides a type such as wall, or turn it with transformPoints"
        )
    return axis
