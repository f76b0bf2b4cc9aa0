"""The points, faces and patches of a polyMesh folder, in text or binary.

VTK's reader will not do: it rounds the points to single precision, and it follows directives.
"""

from __future__ import annotations

import re
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.data.contents import as_utf8, contents_of
from fdcarleman.data.openfoam.syntax import COMMENT, Numbers, binary_type, find, parse, text_of
from fdcarleman.errors import InputError

# The types of the front and the back of a case that is one cell thick.
THIN = ("empty", "wedge")
_OPENING = re.compile(rb"(?:\s|" + COMMENT + rb")*+(?=[\d(])(\d{0,18})\s*+\(?", re.DOTALL)


class FacePatch(NamedTuple):
    name: str
    kind: str
    faces: range
    groups: list[str]


class PolyMesh:
    """A face's nodes are a stretch of `nodes`. The inner faces come first, and only they have neighbours."""

    def __init__(self, folder: Path) -> None:
        self.patches, self.points = patches_in(folder), _lists(folder, "points", float)[0]
        self.nodes, self.starts, self.sizes = _faces(folder)
        self.owners, self.neighbours = (_lists(folder, name, int)[0] for name in ("owner", "neighbour"))
        cells, ends = np.r_[self.owners, self.neighbours], [(one.faces.start, one.faces.stop) for one in self.patches]
        bounds = [len(self.neighbours), *(end for pair in ends for end in pair), len(self.sizes)]
        if (
            bounds[::2] != bounds[1::2]
            or len(self.owners) != len(self.sizes)
            or not 0 <= cells.min() <= cells.max() < len(self.sizes)
            or not 0 <= self.nodes.min() <= self.nodes.max() < len(self.points)
        ):
            raise InputError("the files in its polyMesh folder do not describe one mesh; mesh the case again")
        self.cell_count = int(cells.max()) + 1

    @cached_property
    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """Each face has a centroid, and a normal out of its owner whose length is its area."""
        centres, areas = np.empty((2, len(self.sizes), 3))
        for size in np.unique(self.sizes):
            rows = np.flatnonzero(self.sizes == size)
            corners = self.points[self.nodes[self.starts[rows, None] + np.arange(size)]]
            middles = corners.mean(axis=1, keepdims=True)
            spokes = corners - middles
            fan = np.cross(spokes, following := np.roll(spokes, -1, axis=1)) / 2
            shares = np.maximum(np.linalg.norm(fan, axis=2, keepdims=True), np.finfo(float).tiny)
            centres[rows] = middles[:, 0] + (shares * (spokes + following) / 3).sum(axis=1) / shares.sum(axis=1)
            areas[rows] = fan.sum(axis=1)
        return centres, areas

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell has a centroid and a volume, which are summed over a pyramid on each of its faces."""
        cells, inner, (centres, areas) = np.r_[self.owners, self.neighbours], len(self.neighbours), self.faces
        centres, areas = np.r_[centres, centres[:inner]], np.r_[areas, -areas[:inner]]

        def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return (np.array([np.bincount(cells, weights * x) for x in values.T]) / np.bincount(cells, weights)).T

        apexes = mean(centres, np.ones(len(cells)))[cells]
        volumes = np.abs(np.einsum("fi,fi->f", areas, centres - apexes)) / 3
        return mean(0.75 * centres + 0.25 * apexes, volumes), np.bincount(cells, volumes)

    @cached_property
    def thin_axis(self) -> int:
        """A plane or axisymmetric mesh is one cell thick along this axis."""
        faces = [face for one in self.patches if one.kind in THIN for face in one.faces]
        return int(np.abs(self.faces[1][faces]).sum(axis=0).argmax())

    def lengths(self, faces: range) -> np.ndarray:
        """Measure the sides of a mesh that is one cell thick, in its plane."""
        x, starts = np.delete(self.points, self.thin_axis, axis=1), self.starts[faces]
        corners = x[self.nodes[starts[0] : starts[-1] + self.sizes[faces[-1]]]]
        lower, upper = (extreme.reduceat(corners, starts - starts[0]) for extreme in (np.minimum, np.maximum))
        return np.linalg.norm(upper - lower, axis=1)

    def nearest_faces(self, points: np.ndarray, faces: list[int]) -> list[int]:
        """Find the nearest of these faces to each point. On a graded mesh it need not have the nearest centre."""
        from vtkmodules.util.numpy_support import numpy_to_vtk
        from vtkmodules.vtkCommonCore import reference, vtkPoints
        from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkCellLocator, vtkPolyData

        surface, corners, polygons, locator = vtkPolyData(), vtkPoints(), vtkCellArray(), vtkCellLocator()
        corners.SetData(numpy_to_vtk(self.points))
        for start, size in zip(self.starts[faces].tolist(), self.sizes[faces].tolist(), strict=True):
            polygons.InsertNextCell(size, self.nodes[start : start + size].tolist())
        surface.SetPoints(corners)
        surface.SetPolys(polygons)
        locator.SetDataSet(surface)
        locator.BuildLocator()
        found: list[Any] = [reference(0) for _ in points]
        for point, cell in zip(points.tolist(), found, strict=True):
            locator.FindClosestPoint(point, [0.0] * 3, cell, reference(0), reference(0.0))  # type: ignore[call-overload]
        return [faces[int(cell)] for cell in found]


def patches_in(folder: Path) -> list[FacePatch]:
    """Read the boundary file of a polyMesh folder."""
    content, patches = _content(folder, "boundary"), []
    _refuse_directives("boundary", re.sub(COMMENT, b" ", content, flags=re.DOTALL))
    for name, entries in parse(content)[0].items():
        start, count = text_of(entries, "startFace"), text_of(entries, "nFaces")
        if re.fullmatch("[0-9]{1,18} [0-9]{1,18}", f"{start} {count}"):
            faces, groups = range(int(start), int(start) + int(count)), text_of(entries, "inGroups").split()
            patches.append(FacePatch(name.strip('"'), text_of(entries, "type"), faces, groups))
        elif name != "FoamFile":
            raise _damaged("boundary", f"lacks startFace or nFaces for the patch {name!r}")
    return patches


def _faces(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes of all faces in one array, with each face's start in it and its size."""
    *offsets, nodes = _lists(folder, "faces", int)
    if offsets:
        sizes = np.diff(offsets[0])
    else:  # in text each face is its size, a bracket and its nodes
        brackets = np.flatnonzero(nodes == -1)
        sizes, nodes = nodes[brackets - 1], np.delete(nodes, np.r_[brackets - 1, brackets])
    if not len(sizes) or not 3 <= sizes.min() <= sizes.max() <= len(nodes) or sizes.sum() != len(nodes):
        raise _damaged("faces", "does not hold the faces that it declares")
    return nodes, sizes.cumsum() - sizes, sizes


