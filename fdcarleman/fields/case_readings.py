"""Wall readings from the time folders of an OpenFOAM case."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.openfoam.model import consult
from fdcarleman.data.openfoam.polymesh import THIN, patches_in
from fdcarleman.data.schema import check_sample_count, listed
from fdcarleman.data.source import Source
from fdcarleman.data.timeline import jump_notes
from fdcarleman.errors import InputError
from fdcarleman.mesh.formats.foam_conditions import read_patches
from fdcarleman.mesh.formats.foam_fields import Field, StoredRun
from fdcarleman.mesh.patches import Role
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.placement import DEFAULT_SENSORS, spread


def read_walls(folder: Path, count: int | None, not_solid: Collection[str], user: Vocabulary) -> Source:
    """Read the shear and the pressure on `count` faces of the solid walls."""
    run = StoredRun(folder)
    if other := [quantity for quantity in (*user.fields, *user.stated) if quantity not in ("tau", "p")]:
        raise InputError(f"of a case's stored fields only tau and p take a name or a unit, and not {other[0]}")
    fields, times = _chosen_fields(run, user.fields)
    solid = _solid_patches(folder, not_solid)
    walls = [[one for one in mesh.patches if one.name in solid and one.faces] for mesh in run.meshes]
    if not any(walls):
        raise InputError("it has no solid wall on which to put sensors")
    parts = [(mesh, one.faces) for mesh, own in zip(run.meshes, walls, strict=True) for one in own]
    centres, areas = (np.concatenate([mesh.faces[which][faces] for mesh, faces in parts]) for which in (0, 1))
    sizes = np.linalg.norm(areas, axis=1)
    normals = areas / sizes[:, None]
    if run.case.dimension == 2:
        sizes = np.concatenate([mesh.lengths(faces) for mesh, faces in parts])
    chosen = _sensor_faces(run, centres, normals, sizes, count)
    check_sample_count(len(times), len(chosen))

    source = Source({"times": np.array([run.times[time] for time in times]), "points": centres[chosen]})
    source.openfoam, source.notes, source.units["times"] = True, run.notes, "s"
    for quantity, name in fields.items():
        read, values = Field.normal_derivative if quantity == "du_dn" else Field.on_patch, []
        for time in times:
            files = zip(run.fields(time, name, 1 if quantity == "p" else 3), walls, strict=True)
            values.append(np.vstack([read(file, one) for file, own in files for one in own])[chosen])
        source.foreign |= {quantity: name} if quantity != "du_dn" else {}
        source.take(quantity, np.array(values)[..., 0 if quantity == "p" else slice(None)], user.stated.get(quantity))
    source.notes += jump_notes(source.fields)
    consult(run.case, source)
    return source


def _sensor_faces(
    run: StoredRun, centres: np.ndarray, normals: np.ndarray, sizes: np.ndarray, count: int | None
) -> np.ndarray:
    d = run.case.dimension or 3
    if count and count > len(sizes):
        run.notes.append(f"its solid walls have only {len(sizes)} faces, and so as many sensors")
    if (count := count or DEFAULT_SENSORS[d]) >= len(sizes):
        return np.arange(len(sizes))
    chosen = list(spread(centres, normals, sizes, count, sizes.sum(), d))
    gaps = search_tree(centres[chosen]).query(centres)[0]
    gaps[chosen] = -1
    while len(chosen) < count:  # a face that is larger than a sensor's share of the wall still holds only one
        chosen.append(new := gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(centres - centres[new], axis=1))
        gaps[new] = -1
    return np.array(chosen)


def _chosen_fields(run: StoredRun, names: Mapping) -> tuple[dict[str, str], list[str]]:
    """Choose the field for each quantity, and the times that have them all. Without a stored stress, U gives du_dn."""
    fields = {"tau": names.get("tau", "wallShearStress"), "p": names.get("p", "p")}
    if any(name and not (isinstance(name, str) and Path(name).name == name) for name in fields.values()):
        raise InputError("a stored field is named by its file alone, such as p_rgh")
    if not any(fields.values()):
        raise InputError("there are no readings if both tau and p are left out")
    pressure = fields["p"] or "p"
    stored = [time for time in run.having(pressure) if float(time) > 0]
    if len(stored) > 1 and all(part.is_uniform for part in run.fields(stored[0], pressure, 1)):
        del stored[0]  # the pressure at the start is only the user's guess
    if "tau" not in names and not set(stored) <= set(run.having(fields["tau"])):
        fields = {"du_dn": "U", "p": fields["p"]}
    fields = {quantity: name for quantity, name in fields.items() if name}
    times, what = [time for time in run.having(*fields.values()) if time in stored], " and ".join(fields.values())
    if len(times) < 2 - run.case.is_steady:
        what = what if len(stored) > 1 else pressure
        taps = sorted(one.name for one in run.case.folder.glob("postProcessing/*/"))
        raise InputError(
            f"it has {what} at only {len(times)} times after its start: run it with a shorter writeInterval and "
            "purgeWrite 0" + f", or give as DATA one of the folders in postProcessing, {listed(taps)}" * bool(taps)
        )
    if len(times) < len(stored):
        run.notes.append(f"only {len(times)} of its {len(stored)} times have {what}, and the others are left out")
    return fields, times


def _solid_patches(folder: Path, not_solid: Collection[str]) -> set[str]:
    poly_mesh = folder / "constant" / "polyMesh"
    kinds = {patch.name: patch.kind for patch in patches_in(poly_mesh) if patch.kind not in THIN}
    return {
        patch.name
        for patch in read_patches(poly_mesh, dict.fromkeys(kinds, 0), [0, 1, 2], with_values=False)
        if patch.role not in (Role.INFLOW, Role.OUTFLOW, Role.SLIP) and patch.name not in not_solid
        if patch.role is Role.STILL or kinds[patch.name].lower().endswith("wall")
    }
