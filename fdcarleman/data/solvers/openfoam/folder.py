"""The folders of function objects, such as postProcessing/taps, as readings."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from fdcarleman.data import plane
from fdcarleman.data.labels.names import Vocabulary, how_to_name
from fdcarleman.data.labels.quantities import AXES
from fdcarleman.data.schema import listed
from fdcarleman.data.solvers import surfaces
from fdcarleman.data.solvers.openfoam import model
from fdcarleman.data.solvers.openfoam.case import Case
from fdcarleman.data.solvers.openfoam.probes import add_probes, is_probe_file
from fdcarleman.data.solvers.openfoam.raw import is_raw_file, raw_patches
from fdcarleman.data.solvers.openfoam.text import time_folders
from fdcarleman.data.solvers.reruns import jump_notes
from fdcarleman.data.solvers.series import Series
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError


def read(folders: list[Path], vocabulary: Vocabulary) -> Source:
    """Join the folders of one case."""
    series, case, notes = Series(vocabulary), Case.around(folders[0]), list[str]()
    are_probes = [_add(series, folder, case, notes) for folder in folders]
    source = series.source()
    source.openfoam, source.notes, source.units["times"] = True, notes + _others_beside(folders), "s"
    if "points" in source.fields:
        source.clear_placeholders()
        source.notes += jump_notes(source.fields)
        if any(are_probes) and not vocabulary.inside:
            _refuse_cell_values(source, vocabulary)
        if case:
            consult(case, source)
            if vocabulary.inside:
                _consult_probes(case, folders, source)
    return source


def is_foam_folder(folder: Path) -> bool:
    """A case, or a folder in its postProcessing."""
    has_folders = (folder / "postProcessing").is_dir() or bool(time_folders(folder))
    return has_folders or any(map(is_probe_file, filter(_is_data, folder.iterdir())))


def _add(series: Series, folder: Path, case: Case | None, notes: list[str]) -> bool:
    """Add a function's files, and return whether they are probes."""
    times = model.of_last_run(case, time_folders(folder), notes)
    runs = [sorted(filter(_is_data, one.iterdir())) for one in [one for _, one in times] or [folder]]
    probes = [list(filter(is_probe_file, paths)) for paths in runs]
    has_surfaces = times and any(is_raw_file(one) or one.suffix in surfaces.SUFFIXES for run in runs for one in run)
    series.last_points.clear()
    if any(probes):
        notes += add_probes(series, probes)
        if has_surfaces:
            notes.append(f"{folder.name} holds both probes and surfaces, as from two runs, and the probes are read")
    elif has_surfaces:
        for (time, _), paths in zip(times, runs, strict=True):
            files = list(filter(is_raw_file, paths)) or [path for path in paths if path.suffix in surfaces.SUFFIXES]
            read_patches = raw_patches if any(map(is_raw_file, files)) else surfaces.patches_of
            series.add_step(time, [patch for path in files for patch in read_patches(path, series)])
    else:
        raise InputError(f"{folder} holds no probes, surfaces or numbered files: {_advice(folder)}")
    return any(probes)


def _others_beside(folders: list[Path]) -> list[str]:
    """openfoam.org needs a function for each patch, so folders with like names may hold the other sensors."""
    parent, start = folders[0].parent, folders[0].name[:3]
    alike = [one for one in parent.iterdir() if one.name.startswith(start)] if parent.name == "postProcessing" else []
    if not (others := sorted(one.name for one in alike if one not in folders and one.is_dir() and time_folders(one))):
        return []
    pattern = os.path.commonprefix([folders[0].name, *others]) + "*"
    return [f"{listed(others)} beside it is not read: to join folders of one run, give the pattern {pattern!a}"]


def _is_data(path: Path) -> bool:
    return path.is_file() and not path.name.startswith(".") and not path.name.endswith(("~", ".bak", ".orig"))


def _advice(folder: Path) -> str:
    for parent in (folder / "postProcessing", folder):
        inner = (
            [one for one in sorted(parent.iterdir()) if one.is_dir() and time_folders(one)] if parent.is_dir() else []
        )
        if inner:
            names = listed([one.name for one in inner])
            return f"give one of the folders in {parent}, which are {names}, or join several by a pattern with *"
    return (
        "give a data file, a folder with a table or a surface for each step, or a folder such as postProcessing/taps "
        "that patchProbes wrote, or surfaces with the surfaceFormat raw or vtk"
    )


def _refuse_cell_values(source: Source, vocabulary: Vocabulary) -> None:
    """Plain probes sample cells, in which there is no stress and the velocity is not the wall's."""
    fields = source.fields
    if "tau" in fields and not np.nan_to_num(fields["tau"]).any():
        raise InputError(
            f"{source.foreign.get('tau', 'tau').partition(':')[0]} is zero throughout, as it is in the cells that "
            "plain probes sample, and before it is first computed: in system/controlDict set the type to patchProbes, "
            "give the stress executeControl timeStep, and run again"
        )
    if "tau" not in fields and "u" not in vocabulary.fields and np.nan_to_num(fields.get("u", 0)).any():
        raise InputError(
            "U is the wall's velocity only if patchProbes wrote it, since plain probes sample cells: "
            f"confirm it with {how_to_name('u', 'U')}, or leave it out by {how_to_name('u', '')}. "
            "Probes inside the fluid are for Probes.load (--probes)"
        )


def _consult_probes(case: Case, folders: list[Path], source: Source) -> None:
    """`#includeFunc probes` leaves only the folder's name to tell the function's type."""
    control = case.entries("system/controlDict")
    kinds = {folder.name: control.get(f"functions/{folder.name}/type") for folder in folders}
    source.samples_cells = all((kind or name) == "probes" for name, kind in kinds.items())
    source.notes += [
        f"{name} gives each probe the value of its cell, which may be half a cell away: "
        "set its interpolationScheme to cellPoint"
        for name, kind in kinds.items()
        if kind == "probes" and control.get(f"functions/{name}/interpolationScheme", "cell") == "cell"
    ]


def consult(case: Case, source: Source) -> None:
    """Take the units, the viscosity and the dimension from the case, and check that it is what we model."""
    for quantity in ("p", "tau"):
        if quantity in source.fields and quantity not in source.units:
            name = source.foreign.get(quantity, quantity).partition(":")[0]
            if unit := case.unit_of(name) or case.unit_of("p"):
                source.units[quantity] = unit
    model.check_flow(case, source)
    dimension = case.dimension
    source.may_be_flat = dimension != 3
    if dimension == 2 and source.fields["points"].shape[1] == 3:
        if len(axes := plane.flat_axes(source.fields)) > 1:
            source.notes.append(f"the sensors lie on one line, so the case is taken to be thin along {AXES[axes[0]]}")
        source.fields = next(iter(plane.flat_forms(source.fields)), source.fields)
