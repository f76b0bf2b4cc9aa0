"""Wall readings from the time folders of an OpenFOAM case."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from fdcarleman.data.labels.names import Vocabulary, how_to_name
from fdcarleman.data.openfoam.model import consult
from fdcarleman.data.openfoam.polymesh import PolyMesh, patches_in
from fdcarleman.data.openfoam.syntax import text_of
from fdcarleman.data.schema import check_sample_count, listed
from fdcarleman.data.source import Source
from fdcarleman.data.timeline import jump_notes
from fdcarleman.errors import InputError
from fdcarleman.mesh.formats.foam_conditions import read_patches
from fdcarleman.mesh.formats.foam_fields import StoredRun
from fdcarleman.mesh.patches import Role
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.placement import DEFAULT_SENSORS, spread

# The field that holds each quantity, and its components. The stress is taken where there is one, else the gradient.
FIELDS = {"tau": ("wallShearStress", 3), "du_dn": ("grad(U)", 9), "p": ("p", 1)}


def read_walls(folder: Path, count: int | None, not_solid: Collection[str], user: Vocabulary) -> Source:
    """The stress and pressure on `count` faces of the solid walls."""
    run = StoredRun(folder)
    if other := [quantity for quantity in (*user.fields, *user.stated) if quantity not in ("tau", "p")]:
        raise InputError(f"of a case's stored fields only tau and p take a name or a unit, and not {other[0]}")
    fields, units = _chosen_fields(run, user.fields), user.stated
    times = _solved_times(run, fields)
    solid = _solid_patches(folder, not_solid)
    walls = [[one for one in mesh.patches if one.name in solid and one.faces] for mesh in run.meshes]
    if not any(walls):
        raise InputError("it has no solid wall on which to put sensors")
    centres, areas = (
        np.concatenate(
            [mesh.faces[which][one.faces] for mesh, own in zip(run.meshes, walls, strict=True) for one in own]
        )
        for which in (0, 1)
    )
    normals, chosen = areas / np.linalg.norm(areas, axis=1, keepdims=True), _sensor_faces(run, centres, areas, count)
    check_sample_count(len(times), len(chosen))

    source = Source({"times": np.array([run.times[time] for time in times]), "points": centres[chosen]})
    source.openfoam, source.notes, source.units["times"] = True, run.notes, "s"
    for quantity, name in fields.items():
        values = np.empty((len(times), len(chosen), width := FIELDS[quantity][1]))
        for step, time in enumerate(times):
            files = zip(run.fields(time, name, width), walls, strict=True)
            values[step] = np.vstack([file.on_patch(one) for file, own in files for one in own])[chosen]
        if quantity == "du_dn":
            values = np.einsum("si,tsij->tsj", normals[chosen], values.reshape(*values.shape[:2], 3, 3))
        source.foreign |= {quantity: name} if quantity != "du_dn" else {}
        source.take(quantity, values[..., 0] if width == 1 else values, units.get(quantity))
    source.notes += jump_notes(source.fields)
    consult(run.case, source)
    return source


def _sensor_faces(run: StoredRun, centres: np.ndarray, areas: np.ndarray, count: int | None) -> np.ndarray:
    sizes, d = np.linalg.norm(areas, axis=1), run.case.dimension or 3
    if count and count > len(sizes):
        run.notes.append(f"its solid walls have only {len(sizes)} faces, and so as many sensors")
    if (count := count or DEFAULT_SENSORS[d]) >= len(sizes):
        return np.arange(len(sizes))
    area = sizes.sum() / (1 if d == 3 else _thickness(run.meshes[0]))
    chosen = list(spread(centres, areas / sizes[:, None], sizes, count, area, d))
    gaps = search_tree(centres[chosen]).query(centres)[0]
    gaps[chosen] = -1
    while len(chosen) < count:  # a face that is larger than a sensor's share of the wall still holds only one
        chosen.append(new := gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(centres - centres[new], axis=1))
        gaps[new] = -1
    return np.array(chosen)


def _chosen_fields(run: StoredRun, names: Mapping) -> dict[str, str]:
    fields = {quantity: names.get(quantity, FIELDS[quantity][0]) for quantity in ("tau", "p")}
    if any(name and not (isinstance(name, str) and Path(name).name == name) for name in fields.values()):
        raise InputError("a stored field is named by its file alone, such as p_rgh")
    if not any(fields.values()):
        raise InputError("there are no readings if both tau and p are left out")
    if "tau" not in names and len(run.having(FIELDS["du_dn"][0])) > len(run.having(FIELDS["tau"][0])):
        fields = {"du_dn": FIELDS["du_dn"][0], "p": fields["p"]}
    return {quantity: name for quantity, name in fields.items() if name}


def _solved_times(run: StoredRun, fields: dict[str, str]) -> list[str]:
    """Those with all the fields. The start is left out, since its pressure is only the user's guess."""
    pressure = fields.get("p", "p")
    stored = [time for time in run.having(pressure) if run.times[time] > 0]
    if stored and all(part.is_uniform for part in run.fields(stored[0], pressure, 1)):
        del stored[0]
    if len(stored) < 2:
        taps = sorted(one.name for one in (run.case.folder / "postProcessing").glob("*") if one.is_dir())
        raise InputError(
            f"it has {pressure} at only {len(stored)} times after its start: run it with a shorter writeInterval and "
            "purgeWrite 0" + f", or give as DATA one of the folders in postProcessing, {listed(taps)}" * bool(taps)
        )
    complete = set(run.having(*fields.values()))
    if lacking := [time for time in stored if time not in complete]:
        fault = f"the wall stress is not stored at {len(lacking)} of its {len(stored)} times"
        # A stress that a stopped solver did not get to write costs one time, but any more would shorten the trial.
        if lacking != stored[-1:]:
            alone = f"; for the pressure alone, give {how_to_name('tau', '')}"
            raise InputError(f"{fault}: add it with `{_stress_command(run)}`{alone}")
        run.notes.append(f"{fault}, the last, which is left out")
    return [time for time in stored if time in complete]


