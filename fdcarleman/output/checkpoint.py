"""A whole reconstruction in one Firedrake checkpoint."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np

from fdcarleman.basis import TimeBasis
from fdcarleman.checks import as_path, time_tolerance, whole_number
from fdcarleman.errors import InputError
from fdcarleman.fields.hdf5 import Reader, check_file, reading, save_functions
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.fitted_readings import FittedReadings
from fdcarleman.inverse.result import Reconstruction, checked_result, solution_of
from fdcarleman.inverse.solution import Ending, Solution
from fdcarleman.mesh.tags import set_tag_names, tag_names
from fdcarleman.mesh.working.display import Display
from fdcarleman.output.saved_arrays import SavedArrays, restored
from fdcarleman.output.saved_conditions import loaded_conditions, saved_conditions
from fdcarleman.output.summary import plain
from fdcarleman.problem.estimate import Spread
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.ranks import on_first_rank

# Versions 1 to 3 hold a first window as coefficients on the time basis, and later ones hold frames throughout.
# Version 5 adds the deviations of the wall shear stress and of pressure differences, and what extends a result.
VERSION, FIRST_WITH_FRAMES = 5, 4
METADATA = "fdcarleman/metadata"
TIME_VECTORS = "fdcarleman/time_vectors"
# These optional groups hold the readings' figure, the wall conditions, and the frames' times.
GROUPS = FITTED_READINGS, CONDITIONS, IN_TIME = "fdcarleman/readings", "fdcarleman/conditions", "fdcarleman/in_time"
RECORDS = ("viscosity", "converged", "history", "settings", "fit", "warnings")
# The names of the conditions as they were given, for an extension, start with this.
GIVEN = "given_"
# A working mesh is saved under this name.
WORKING = "fdcarleman_working"
DEVIATIONS = ("initial_velocity_std", "initial_pressure_std")


def initial_fields(result: Reconstruction, deviations: bool) -> dict[str, fd.Function]:
    """Return the fields at the first reading, by their attributes' names."""
    names = ["initial_velocity", "initial_pressure", "body_force"]
    if deviations and solution_of(result).deviations is not None:
        names += DEVIATIONS
    return {name: getattr(result, name) for name in names}


@entry_point
def save_result(result: Reconstruction, path: str | os.PathLike[str], *, deviations: bool = True) -> None:
    """Write a result to an HDF5 file, atomically. Every rank must call this.

    Args:
        result: What to save.
        path: The file to write or replace.
        deviations: Whether to save the standard deviations, where the result has any.

    Raises:
        InputError: The file cannot be written.
    """
    functions, path = initial_fields(checked_result(result), deviations), as_path("path", path)
    mesh, working = result.mesh, result.working_mesh
    solution, (start, end) = solution_of(result), result.window
    metadata = {"format_version": VERSION, "mesh": mesh.name, "tag_names": tag_names(mesh)}
    metadata |= {"deviations": DEVIATIONS[0] in functions, **{name: getattr(result, name) for name in RECORDS}}
    if solution.display:
        functions["working_force"] = solution.force
        metadata |= {"working_mesh": WORKING, "field_degree": solution.display.degree}
    arrays, metadata["readings"] = solution.readings.stored() if solution.readings else ({}, {})
    extras = {f"{FITTED_READINGS}/{name}": array for name, array in arrays.items()}
    for prefix, conditions in {"": solution.conditions, GIVEN: solution.ending and solution.ending.conditions}.items():
        if conditions:
            span = start, max(end, solution.record_end)
            walls = saved_conditions(conditions.on(result.working_mesh), solution.frames.degree, *span)
            metadata[f"{prefix}conditions"] = walls.record
            functions |= {prefix + name: function for name, function in walls.functions.items()}
            extras |= {f"{CONDITIONS}/{prefix}{name}": array for name, array in walls.arrays.items()}
    pieces = {f"flow_{k}": piece for k, piece in enumerate(solution.frames.pieces())}
    metadata["frames"], extras[f"{IN_TIME}/flow"] = {"flow": len(pieces)}, solution.frames.times
    saved, spread = SavedArrays(result.working_mesh), solution.deviations if deviations else None
    parts = {
        "spread": spread and spread.integrals is not None and vars(spread),
        "ending": solution.ending and solution.ending.state,
    }
    metadata["parts"] = saved.record(parts)
    functions, extras = functions | pieces | saved.functions, extras | saved.arrays
    with _renamed(working) if solution.display else nullcontext():
        save_functions(path, functions, {METADATA: np.bytes_(json.dumps(plain(metadata, strict=False))), **extras})


@contextmanager
def _renamed(mesh: fd.MeshGeometry) -> Iterator[None]:
    """A checkpoint tells meshes apart by their names, which a user's two meshes may share."""

    def rename(name: str, of_topology: str) -> None:
        mesh.name, mesh.topology.name = name, of_topology
        mesh.topology_dm.setName(of_topology)

    before = mesh.name, mesh.topology.name
    rename(WORKING, f"{WORKING}_topology")
    try:
        yield
    finally:
        rename(*before)


