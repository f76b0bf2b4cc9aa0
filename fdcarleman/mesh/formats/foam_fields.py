"""The fields in the time folders of an OpenFOAM case, whole or decomposed."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

import numpy as np

from fdcarleman.data.contents import as_utf8, contents_of
from fdcarleman.data.openfoam.case import Case, time_folders
from fdcarleman.data.openfoam.model import check_fixed_mesh
from fdcarleman.data.openfoam.polymesh import FacePatch, PolyMesh
from fdcarleman.data.openfoam.syntax import Entries, Numbers, find, parse, text_of, uniform_value
from fdcarleman.errors import InputError


def case_folder(path: Path) -> Path | None:
    """Return the case that a folder is, or that a .foam file stands for."""
    folder = path.parent if path.suffix.lower() in (".foam", ".openfoam") else path
    return folder if (folder / "constant").is_dir() else None


class Field:
    """The file of one field at one time, whose values have `width` components."""

    def __init__(self, mesh: PolyMesh, path: Path, width: int) -> None:
        self.mesh, self._width = mesh, width
        self._name = "/".join(path.parts[-2 - path.parents[1].name.startswith("processor") :])
        try:
            self._entries = parse(as_utf8(contents_of(find(path.parent, path.name) or path)))[0]
        except InputError as error:
            raise self._unusable(error) from error
        self.is_uniform = not isinstance(self._entries.get("internalField"), Numbers)

    @cached_property
    def in_cells(self) -> np.ndarray:
        return self._values(self._entries, "internalField", self.mesh.cell_count, "cells")

    def on_patch(self, patch: FacePatch) -> np.ndarray:
        patches = self._entries.get("boundaryField")
        entries = patches.get(patch.name, patches.get(f'"{patch.name}"')) if isinstance(patches, dict) else None
        if not isinstance(entries, dict):
            raise self._unusable(f"it has no entry for the patch {patch.name!r}")
        if text_of(entries, "type") == "zeroGradient":
            return self.in_cells[self.mesh.owners[patch.faces]]
        if text_of(entries, "type") == "noSlip":
            return np.zeros((len(patch.faces), self._width))
        return self._values(entries, "value", len(patch.faces), f"faces of the patch {patch.name!r}")

    def normal_derivative(self, patch: FacePatch) -> np.ndarray:
        """Return du/dn on a solid wall as the solver has it: from each face to its cell's centre, along the wall."""
        owners, (centres, areas) = self.mesh.owners[patch.faces], (one[patch.faces] for one in self.mesh.faces)
        normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
        depths = np.vecdot(centres - self.mesh.cells[0][owners], normals)
        slopes = (self.on_patch(patch) - self.in_cells[owners]) / depths[:, None]
        return slopes - np.vecdot(slopes, normals)[:, None] * normals

    def _values(self, entries: Entries, key: str, count: int, places: str) -> np.ndarray:
        values = uniform_value(entries, key, self._width)
        if values is not None:
            return np.broadcast_to(values, (count, self._width))
        if not isinstance(numbers := entries.get(key), Numbers) or numbers.shape != (count, self._width):
            raise self._unusable(f"it lacks a value for some of the {count} {places}, as if of another mesh")
        try:
            values = numbers.array()
        except InputError as error:
            raise self._unusable(error) from error
        if not np.isfinite(values).all():
            raise self._unusable("it is not finite")
        return values

    def _unusable(self, cause: object) -> InputError:
        return InputError(f"{self._name} cannot be used, since {cause}: if the run ended there, remove that folder")


class StoredRun:
    """The times that a case has stored, by their folders' names, and the mesh of each of its parts."""

    def __init__(self, folder: Path) -> None:
        self.case, self.notes = Case(folder), list[str]()
        check_fixed_mesh(self.case)
        folders = time_folders(self.case.roots[0])
        if any(len(time_folders(one)) > len(folders) for one in folder.glob("processors*/")):
            raise InputError("its fields are in collated processor folders: join them with reconstructPar")
        self.times = {one.name: time for time, one in self.case.of_last_run(folders, self.notes)}
        if self.case.is_steady:
            self.times = dict.fromkeys(self.having("U")[-1:], 0.0)

    @cached_property
    def meshes(self) -> list[PolyMesh]:
        return [PolyMesh(root / "constant" / "polyMesh") for root in self.case.roots]

    def fields(self, time: str, name: str, width: int) -> list[Field]:
        """Read a field in each part."""
        return [Field(mesh, root / time / name, width) for mesh, root in zip(self.meshes, self.case.roots, strict=True)]

    def having(self, *names: str) -> list[str]:
        """List the times that have all these fields."""
        return [time for time in self.times if all(find(root / time, n) for root in self.case.roots for n in names)]