def _stress_command(run: StoredRun) -> str:
    """wallShearStress needs a solver's model of the stress, which icoFoam and its cases lack."""
    case = run.case
    control = case.control
    if "solver" in control:  # openfoam.org's, from version 11
        words = ["foamPostProcess", "-solver", text_of(control, "solver"), "-func", "wallShearStress"]
    elif any(case.entries(f"constant/{name}") for name in ("turbulenceProperties", "momentumTransport")):
        solver = (text_of(control, "application") or "icoFoam").replace("icoFoam", "pimpleFoam")
        words = [solver, "-postProcess", "-func", "wallShearStress"]
    else:
        words = ["postProcess", "-func", "grad(U)"]
    if len(case.roots) > 1:
        words = ["mpiexec", "-n", str(len(case.roots)), *words, "-parallel"]
    return shlex.join([*words, "-case", str(case.folder)])


def _solid_patches(folder: Path, not_solid: Collection[str]) -> set[str]:
    poly_mesh = folder / "constant" / "polyMesh"
    kinds = {patch.name: patch.kind for patch in patches_in(poly_mesh) if patch.kind != "empty"}
    return {
        patch.name
        for patch in read_patches(poly_mesh, dict.fromkeys(kinds, 0), [0, 1, 2])
        if patch.role not in (Role.INFLOW, Role.OUTFLOW, Role.SLIP) and patch.name not in not_solid
        if patch.role is Role.STILL or kinds[patch.name].lower().endswith("wall")
    }


def _thickness(part: PolyMesh) -> float:
    """Of a plane case, between its empty patches."""
    flat = np.concatenate([part.faces[1][patch.faces] for patch in part.patches if patch.kind == "empty"])
    return float(np.ptp(part.points[:, np.abs(flat).sum(axis=0).argmax()]))