def _lists(folder: Path, name: str, kind: type) -> list[np.ndarray]:
    """Return the lists of a file. A list of faces in text has -1 for each opening bracket."""
    content = _content(folder, name)
    header, position = parse(content, only_header=True)
    binary, list_count = binary_type(header, kind), 1 + (text_of(header, "FoamFile/class") == "faceCompactList")
    is_nested, width, found = name == "faces" and list_count == 1, 3 if kind is float else 1, []
    if binary is None:
        content, position = re.sub(COMMENT, b" ", content[position:], flags=re.DOTALL), 0
        _refuse_directives(name, content)
    elif is_nested:
        return [_binary_faces(content, position, binary)]
    for _ in range(list_count):
        if not (opening := _OPENING.match(content, position)):
            raise _damaged(name, "lacks a list where one belongs")
        count, start = int(opening[1] or -1), opening.end()  # text may leave out the count
        end = content.find(b")", start) if list_count == 2 else content.rfind(b")")
        end = end if binary is None else start + count * width * binary.itemsize
        if count and (end < start or content[end : end + 1] != b")"):
            raise _damaged(name, "is cut short, or its numbers are not of the size that its header gives")
        body, position = content[start:end] if count else b"", end + 1
        shape = (-1,) if is_nested else (count, 3) if width == 3 else (count,)
        try:
            found.append(Numbers(body.replace(b"(", b" -1 ") if is_nested else body, shape, binary).array(kind))
        except InputError:
            raise _damaged(name, "does not hold the numbers that it declares") from None
        if is_nested and count not in (-1, body.count(b"(")):
            raise _damaged(name, "does not hold the faces that it declares")
    return found


def _binary_faces(content: bytes, position: int, binary: np.dtype) -> np.ndarray:
    """Return an old binary file's faces, each a list of its own, as those of a text file: a size, -1 and the nodes."""
    values, outer = list[int](), _OPENING.match(content, position)
    count, position = (int(outer[1] or 0), outer.end()) if outer else (0, position)
    for _ in range(count):
        face = _OPENING.match(content, position)
        size = int(face[1] or 0) if face else 0
        if not face or content[(end := face.end() + size * binary.itemsize) : end + 1] != b")":
            raise _damaged("faces", "is cut short, or its numbers are not of the size that its header gives")
        values += [size, -1, *np.frombuffer(content, binary, size, face.end()).tolist()]
        position = end + 1
    return np.array(values, dtype=int)


def _content(folder: Path, name: str) -> bytes:
    if (path := find(folder, name)) is None:
        raise InputError(f"its polyMesh folder has no file {name!r}; copy the whole folder, or mesh the case again")
    return as_utf8(contents_of(path))


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"it is damaged: the file {name!r} {fault}")


def _refuse_directives(name: str, text: bytes) -> None:
    if (b"#" in text or b"$" in text) and (directive := re.search(rb"(?<!\w)[#$][\w{]{1,30}", text)):
        raise InputError(f"the file {name!r} uses {directive[0].decode()}: write the values themselves in its place")
