"""Read the mesh of an OpenFOAM case. Its patches are the tags, numbered from 1 in the order of the boundary file."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdcarleman.data.openfoam.case import Case
from fdcarleman.data.openfoam.model import check_fixed_mesh
from fdcarleman.data.openfoam.polymesh import PolyMesh, patches_in
from fdcarleman.data.openfoam.syntax import find
from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import check_cell_count
from fdcarleman.mesh.contents import Block, Contents, polygon_blocks
from fdcarleman.mesh.formats.wedge import meridian_plane

# By the start of a patch's type.
_REFUSED = {
    "processor": "it is one part of a decomposed case; pass the case's own folder",
    "cyclic": "it is periodic or has a sliding interface, and such a side is not a wall",
    "nonConformal": "it has a non-conformal interface, which is not a wall",
    "overset": "it is made of overset meshes, which lie over each other",
}


def read_case(path: Path) -> Contents:
    """Read a case's folder, or a polyMesh folder, or the folder that holds one."""
    for patch in patches_in(folder := _mesh_folder(path)):
        for prefix, cause in _REFUSED.items():
            if patch.kind.startswith(prefix) and patch.faces:
                raise InputError(f"the patch {patch.name!r} has the type {patch.kind}, so {cause}")
    mesh = PolyMesh(folder)
    check_cell_count(mesh.cell_count)
    patches, points, nodes, starts, sizes = mesh.patches, mesh.points, mesh.nodes, mesh.starts, mesh.sizes
    inner = len(mesh.neighbours)
    faces = polygon_blocks(nodes, starts, sizes, mesh.owners)
    behind = polygon_blocks(nodes, starts[:inner], sizes[:inner], mesh.neighbours)
    faces += [Block("polygon", block.nodes[:, ::-1], block.tags) for block in behind]
    tags = np.repeat(np.arange(1, len(patches) + 1), [len(patch.faces) for patch in patches])
    is_empty = np.array([patch.kind == "empty" for patch in patches])[tags - 1]
    wall, flat = (polygon_blocks(nodes, starts[inner:][s], sizes[inner:][s], tags[s]) for s in (~is_empty, is_empty))
    names = [(2, tag, patch.name) for tag, patch in enumerate(patches, 1)]
    if any(patch.kind == "wedge" and patch.faces for patch in patches):
        return replace(meridian_plane(mesh, wall, names), poly_mesh=folder)
    return Contents(
        points,
        wall,
        names=names,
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
    if later := [time / "polyMesh" for _, time in case.written if find(path / time / "polyMesh", "points")]:
        raise InputError(f"it has a mesh in a time folder, {later[-1]}: pass the whole polyMesh that the flow ran on")
    if regions := sorted(mesh.parent.name for mesh in path.glob("constant/*/polyMesh") if find(mesh, "faces")):
        raise InputError(f"it has the regions {regions}; pass the fluid's polyMesh folder, under {path / 'constant'}")
    if find(folder, "faces") or find(folder, "points"):
        _check_one_mesh(case)
        return folder
    if any(path.glob("processor*/constant/polyMesh")):
        raise InputError("its mesh is only in the processor folders; join it with reconstructParMesh -constant")
    if (path / "system").is_dir() or (path / "constant").is_dir():
        raise InputError("the case has no mesh in constant/polyMesh yet; run its mesher, such as blockMesh")
    raise InputError("it is a folder, but not an OpenFOAM case with constant/polyMesh; pass a case or a mesh file")


def _check_one_mesh(case: Case) -> None:
    """Refuse the background block that meshing in parallel leaves in constant, beside the processors' true mesh."""
    whole, parts = Counter[str](), Counter[str]()
    for boundary in case.folder.glob("processor[0-9]*/constant/polyMesh/boundary*"):
        parts.update({patch.name: len(patch.faces) for patch in patches_in(boundary.parent)})
    whole.update({patch.name: len(patch.faces) for patch in patches_in(case.poly_mesh)})
    if parts and (names := [name for name in whole | parts if whole[name] != parts[name] and name[:9] != "procBound"]):
        raise InputError(
            f"its patch {names[0]!r} has {whole[names[0]]} faces in constant/polyMesh, but {parts[names[0]]} in the "
            "processor folders: if the flow ran on their mesh, join it with reconstructParMesh -constant, and "
            "otherwise pass constant/polyMesh"
        )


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
