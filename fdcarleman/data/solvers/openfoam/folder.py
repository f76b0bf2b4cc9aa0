"""The folder of one function object, such as postProcessing/taps, as readings."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdcarleman.data import plane
from fdcarleman.data.labels.names import Vocabulary, how_to_name
from fdcarleman.data.labels.quantities import AXES
from fdcarleman.data.schema import listed
from fdcarleman.data.solvers import surfaces
from fdcarleman.data.solvers.openfoam.case import Case
from fdcarleman.data.solvers.openfoam.probes import add_probes, is_probe_file
from fdcarleman.data.solvers.openfoam.raw import add_raw, is_raw_file
from fdcarleman.data.solvers.openfoam.text import time_folders
from fdcarleman.data.solvers.series import Series
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError


def read(folder: Path, vocabulary: Vocabulary) -> Source:
    series, times = Series(vocabulary), time_folders(folder)
    runs = [sorted(filter(_is_data, one.iterdir())) for one in [one for _, one in times] or [folder]]
    probes = [list(filter(is_probe_file, paths)) for paths in runs]
    notes = []
    if any(probes):
        notes = add_probes(series, probes)
    elif times and any(is_raw_file(path) or path.suffix in surfaces.SUFFIXES for paths in runs for path in paths):
        for (time, _), paths in zip(times, runs, strict=True):
            if raw := list(filter(is_raw_file, paths)):
                add_raw(series, time, raw)
            else:
                surfaces.add_surfaces(series, time, [path for path in paths if path.suffix in surfaces.SUFFIXES])
    else:
        raise InputError(f"this folder holds neither OpenFOAM's probes nor its surfaces: {_advice(folder)}")
    source = series.source()
    source.openfoam, source.notes = True, notes
    if "points" in source.fields:
        source.clear_placeholders()
        if any(probes):
            _refuse_cell_values(source, vocabulary)
        if case := Case.around(folder):
            _consult(case, source)
    return source


def _is_data(path: Path) -> bool:
    return path.is_file() and not path.name.startswith(".") and not path.name.endswith(("~", ".bak", ".orig"))


def _advice(folder: Path) -> str:
    for parent in (folder / "postProcessing", folder):
        inner = (
            [one for one in sorted(parent.iterdir()) if one.is_dir() and time_folders(one)] if parent.is_dir() else []
        )
        if inner:
            return f"give one of the folders in {parent}, which are {listed([one.name for one in inner])}"
    return (
        "give a data file, or a folder such as postProcessing/taps that patchProbes wrote, "
        "or surfaces with the surfaceFormat raw or vtk"
    )


def _refuse_cell_values(source: Source, vocabulary: Vocabulary) -> None:
    """Plain probes sample cells, in which there is no stress and the velocity is not the wall's."""
    fields = source.fields
    if "tau" in fields and not np.nan_to_num(fields["tau"]).any():
        raise InputError(
            f"{source.foreign.get('tau', 'tau').partition(':')[0]} is zero throughout, as it is in the cells that "
            "plain probes sample: set the type to patchProbes in system/controlDict, and run again"
        )
    if "tau" not in fields and "u" not in vocabulary.fields and np.nan_to_num(fields.get("u", 0)).any():
        raise InputError(
            "U is the wall's velocity only if patchProbes wrote it, since plain probes sample cells: "
            f"confirm it with {how_to_name('u', 'U')}, or leave it out by {how_to_name('u', '')}"
        )


def _consult(case: Case, source: Source) -> None:
    for quantity in ("p", "tau"):
        if quantity in source.fields and quantity not in source.units:
            name = source.foreign.get(quantity, quantity).partition(":")[0]
            if unit := case.unit_of(name) or case.unit_of("p"):
                source.units[quantity] = unit
    if viscosity := case.viscosity:
        source.fields |= {"viscosity": viscosity, "exact_viscosity": True}
    if case.is_turbulent:
        source.notes.append("the case has a turbulence model, so its readings are not those of the laminar equations")
    dimension = case.dimension
    source.may_be_flat = dimension != 3
    if dimension == 2 and source.fields["points"].shape[1] == 3:
        if len(axes := plane.flat_axes(source.fields)) > 1:
            source.notes.append(f"the sensors lie on one line, so the case is taken to be thin along {AXES[axes[0]]}")
        source.fields = next(iter(plane.flat_forms(source.fields)), source.fields)


def clear_false_stress(source: Source) -> None:
    """Make missing the values of wallShearStress that do not give du_dn."""
    fields = source.fields
    if "u" in fields and not np.nan_to_num(fields["u"]).any():
        del fields["u"]
    if "tau" not in fields:
        return
    tau = fields["tau"]
    moving = np.nan_to_num(fields.get("u", 0 * tau)).any(axis=(0, 2))
    unset = ~np.nan_to_num(tau).any(axis=(0, 2)) & (~np.isnan(tau).all(axis=2)).any(axis=0) & ~moving
    if unset.all():
        raise InputError("wallShearStress is zero throughout: sample it on patches of the type wall, and not in cells")
    for chosen, why in ((moving, "the wall moves"), (unset, "it is always zero, as on a patch that is not a wall")):
        if chosen.any():
            tau[:, chosen] = np.nan
            source.notes.append(f"wallShearStress is left out where {why}: {source.sensors_at(chosen)}")