@entry_point
def load_result(path: str | os.PathLike[str], *, comm: Any = fd.COMM_WORLD) -> Reconstruction:
    """Read what `save_result` wrote, on any number of ranks.

    Args:
        path: The file.
        comm: The ranks that share the result.

    Returns:
        The result. Its fields are on a new mesh, `result.mesh`.

    Raises:
        InputError: The file is damaged, changed since it was saved, of a newer version, or not ours.
    """
    path = as_path("path", path)
    with reading("the result", path):
        metadata, time_vectors, (shown, series, in_time) = on_first_rank(comm, lambda: _read_metadata(path))
        with Reader(path, comm) as file:
            mesh = file.load_mesh(metadata["mesh"])
            set_tag_names(mesh, {name: int(tag) for name, tag in metadata.get("tag_names", {}).items()})
            working, display = mesh, None
            if "working_mesh" in metadata:
                working = file.load_mesh(metadata["working_mesh"])
                display = Display(mesh, working, whole_number("its degree", metadata["field_degree"], 1, 12))
            function, conditions = partial(file.load_function, working), Conditions(working)
            force = function("working_force" if display else "body_force")
            frames = {
                name: Frames.of(in_time[name], [function(f"{name}_{k}") for k in range(count)])
                for name, count in metadata.get("frames", {}).items()
            }
            if any(len(each.times) != len(each.values) for each in frames.values()):
                raise InputError("its stored fields do not match their times")
            if metadata["format_version"] < FIRST_WITH_FRAMES:
                frames["flow"] = _from_expansion(metadata, time_vectors, function, frames.get("rest"))
            with h5py.File(path, "r", locking=False) as plain_file:
                parts = restored(metadata.get("parts", {}), plain_file, cache(function))
            if metadata["deviations"] and "deviations" not in frames and not parts.get("spread"):
                u, p = (file.load_function(mesh, name) for name in DEVIATIONS)
                values = np.c_[u.dat.data_ro, p.dat.data_ro][None]
                frames["deviations"] = Frames(mesh, u.ufl_element().degree(), frames["flow"].times[:1], values)
            if "conditions" in metadata:
                conditions = loaded_conditions(working, metadata["conditions"], function, series)
            ending = None
            if parts.get("ending"):
                arrays = {name.removeprefix(GIVEN): one for name, one in series.items() if name.startswith(GIVEN)}
                given = loaded_conditions(
                    working, metadata[f"{GIVEN}conditions"], lambda name: function(GIVEN + name), arrays
                )
                ending = Ending(parts["ending"], given)
        readings = FittedReadings.restored(shown, metadata.get("readings", {})) if shown else None
        spread = Spread(**parts["spread"]) if parts.get("spread") else None
        if "deviations" in frames:
            spread = Spread(frames["deviations"], in_time.get("integrals"))
        solution = Solution(frames["flow"], force, conditions, readings, spread, display, ending=ending)
        return Reconstruction(solution, **{name: metadata[name] for name in RECORDS})


def _from_expansion(
    metadata: dict[str, Any], vectors: np.ndarray, function: Callable[[str], fd.Function], rest: Frames | None
) -> Frames:
    """Return the flow of versions 1 to 3: an expansion in time, and then the `rest` of the record, or a steady flow."""
    basis, U, P = TimeBasis(**metadata["basis"]), function("velocity_coefficients"), function("pressure_coefficients")
    if vectors.shape != (basis.N + 1, U.ufl_shape[0]) or P.ufl_shape != (basis.N + 1,):
        raise InputError("its coefficients do not match its time basis")
    mesh, degree = U.function_space().mesh(), U.ufl_element().degree()
    first = Frames.of_expansion(mesh, degree, basis, vectors, U.dat.data_ro, P.dat.data_ro)
    first.values[..., -1] += float(metadata["gauge"])
    times, end = float(metadata["start"]) + float(metadata["unit"]) * first.times, float(metadata["end"])
    if rest is None:  # a few equal frames keep the cubic between them level
        later = np.linspace(times[-1], end, 4 if end > times[-1] + time_tolerance(times[0], end) else 1)[1:]
        times = np.r_[times, times[-1] + (times[-1] - times[-2]) * np.arange(1, 3), later] if len(later) else times
        values = first.values[np.arange(len(times)).clip(max=len(first.times) - 1)]
    else:
        # The expansion's frames crowd at its end, and so must the next ones, or the cubic would carry its slope on.
        early = times[-1] + np.geomspace(times[-1] - times[-2], rest.times[1] - times[-1], 12, endpoint=False)
        early = early[early < rest.times[1]]
        times = np.r_[times, early, rest.times[1:]]
        values = np.concatenate([first.values, *(rest.at(t)[None] for t in early), rest.values[1:]])
    whole = replace(first, times=times, values=values)
    # The last time of the readings may come just before that of the last step.
    kept = times < end - time_tolerance(times[0], end)
    return replace(first, times=np.r_[times[kept], end], values=np.concatenate([values[kept], [whole.at(end)]]))


def _read_metadata(path: Path) -> tuple[dict[str, Any], np.ndarray, list[dict[str, np.ndarray]]]:
    sealed = check_file(path)
    with h5py.File(path, "r") as file:
        if METADATA not in file:
            raise InputError("it is a Firedrake checkpoint, but not a result saved by fdcarleman")
        metadata = json.loads(file[METADATA][()])
        if (version := metadata["format_version"]) not in range(1, VERSION + 1):
            raise InputError(f"its format version is {version!r:.20}, not 1 to {VERSION}; upgrade fdcarleman")
        if not sealed:
            raise InputError("it has lost its checksum, so it was cut short or changed after it was saved")
        groups = [
            {name: np.array(array, dtype=float) for name, array in file.get(group, {}).items()} for group in GROUPS
        ]
        return metadata, np.array(file.get(TIME_VECTORS, []), dtype=float), groups
