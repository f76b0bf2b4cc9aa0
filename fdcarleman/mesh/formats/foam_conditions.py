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
from fdcarleman.data.openfoam.polymesh import FacePatch, patches_in
from fdcarleman.data.openfoam.syntax import Entries, Numbers, find, is_settled, names_patch, text_of, uniform_value
from fdcarleman.errors import InputError
from fdcarleman.mesh.patches import Patch, Role, during

MAX_FOLDERS = 100  # of a case with more, so many are read, evenly spread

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


def read_patches(poly_mesh: Path, tags: Mapping[str, int], axes: list[int]) -> list[Patch]:
    """Read the patches of these names, as they are while postProcessing has readings. The mesh has kept `axes`."""
    holder = poly_mesh.absolute().parent
    folder, region = (holder.parent.parent, holder.name) if holder.parent.name == "constant" else (holder.parent, "")
    case, shapes = Case(folder), [shape for shape in patches_in(poly_mesh) if shape.name in tags]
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
    found = []
    for first, *later in histories:
        later = [one for one in later if one[1].role is not Role.UNSTATED]  # a stopped solver leaves a file cut short
        history = later if later and (is_one_run or first[1].is_unread) else [first, *later]
        found.append(replace(history[0][1], history=tuple(history)))
    starts = [time for one in folder.glob("postProcessing/*/") for time, _ in time_folders(one)]
    return during(found, min(starts, default=-np.inf), np.inf)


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
        if origin is not None and axis is not None and rate is not None and axis.any():
            spin = np.cross(rate * axis / np.linalg.norm(axis), np.eye(3)).T
            return replace(patch, role=Role.MOVING, velocity=-(spin @ origin)[axes], spin=spin[np.ix_(axes, axes)])
    if is_wall or not _INLETS.fullmatch(kind):
        return patch
    is_uniform = kind == "fixedValue" and text_of(entries, "value").startswith("uniform")
    profile = "uniform" if is_uniform or kind in _UNIFORM_INLETS else "developed"
    return replace(patch, role=Role.INFLOW, profile=profile, speed=_speed(kind, entries, is_written))


def _speed(kind: str, entries: Entries, is_written: bool) -> float | None:
    """Return the speed of an inlet that is steady and uniform. That of a flow rate is the one that the solver wrote."""
    if kind == "surfaceNormalFixedValue" and "ramp" not in entries:
        outwards = uniform_value(entries, "refValue", 1)
        return None if outwards is None else -outwards[0]
    if kind != "flowRateInletVelocity" or not is_written or uniform_value(entries, "volumetricFlowRate", 1) is None:
        return None
    values = (
        entries["value"].array() if isinstance(entries.get("value"), Numbers) else uniform_value(entries, "value", 3)
    )
    speeds = np.linalg.norm(np.atleast_2d(np.nan if values is None else values), axis=1)
    return float(speeds.mean()) if speeds.size and np.ptp(speeds) < 1e-4 * speeds.max() else None


def _pressure(field: Entries | str | None, shape: FacePatch) -> float:
    entries = _entries(field, shape)
    level = uniform_value(entries, _PRESSURES.get(text_of(entries, "type"), ""), 1)
    return np.inf if level is None else level[0]
