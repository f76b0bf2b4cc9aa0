"""What each patch of an OpenFOAM case does at each stored time, from its type and from U and p."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from fdcarleman.data.openfoam.case import Case, time_folders
from fdcarleman.data.openfoam.model import other_equations
from fdcarleman.data.openfoam.polymesh import FacePatch, patches_in
from fdcarleman.data.openfoam.syntax import Entries, find, is_settled, names_patch, text_of, uniform_value
from fdcarleman.errors import InputError
from fdcarleman.mesh.formats.foam_fields import StoredRun
from fdcarleman.mesh.formats.wedge import AXIS
from fdcarleman.mesh.patches import Patch, Role, Written, during

MAX_FOLDERS = 100  # of a case with more, so many are read, evenly spread
SWIRL = 1e-2  # a velocity round the axis counts from this share of the peak

# By the type of U's condition.
_ROLES = {
    "noSlip": Role.STILL,
    **dict.fromkeys(("slip", "symmetry", "symmetryPlane"), Role.SLIP),
    **dict.fromkeys(("zeroGradient", "inletOutlet", "advective", "pressureInletVelocity"), Role.OUTFLOW),
    **dict.fromkeys(("pressureInletOutletVelocity", "pressureNormalInletOutletVelocity"), Role.OUTFLOW),
}
# The entry that holds the velocity. On a fixed mesh, movingWallVelocity keeps its value.
_VELOCITIES = {
    **dict.fromkeys(("fixedValue", "movingWallVelocity"), "value"),
    "uniformFixedValue": "uniformValue",
    "translatingWallVelocity": "U",
}
# The types that make an inlet of a patch that is no wall, and those among them whose profile is uniform.
_INLETS = re.compile(r"(?i)(?!.*outlet)(.*fixedValue|.*inlet.*|mapped.*|groovyBC)")
_UNIFORM_INLETS = ("uniformFixedValue", "flowRateInletVelocity", "surfaceNormalFixedValue")
# The entry that holds the pressure.
_PRESSURES = {"fixedValue": "value", "uniformFixedValue": "uniformValue", "totalPressure": "p0"}


def read_patches(poly_mesh: Path, tags: Mapping[str, int], axes: list[int], with_values: bool = True) -> list[Patch]:
    """Read the patches of these names, as they are while postProcessing has readings. The mesh has kept `axes`."""
    holder = poly_mesh.absolute().parent
    folder, region = (holder.parent.parent, holder.name) if holder.parent.name == "constant" else (holder.parent, "")
    case, shapes = Case(folder), patches_in(poly_mesh)
    is_wedge, shapes = any(one.kind == "wedge" for one in shapes), [one for one in shapes if one.name in tags]
    axis = [Patch(AXIS, tags[AXIS], Role.AXIS, "wedge")] if is_wedge and AXIS in tags else []
    shapes = [one for one in shapes if not axis or one.name != AXIS]
    roots = _roots(case, shapes, region)
    stored = [
        one for one in time_folders(case.roots[0]) if find(one[1] / region, "U") and (folder / "constant").is_dir()
    ]
    names = {time: one.name for time, one in case.of_last_run(stored, [])}
    if not names and (folder / "constant").is_dir():
        names = {0.0: next((name for name in ("0.orig", "0.org") if find(folder / name / region, "U")), "0")}
    times = list(names) or [0.0]

    histories: list[list[tuple[float, Patch]]] = [[] for _ in shapes]
    for index in np.unique(np.linspace(0, len(times) - 1, MAX_FOLDERS).round().astype(int)):
        read, name = cache(_boundary_field), names.get(times[index], "none")
        folders = [root / name / region for root in roots]
        patches = [
            _patch(shape, tags[shape.name], read(one, "U"), axes, is_written=index > 0)
            for shape, one in zip(shapes, folders, strict=True)
        ]
        # Our open walls all have one pressure. So one that is not at the lowest drives the flow, at an unknown rate.
        open_ones = [at for at, patch in enumerate(patches) if patch.role is Role.OUTFLOW]
        levels = {at: _pressure(read(folders[at], "p"), shapes[at]) for at in open_ones if len(open_ones) > 1}
        for at, patch in enumerate(patches):
            if at in levels and levels[at] > min(levels.values()):
                patch = replace(patch, role=Role.INFLOW, source=f"{patch.source}, at another pressure than the outlet")
            histories[at].append((times[index], patch))

    # The first folder is the user's and not the solver's. It counts only if plain, and if a restart may have followed.
    is_one_run = text_of(case.control, "startFrom") == "startTime" and case.number("startTime") == times[0]
    has_values = with_values and len(times) > 1 and not region
    found, run, caveats = [], cache(lambda: StoredRun(folder)), tuple(other_equations(case))
    if axis and has_values:
        _refuse_swirl(run(), axes)
    for shape, (first, *later) in zip(shapes, histories, strict=True):
        later = [one for one in later if one[1].role is not Role.UNSTATED]  # a stopped solver leaves a file cut short
        history = later if later and (is_one_run or first[1].is_unread) else [first, *later]
        written, entries = None, _entries(read(roots[shapes.index(shape)] / name, "U"), shape)
        if has_values and later and all(one.is_unread for _, one in later):
            written = _written(run(), shape.name, entries, axes)
        found.append(replace(history[0][1], history=tuple(history), written=written, caveats=caveats))
    starts = [time for one in folder.glob("postProcessing/*/") for time, _ in time_folders(one)]
    return during(found + axis, np.inf if case.is_steady else min(starts, default=-np.inf), np.inf)


def _written(run: StoredRun, name: str, entries: Entries, axes: list[int]) -> Written | None:
    """Read the velocity that the solver wrote on a patch at every stored time, if its condition prescribes one."""
    kind, times = text_of(entries, "type"), [time for time in run.having("U") if float(time) > 0]
    if not (_INLETS.fullmatch(kind) or kind.endswith("WallVelocity")):
        return None
    parts = [(at, one) for at, mesh in enumerate(run.meshes) for one in mesh.patches if one.name == name and one.faces]
    try:
        files = (run.fields(time, "U", 3) for time in times)
        values = np.array([np.vstack([own[at].on_patch(one) for at, one in parts])[:, axes] for own in files])
    except InputError:
        return None
    # A wave that is written once a period would look steady, and a fixed value changes by a jump, at a restart.
    is_constant = np.ptp(values, axis=0).max() <= 1e-4 * np.abs(values).max()
    is_wave = re.search("sine|square|frequency|repeat", repr([one for one in entries.items() if one[0] != "value"]))
    if is_wave if is_constant else kind == "fixedValue":
        return None
    centres = np.vstack([run.meshes[at].faces[0][one.faces] for at, one in parts])[:, axes]
    return Written(np.array([run.times[time] for time in times]), centres, values[: 1 if is_constant else None])


def _refuse_swirl(run: StoredRun, axes: list[int]) -> None:
    velocity = np.vstack([part.in_cells for part in run.fields(run.having("U")[-1], "U", 3)])
    if np.abs(np.delete(velocity, axes, axis=1)).max() > SWIRL * np.abs(velocity).max():
        raise InputError("its flow has swirl about the axis, which is not modelled; mesh the whole body of revolution")


def _roots(case: Case, shapes: list[FacePatch], region: str) -> list[Path]:
    """Find for each patch the folder that has its values: the case's own, or that of a processor with its faces."""
    holders: dict[str, Path] = {}
    for root in (root for root in case.roots if root != case.folder):
        with suppress(InputError):
            holders |= {one.name: root for one in patches_in(root / "constant" / region / "polyMesh") if one.faces}
    return [holders.get(shape.name, case.folder) for shape in shapes]


