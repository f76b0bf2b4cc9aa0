"""The folders of function objects, such as postProcessing/taps, as readings."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fdcarleman.data import timeline, vtk_surfaces
from fdcarleman.data.contents import shown
from fdcarleman.data.labels.names import Vocabulary, how_to_name
from fdcarleman.data.openfoam.case import Case, time_folders
from fdcarleman.data.openfoam.model import consult
from fdcarleman.data.openfoam.polymesh import THIN, PolyMesh
from fdcarleman.data.openfoam.probes import add_probes, is_probe_file
from fdcarleman.data.openfoam.raw import is_raw_file, raw_patches
from fdcarleman.data.openfoam.syntax import NUMBER, entry, find, names_patch, text_of
from fdcarleman.data.schema import listed
from fdcarleman.data.series import Series
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError


def read(folders: list[Path], vocabulary: Vocabulary) -> Source:
    """Join the readings in several folders of one case."""
    series, case, notes = Series(vocabulary), Case.around(folders[0]), _others_beside(folders)
    are_probes = [_add(series, folder, case, notes) for folder in folders]
    source = series.source()
    source.openfoam, source.notes, source.units["times"] = True, notes, "s"
    if "points" not in source.fields:
        return source
    source.clear_placeholders()
    fields = source.fields
    notes += [] if case and case.is_steady else timeline.jump_notes(fields)
    may_be_inside = any(are_probes) and not vocabulary.inside and "tau" not in fields and "u" not in vocabulary.fields
    if may_be_inside and np.nan_to_num(fields.get("u", 0)).any():
        raise InputError(
            "U is the wall's velocity only if patchProbes wrote it, since plain probes sample cells: "
            f"confirm it with {how_to_name('u', 'U')}, or leave it out by {how_to_name('u', '')}. "
            "Probes inside the fluid are for Probes.load (--probes)"
        )
    if case:
        consult(case, source)
        kinds = {folder.name: text_of(case.control, f"functions/{folder.name}/type") for folder in folders}
        # `#includeFunc probes` leaves only the folder's name to tell the function's type.
        source.samples_cells = all((kind or name) == "probes" for name, kind in kinds.items())
        for name in (name for name, kind in kinds.items() if kind == "probes" and vocabulary.inside):
            if text_of(case.control, f"functions/{name}/interpolationScheme") in ("", "cell"):
                notes.append(f"{name} gives each probe its whole cell's value: set interpolationScheme to cellPoint")
    return source


def is_foam_folder(folder: Path) -> bool:
    """Say whether a folder is a case, or lies in its postProcessing."""
    return (folder / "postProcessing").is_dir() or bool(time_folders(folder)) or any(map(is_probe_file, _files(folder)))


def _add(series: Series, folder: Path, case: Case | None, notes: list[str]) -> bool:
    """Add a function's files, and return whether they are probes."""
    times = (case or Case(folder)).of_last_run(time_folders(folder), notes, f"functions/{folder.name}/")
    runs = [_files(one) for _, one in times] or [_files(folder)]
    probes = [list(filter(is_probe_file, paths)) for paths in runs]
    has_surfaces = times and any(is_raw_file(one) or one.suffix in vtk_surfaces.SUFFIXES for r in runs for one in r)
    series.last_points.clear()
    if any(probes):
        notes += add_probes(series, probes, _placing(case, folder, next(filter(None, probes))[0], notes))
        if others := [shown(one) for run, own in zip(runs, probes, strict=True) for one in run if one not in own]:
            notes.append(f"{folder.name} holds probes, so {listed(others)}, which are not, are left out")
    elif has_surfaces:
        for (time, _), paths in zip(times, runs, strict=True):
            raw = list(filter(is_raw_file, paths))
            files = raw or [path for path in paths if path.suffix in vtk_surfaces.SUFFIXES]
            patches_of = raw_patches if raw else vtk_surfaces.patches_of
            series.add_step(time, [patch for path in files for patch in patches_of(path, series)])
    else:
        parent = folder / "postProcessing" if (folder / "postProcessing").is_dir() else folder
        advice = "give a folder with a file for each step, or one that patchProbes or surfaces (raw or vtk) wrote"
        if inner := [one.name for one in sorted(parent.glob("*/")) if time_folders(one)]:
            advice = f"give one of the folders in {parent}, which are {listed(inner)}, or join several by a pattern"
        raise InputError(f"{folder} holds no probes, surfaces or numbered files: {advice}")
    return any(probes)


def _placing(case: Case | None, folder: Path, file: Path, notes: list[str]) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from the positions in a file to where the values belong: a patch probe's is its face's centre."""
    name = folder.parent.name if re.fullmatch(NUMBER, folder.name) else folder.name
    function = entry(case.control, f"functions/{name}") if case else None
    with file.open(errors="replace") as stream:
        if text_of(function, "type") != "patchProbes" and " at patch " not in stream.readline():
            return np.asarray
    if case is None or not find(case.poly_mesh, "faces"):
        notes.append("a patch probe reads at its face's centre, which without the case's mesh may be half a face away")
        return np.asarray
    mesh, keys = (
        PolyMesh(case.poly_mesh),
        [k for key in ("patches", "patchName", "patch") for k in entry(function, key) or ()],
    )
    outer = [one for one in mesh.patches if one.kind not in THIN and one.faces]
    named = [one for one in outer if any(key in (one.name, *one.groups) or names_patch(key, one.name) for key in keys)]
    faces = [face for one in named or outer for face in one.faces]
    return lambda points: mesh.faces[0][mesh.nearest_faces(points, faces)]


def _others_beside(folders: list[Path]) -> list[str]:
    """Warn of folders with like names, since openfoam.org needs a function for each patch."""
    parent, start = folders[0].parent, folders[0].name[:3]
    alike = [one for one in parent.iterdir() if one.name.startswith(start)] if parent.name == "postProcessing" else []
    if not (others := sorted(one.name for one in alike if one not in folders and time_folders(one))):
        return []
    pattern = os.path.commonprefix([folders[0].name, *others]) + "*"
    return [f"{listed(others)} beside it is not read: to join folders of one run, give the pattern {pattern!a}"]


def _files(folder: Path) -> list[Path]:
    return sorted(
        one for one in folder.glob("[!.]*") if one.is_file() and not one.name.endswith(("~", ".bak", ".orig"))
    )
