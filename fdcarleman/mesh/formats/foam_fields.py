"""The fields in the time folders of an OpenFOAM case, whole or decomposed, and the places where they stand."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.data.solvers.openfoam import model
from fdcarleman.data.solvers.openfoam.case import Case
from fdcarleman.data.solvers.openfoam.text import time_folders
from fdcarleman.errors import InputError
from fdcarleman.mesh.formats.foam_conditions import uniform_value
from fdcarleman.mesh.formats.foam_dictionary import LIST, read_dictionary
from fdcarleman.mesh.formats.foam_lists import find
from fdcarleman.mesh.formats.openfoam import PolyMesh


def case_folder(path: Path) -> Path | None:
    """The case that a folder is, or that a .foam file stands for."""
    folder = path.parent if path.suffix.lower() in (".foam", ".openfoam") else path
    return folder if (folder / "constant").is_dir() else None


class Part:
    """A whole case, or one processor's share of it."""

    def __init__(self, root: Path) -> None:
        self.root, self.mesh = root, PolyMesh.read(root / "constant" / "polyMesh", is_part=True)

    @cached_property
    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        """The centroids, and the normals out of the owners times the areas."""
        mesh = self.mesh
        centres, areas = np.empty((2, len(mesh.sizes), 3))
        for size in np.unique(mesh.sizes):
            rows = np.flatnonzero(mesh.sizes == size)
            corners = mesh.points[mesh.nodes[mesh.starts[rows, None] + np.arange(size)]]
            middles = corners.mean(axis=1, keepdims=True)
            spokes = corners - middles
            fan = np.cross(spokes, following := np.roll(spokes, -1, axis=1)) / 2
            shares = np.maximum(np.linalg.norm(fan, axis=2, keepdims=True), np.finfo(float).tiny)
            centres[rows] = middles[:, 0] + (shares * (spokes + following) / 3).sum(axis=1) / shares.sum(axis=1)
            areas[rows] = fan.sum(axis=1)
        return centres, areas

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The centroids and the volumes, from a pyramid on each face."""
        mesh, inner = self.mesh, len(self.mesh.neighbours)
        cells, (centres, areas) = np.r_[mesh.owners, mesh.neighbours], self.faces
        centres, areas = np.r_[centres, centres[:inner]], np.r_[areas, -areas[:inner]]

        def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return (
                np.column_stack([np.bincount(cells, weights * x) for x in values.T])
                / np.bincount(cells, weights)[:, None]
            )

        apexes = mean(centres, np.ones(len(cells)))[cells]
        volumes = np.abs(np.einsum("fi,fi->f", areas, centres - apexes)) / 3
        return mean(0.75 * centres + 0.25 * apexes, volumes), np.bincount(cells, volumes)

    def field(self, time: str, name: str, width: int) -> Field:
        return Field(self.mesh, self.root / time, name, width)


class Field:
    """One file, whose values have `width` components."""

    def __init__(self, mesh: PolyMesh, folder: Path, name: str, width: int) -> None:
        self._mesh, self._width = mesh, width
        self._name = "/".join(folder.parts[-1 - folder.parent.name.startswith("processor") :]) + f"/{name}"
        try:
            self._entries = read_dictionary(find(folder, name) or folder / name, with_lists=True)
        except InputError as error:
            raise InputError(
                f"{self._name} cannot be used, since {error}: if the solver stopped there, remove that time's folder"
            ) from error

    @property
    def is_uniform(self) -> bool:
        return "internalField" + LIST not in self._entries

    def in_cells(self) -> np.ndarray:
        return self._values(self._entries, "internalField", self._mesh.cell_count, "cells")

    def on_patch(self, name: str, faces: range) -> np.ndarray:
        patches = self._entries.get("boundaryField")
        entries = patches.get(name, patches.get(f'"{name}"')) if isinstance(patches, dict) else None
        if not isinstance(entries, dict):
            raise InputError(f"{self._name} has no entry for the patch {name!r}")
        if entries.get("type") == ["zeroGradient"]:
            return self.in_cells()[self._mesh.owners[faces.start : faces.stop]]
        return self._values(entries, "value", len(faces), f"faces of the patch {name!r}")

    def _values(self, entries: dict[str, Any], key: str, count: int, places: str) -> np.ndarray:
        values = entries.get(key + LIST)
        if values is None and (one := uniform_value(entries, key, self._width)) is not None:
            values = np.broadcast_to(one, (count, self._width))
        if values is None or values.shape != (count, self._width):
            raise InputError(
                f"{self._name} lacks a value for some of the {count} {places}: it is damaged, or of another mesh"
            )
        if not np.isfinite(values).all():
            raise InputError(f"{self._name} is not finite, as when a run has blown up: remove that time's folder")
        return values


class StoredRun:
    """The times that a case has stored, by their folders' names, and the parts that hold them."""

    def __init__(self, folder: Path) -> None:
        self.case, self.notes = Case(folder), list[str]()
        model.check_fixed_mesh(self.case)
        processors = sorted(folder.glob("processor[0-9]*"), key=lambda one: (len(one.name), one.name))
        # reconstructPar may have joined only some of the times.
        is_decomposed = bool(processors) and len(time_folders(processors[0])) > len(time_folders(folder))
        self.roots = processors if is_decomposed else [folder]
        if any(len(time_folders(one)) > len(time_folders(self.roots[0])) for one in folder.glob("processors*/")):
            raise InputError("its fields are in collated processor folders: join them with reconstructPar")
        folders = model.of_last_run(self.case, time_folders(self.roots[0]), self.notes)
        self.times = {one.name: time for time, one in folders}

    @cached_property
    def parts(self) -> list[Part]:
        return [Part(root) for root in self.roots]

    def having(self, *fields: str) -> list[str]:
        """The names of the times that have them all."""
        return [time for time in self.times if all(find(root / time, name) for root in self.roots for name in fields)]
