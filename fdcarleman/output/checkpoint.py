"""A whole reconstruction in one Firedrake checkpoint."""

from __future__ import annotations

import json
import os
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
from fdcarleman.forward.conditions import Conditions
from fdcarleman.inverse.expansion import Expansion
from fdcarleman.inverse.result import FittedReadings, Reconstruction, Solution, carried_to, checked_result, solution_of
from fdcarleman.mesh.tags import set_tag_names, tag_names
from fdcarleman.output.plain import plain
from fdcarleman.output.saved_conditions import loaded_conditions, saved_conditions
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.ranks import on_first_rank
from fdcarleman.working.display import Display

# The format's first version.
ONE_MESH = 1
# Its second, for a result that has its coefficients on a working mesh.
TWO_MESHES = 2
METADATA = "fdcarleman/metadata"
TIME_VECTORS = "fdcarleman/time_vectors"
# An optional group, like the entry "tag_names".
READINGS = "fdcarleman/readings"
# Another, which goes with the optional entry "conditions".
CONDITIONS = "fdcarleman/conditions"
RECORDS = ("viscosity", "converged", "history", "settings", "fit", "warnings")
CLOCK = ("start", "unit", "end")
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
    mesh, working = result.mesh, result.working_mesh
    if mesh.name == working.name or mesh.topology.name == working.topology.name:
        result = carried_to(result, mesh)  # a checkpoint cannot tell two such meshes apart
    solution = solution_of(result)
    expansion = solution.expansion
    functions |= {"velocity_coefficients": expansion.velocity, "pressure_coefficients": expansion.pressure}
    metadata = {
        "format_version": TWO_MESHES if solution.display else ONE_MESH,
        "mesh": result.mesh.name,
        "tag_names": tag_names(result.mesh),
        "deviations": DEVIATIONS[0] in functions,
        "basis": {"N": expansion.basis.N, "T": expansion.basis.T},
        **{name: getattr(expansion, name) for name in ("gauge", *CLOCK)},
        **{name: getattr(result, name) for name in RECORDS},
    }
    if solution.display:
        functions["working_force"] = solution.force
        metadata |= {"working_mesh": working.name, "field_degree": solution.display.degree}
    conditions, end = solution.conditions.on(result.working_mesh), max(expansion.end, solution.record_end)
    walls = saved_conditions(conditions, expansion.degree, expansion.start, end)
    metadata["conditions"], functions = walls.record, functions | walls.functions
    text = json.dumps(plain(metadata, strict=False))
    arrays = vars(solution.readings) if solution.readings else {}
    extras = {f"{READINGS}/{name}": array for name, array in arrays.items() if array is not None}
    extras |= {f"{CONDITIONS}/{name}": array for name, array in walls.arrays.items()}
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
        metadata, time_vectors, readings, series = on_first_rank(comm, lambda: _read_metadata(path))
        with Reader(path, comm) as file:
            mesh = file.load_mesh(metadata["mesh"])
            set_tag_names(mesh, {name: int(tag) for name, tag in metadata.get("tag_names", {}).items()})
            working, display = mesh, None
            if metadata["format_version"] == TWO_MESHES:
                working = file.load_mesh(metadata["working_mesh"])
                display = Display(mesh, working, whole_number("its degree", metadata["field_degree"], 1, 12))
            names = ("velocity_coefficients", "pressure_coefficients", "working_force" if display else "body_force")
            velocity, pressure, force = (file.load_function(working, name) for name in names)
            deviations = [file.load_function(mesh, name) for name in DEVIATIONS if metadata["deviations"]]
            conditions = Conditions(working)
            if "conditions" in metadata:
                function = partial(file.load_function, working)
                conditions = loaded_conditions(working, metadata["conditions"], function, series)
        basis = TimeBasis(**metadata["basis"])
        if time_vectors.shape != (basis.N + 1, velocity.ufl_shape[0]) or pressure.ufl_shape != (basis.N + 1,):
            raise InputError("its coefficients do not match its time basis")
        clock = {name: float(metadata[name]) for name in CLOCK}
        solution = Solution(
            Expansion(velocity, pressure, float(metadata["gauge"]), basis, time_vectors, **clock),
            force,
            conditions,
            (lambda: (deviations[0], deviations[1])) if deviations else None,
            readings,
            display,
        )
        return Reconstruction(solution, **{name: metadata[name] for name in RECORDS})


def _read_metadata(path: Path) -> tuple[dict[str, Any], np.ndarray, FittedReadings | None, dict[str, np.ndarray]]:
    sealed = check_file(path)
    with h5py.File(path, "r") as file:
        if METADATA not in file:
            raise InputError("it is a Firedrake checkpoint, but not a result saved by fdcarleman")
        metadata = json.loads(file[METADATA][()])
        if (version := metadata["format_version"]) not in (ONE_MESH, TWO_MESHES):
            raise InputError(f"its format version is {version!r:.20}, not 1 or 2; upgrade fdcarleman")
        if not sealed:
            raise InputError("it has lost its checksum, so it was cut short or changed after it was saved")
        arrays, series = (
            {name: np.array(array, dtype=float) for name, array in file.get(group, {}).items()}
            for group in (READINGS, CONDITIONS)
        )
        return metadata, np.array(file[TIME_VECTORS], dtype=float), FittedReadings(**arrays) if arrays else None, series
