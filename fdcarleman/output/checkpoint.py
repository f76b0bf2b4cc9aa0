"""A whole reconstruction in one Firedrake checkpoint."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np

from fdcarleman.basis import TimeBasis
from fdcarleman.checks import as_path, whole_number
from fdcarleman.errors import InputError
from fdcarleman.fields.hdf5 import Reader, check_file, reading, save_functions
from fdcarleman.flow.conditions import Conditions
from fdcarleman.inverse.expansion import Expansion
from fdcarleman.inverse.fitted_readings import FittedReadings
from fdcarleman.inverse.frames import Frames, LaterDeviations
from fdcarleman.inverse.result import Reconstruction, carried_to, checked_result, solution_of
from fdcarleman.inverse.solution import Solution
from fdcarleman.mesh.tags import set_tag_names, tag_names
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.transfer import Transfer
from fdcarleman.output.saved_conditions import loaded_conditions, saved_conditions
from fdcarleman.output.summary import plain
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.ranks import on_first_rank

# The format's first version.
ONE_MESH = 1
# Its second, for a result that has its coefficients on a working mesh.
TWO_MESHES = 2
# Its third, for one that goes on past its first window, on either.
LONG_RECORD = 3
METADATA = "fdcarleman/metadata"
TIME_VECTORS = "fdcarleman/time_vectors"
# An optional group, like the entry "tag_names".
FITTED_READINGS = "fdcarleman/readings"
# Another, which goes with the optional entry "conditions".
CONDITIONS = "fdcarleman/conditions"
# Another, for the times of the frames that are named in the entry "frames", and the deviations of the wall's integrals.
IN_TIME = "fdcarleman/in_time"
RECORDS = ("viscosity", "converged", "history", "settings", "fit", "warnings")
CLOCK_KEYS = ("start", "unit", "end")
DEVIATIONS = ("initial_velocity_std", "initial_pressure_std")


def initial_fields(result: Reconstruction, deviations: bool) -> dict[str, fd.Function]:
    """The fields at the first reading, by their attributes' names."""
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
        deviations: Whether to compute and save the standard deviations, where the result has any.

    Raises:
        InputError: The file cannot be written.
    """
    functions, path = initial_fields(checked_result(result), deviations), as_path("path", path)
    mesh, working, make_later = result.mesh, result.working_mesh, solution_of(result).later_deviations
    later = make_later() if make_later and DEVIATIONS[0] in functions else None
    if mesh.name == working.name or mesh.topology.name == working.topology.name:
        result = carried_to(result, mesh)  # a checkpoint cannot tell two such meshes apart
        if later and mesh is not working:
            later = replace(
                later, frames=later.frames.carried(Transfer(working, mesh, solution_of(result).expansion.degree))
            )
    solution = solution_of(result)
    expansion = solution.expansion
    functions |= {"velocity_coefficients": expansion.velocity, "pressure_coefficients": expansion.pressure}
    metadata = {
        "format_version": LONG_RECORD if solution.rest else TWO_MESHES if solution.display else ONE_MESH,
        "mesh": result.mesh.name,
        "tag_names": tag_names(result.mesh),
        "deviations": DEVIATIONS[0] in functions,
        "basis": {"N": expansion.basis.N, "T": expansion.basis.T},
        **{name: getattr(expansion, name) for name in ("gauge", *CLOCK_KEYS)},
        **{name: getattr(result, name) for name in RECORDS},
    }
    if solution.display:
        functions["working_force"] = solution.force
        metadata |= {"working_mesh": working.name, "field_degree": solution.display.degree}
    conditions, end = solution.conditions.on(result.working_mesh), max(expansion.end, solution.record_end)
    walls = saved_conditions(conditions, expansion.degree, expansion.start, end)
    metadata["conditions"], functions = walls.record, functions | walls.functions
    arrays, metadata["readings"] = solution.readings.stored() if solution.readings else ({}, {})
    extras = {f"{FITTED_READINGS}/{name}": array for name, array in arrays.items()}
    extras |= {f"{CONDITIONS}/{name}": array for name, array in walls.arrays.items()}
    extras |= {f"{IN_TIME}/integrals": later.integrals} if later else {}
    metadata["frames"] = {}
    for name, frames in {"rest": solution.rest, "deviations": later and later.frames}.items():
        if frames:
            metadata["frames"][name], extras[f"{IN_TIME}/{name}"] = len(frames.pieces), frames.times
            functions |= {f"{name}_{k}": piece for k, piece in enumerate(frames.pieces)}
    text = json.dumps(plain(metadata, strict=False))
    save_functions(path, functions, {METADATA: np.bytes_(text), TIME_VECTORS: expansion.time_vectors, **extras})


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
            names = ("velocity_coefficients", "pressure_coefficients", "working_force" if display else "body_force")
            velocity, pressure, force = (file.load_function(working, name) for name in names)
            deviations = [file.load_function(mesh, name) for name in DEVIATIONS if metadata["deviations"]]
            frames = {
                name: Frames(in_time[name], [file.load_function(working, f"{name}_{k}") for k in range(count)])
                for name, count in metadata.get("frames", {}).items()
            }
            conditions = Conditions(working)
            if "conditions" in metadata:
                function = partial(file.load_function, working)
                conditions = loaded_conditions(working, metadata["conditions"], function, series)
        basis = TimeBasis(**metadata["basis"])
        if time_vectors.shape != (basis.N + 1, velocity.ufl_shape[0]) or pressure.ufl_shape != (basis.N + 1,):
            raise InputError("its coefficients do not match its time basis")
        if any(len(each.times) != sum(piece.ufl_shape[0] for piece in each.pieces) for each in frames.values()):
            raise InputError("its stored fields do not match their times")
        clock = {name: float(metadata[name]) for name in CLOCK_KEYS}
        solution = Solution(
            Expansion(velocity, pressure, float(metadata["gauge"]), basis, time_vectors, **clock),
            force,
            conditions,
            (lambda: (deviations[0], deviations[1])) if deviations else None,
            FittedReadings.restored(shown, metadata.get("readings", {})) if shown else None,
            display,
            rest=frames.get("rest"),
        )
        if "deviations" in frames:
            solution.later_deviations = partial(LaterDeviations, frames["deviations"], in_time["integrals"])
        return Reconstruction(solution, **{name: metadata[name] for name in RECORDS})


def _read_metadata(path: Path) -> tuple[dict[str, Any], np.ndarray, list[dict[str, np.ndarray]]]:
    sealed = check_file(path)
    with h5py.File(path, "r") as file:
        if METADATA not in file:
            raise InputError("it is a Firedrake checkpoint, but not a result saved by fdcarleman")
        metadata = json.loads(file[METADATA][()])
        if (version := metadata["format_version"]) not in (ONE_MESH, TWO_MESHES, LONG_RECORD):
            raise InputError(f"its format version is {version!r:.20}, not 1, 2 or 3; upgrade fdcarleman")
        if not sealed:
            raise InputError("it has lost its checksum, so it was cut short or changed after it was saved")
        groups = [
            {name: np.array(array, dtype=float) for name, array in file.get(group, {}).items()}
            for group in (FITTED_READINGS, CONDITIONS, IN_TIME)
        ]
        return metadata, np.array(file[TIME_VECTORS], dtype=float), groups
