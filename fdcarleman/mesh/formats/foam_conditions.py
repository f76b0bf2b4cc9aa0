"""What each patch of an OpenFOAM case does, from its type and from the case's first U and p."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.data.openfoam.case import Case, time_folders
from fdcarleman.data.openfoam.polymesh import FacePatch, patches_in
from fdcarleman.data.openfoam.syntax import find, is_settled, names_patch, text_of, uniform_value
from fdcarleman.errors import InputError
from fdcarleman.mesh.patches import Patch, Role

# By the type of U's condition.
_ROLES = {
    **dict.fromkeys(("noSlip", "movingWallVelocity"), Role.STILL),
    **dict.fromkeys(("slip", "symmetry", "symmetryPlane"), Role.SLIP),
    **dict.fromkeys(("zeroGradient", "inletOutlet", "advective"), Role.OUTFLOW),
    **dict.fromkeys(("pressureInletOutletVelocity", "pressureInletVelocity"), Role.OUTFLOW),
}
# The entry that holds the velocity.
_VELOCITIES = {"fixedValue": "value", "uniformFixedValue": "uniformValue", "translatingWallVelocity": "U"}
# The types that give the velocity in some way, and so make an inlet of a patch that is no wall.
_GIVES_VELOCITY = re.compile(r"(?i).*fixedValue|(?!outlet).*inlet.*|mapped.*|groovyBC")
# The entry that holds the pressure.
_PRESSURES = {"fixedValue": "value", "uniformFixedValue": "uniformValue", "totalPressure": "p0"}


def read_patches(poly_mesh: Path, tags: Mapping[str, int], axes: list[int]) -> list[Patch]:
    """Those with these names. `axes` are the ones that the mesh has kept."""
    shapes = {shape.name: shape for shape in patches_in(poly_mesh) if shape.name in tags}
    velocities, fault = _boundary_field(poly_mesh, "U")
    patches = []
    for name, shape in shapes.items():
        kind, entries = shape.kind, _entries(velocities or {}, shape)
        if kind.startswith("symmetry"):
            patches.append(Patch(name, tags[name], Role.SLIP, kind))
        elif velocities is None:
            is_wall = kind == "wall" and not fault
            patches.append(
                Patch(name, tags[name], Role.STILL if is_wall else Role.UNSTATED, fault or "the case has no U")
            )
        else:
            patch = Patch(name, tags[name], Role.UNMODELLED, text_of(entries, "type") or "no type that can be read")
            patches.append(_with_role(patch, entries, kind.lower().endswith("wall"), axes))
    return _with_pressure_inlets(patches, poly_mesh, shapes)


def _with_role(patch: Patch, entries: dict[str, Any], is_wall: bool, axes: list[int]) -> Patch:
    kind = patch.source
    if kind in _ROLES:
        return replace(patch, role=_ROLES[kind])
    if kind in _VELOCITIES and (velocity := uniform_value(entries, _VELOCITIES[kind], 3)) is not None:
        return replace(patch, role=Role.MOVING if velocity[axes].any() else Role.STILL, velocity=velocity[axes])
    if kind == "rotatingWallVelocity":
        origin, axis, rate = (uniform_value(entries, *entry) for entry in (("origin", 3), ("axis", 3), ("omega", 1)))
        if origin is not None and axis is not None and rate is not None and axis.any():
            spin = np.cross(rate * axis / np.linalg.norm(axis), np.eye(3)).T
            return replace(patch, role=Role.MOVING, velocity=-(spin @ origin)[axes], spin=spin[np.ix_(axes, axes)])
    if is_wall or not _GIVES_VELOCITY.fullmatch(kind):
        return patch
    if kind == "surfaceNormalFixedValue" and "ramp" not in entries:
        outwards = uniform_value(entries, "refValue", 1)
        return replace(patch, role=Role.INFLOW, profile="uniform", speed=None if outwards is None else -outwards[0])
    is_uniform = kind in ("uniformFixedValue", "flowRateInletVelocity") or (
        kind == "fixedValue" and text_of(entries, "value").startswith("uniform")
    )
    return replace(patch, role=Role.INFLOW, profile="uniform" if is_uniform else "developed")


def _with_pressure_inlets(patches: list[Patch], poly_mesh: Path, shapes: Mapping[str, Any]) -> list[Patch]:
    """Our open walls all have one pressure. So one that is not at the lowest drives the flow, at an unknown rate."""
    open_ones = [patch.name for patch in patches if patch.role is Role.OUTFLOW]
    pressures = _boundary_field(poly_mesh, "p")[0] if len(open_ones) > 1 else None
    levels = {}
    for name in open_ones:
        entries = _entries(pressures or {}, shapes[name])
        level = uniform_value(entries, _PRESSURES.get(text_of(entries, "type"), ""), 1)
        levels[name] = np.inf if level is None else level[0]
    inlets = [name for name, level in levels.items() if level > min(levels.values())]
    return [
        replace(patch, role=Role.INFLOW, source=f"{patch.source}, at another pressure than the outlet")
        if patch.name in inlets
        else patch
        for patch in patches
    ]


def _boundary_field(poly_mesh: Path, field: str) -> tuple[dict[str, Any] | None, str]:
    """That of the earliest time, or None; and the fault, if there is a file that cannot be read."""
    holder = poly_mesh.absolute().parent
    case, region = (holder.parent.parent, holder.name) if holder.parent.name == "constant" else (holder.parent, "")
    if not (case / "constant").is_dir():
        return None, ""
    folders = [*(folder for _, folder in time_folders(case)), case / "0.orig", case / "0.org"]
    path = next(filter(None, (find(folder / region, field) for folder in folders)), None)
    if path is None:
        return None, ""
    try:
        found = Case(path.parent).entries(field).get("boundaryField")
        if not isinstance(found, dict):
            raise InputError("it has no boundaryField")
    except InputError as error:
        return None, f"{path.relative_to(case)} cannot be used, since {error}"
    return found, ""


def _entries(field: dict[str, Any], shape: FacePatch) -> dict[str, Any]:
    """Find a patch's entries as OpenFOAM does: by its name, then by its groups, then by patterns, the last first."""
    keys = [key for key in reversed(field) if isinstance(field[key], dict)]
    found = [key for key in keys if key == shape.name]
    if is_settled(field):  # or an included file may name the patch
        found += [key for key in keys if key in shape.groups or key == "wall" == shape.kind]
        found += [key for key in keys if names_patch(key, shape.name)]
    return field[found[0]] if found else {}