def _boundary_field(folder: Path, name: str) -> Entries | str | None:
    """Return a field's entries for its patches, or why it cannot be used, or None if there is no such file."""
    if not find(folder, name):
        return None
    try:
        entries = Case(folder.parent).entries(Path(folder.name, name))
    except InputError as error:
        return str(error)
    if not isinstance(found := entries.get("boundaryField"), dict):
        return f"{folder.name}/{name} has no boundaryField"
    return found if is_settled(entries, "boundaryField") else found | {"#": []}


def _entries(field: Entries | str | None, shape: FacePatch) -> Entries:
    """Find a patch's entries as OpenFOAM does, unless a directive or a macro may have changed them."""
    if not isinstance(field, dict):
        return {}
    keys = [key for key in reversed(field) if isinstance(field[key], dict)]
    found = [key for key in keys if key == shape.name and is_settled(field, key)]
    if is_settled(field):  # or an included file may name the patch
        found += [key for key in keys if key in shape.groups or key == "wall" == shape.kind]
        found += [key for key in keys if names_patch(key, shape.name)]
    return field[found[0]] if found and is_settled(field[found[0]]) else {}


def _patch(shape: FacePatch, tag: int, field: Entries | str | None, axes: list[int], is_written: bool) -> Patch:
    kind, is_wall = text_of(entries := _entries(field, shape), "type"), shape.kind.lower().endswith("wall")
    patch = Patch(shape.name, tag, Role.UNMODELLED, kind or "no plain entry, and the solver has written none", is_wall)
    if shape.kind.startswith("symmetry"):
        return replace(patch, role=Role.SLIP, source=shape.kind)
    if not isinstance(field, dict):
        role = Role.STILL if is_wall and field is None and not is_written else Role.UNSTATED
        return replace(patch, role=role, source=field or "the case has no U")
    if kind in _ROLES or (kind == "movingWallVelocity" and "value" not in entries):
        return replace(patch, role=_ROLES.get(kind, Role.STILL))
    if kind in _VELOCITIES and (velocity := uniform_value(entries, _VELOCITIES[kind], 3)) is not None:
        role = Role.MOVING if velocity[axes].any() else Role.STILL
        return replace(patch, role=role, velocity=velocity[axes], slides=kind == "translatingWallVelocity")
    if kind == "rotatingWallVelocity":
        origin, axis, rate = (uniform_value(entries, *entry) for entry in (("origin", 3), ("axis", 3), ("omega", 1)))
        if (
            origin is not None
            and axis is not None
            and rate is not None
            and axis.any()
            and (len(axes) == 3 or not axis[axes].any())
        ):
            spin = np.cross(rate * axis / np.linalg.norm(axis), np.eye(3)).T
            return replace(patch, role=Role.MOVING, velocity=-(spin @ origin)[axes], spin=spin[np.ix_(axes, axes)])
    if is_wall or not _INLETS.fullmatch(kind):
        return patch
    is_uniform = kind == "fixedValue" and text_of(entries, "value").startswith("uniform")
    profile = "uniform" if is_uniform or kind in _UNIFORM_INLETS else "developed"
    return replace(patch, role=Role.INFLOW, profile=profile, speed=_speed(kind, entries))


def _speed(kind: str, entries: Entries) -> float | None:
    """Return the speed of an inlet that is steady and uniform, by its own entries."""
    is_plain = kind == "surfaceNormalFixedValue" and "ramp" not in entries
    return -outwards[0] if is_plain and (outwards := uniform_value(entries, "refValue", 1)) is not None else None


def _pressure(field: Entries | str | None, shape: FacePatch) -> float:
    entries = _entries(field, shape)
    level = uniform_value(entries, _PRESSURES.get(text_of(entries, "type"), ""), 1)
    return np.inf if level is None else level[0]
