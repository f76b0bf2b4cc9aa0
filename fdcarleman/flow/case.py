"""This module turns an OpenFOAM case's patches into boundary conditions, where the user has given none."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.flow.inflow import Inflow
from fdcarleman.flow.written import written_velocity
from fdcarleman.mesh.patches import Patch, Role, during, patches_of
from fdcarleman.runtime.log import log

# Two unit vectors are the same if their difference has this root mean square: text often has six digits.
SAME_DIRECTION = 1e-3
DESCRIPTIONS = {
    Role.STILL: "at rest",
    Role.MOVING: "moving",
    Role.OUTFLOW: "open",
    Role.SLIP: "slip",
    Role.AXIS: "the axis",
}


def case_conditions(
    mesh: fd.MeshGeometry, given: Collection[int | str], measured: bool, window: tuple[float, float] | None = None
) -> tuple[dict[int | str, Any], list[int], list[int]]:
    """Return the velocities, the outflows and the slip walls of the patches whose tags are not `given`.

    If the wall's velocity is `measured`, that serves for a case whose own cannot all be read. `window` has
    the readings' first and last time, between which the case's conditions are taken.
    """
    patches = [patch for patch in patches_of(mesh) if patch.tag not in given]
    if window:  # a steady flow has no duration, and is the one that the case ends with
        patches = during(patches, *(window if window[0] < window[1] else (np.inf, np.inf)))
    unread = [patch for patch in patches if patch.is_unread]
    if measured and unread:
        log(mesh.comm, f"the walls move as the readings say, since the case's {_listed(unread)} cannot be used")
        patches = [patch for patch in patches if patch.role in (Role.OUTFLOW, Role.SLIP)]
    written = {one.tag: written_velocity(one, mesh, window) for one in patches if one.is_unread and one.written}
    written = {tag: given for tag, given in written.items() if given is not None}
    patches = [replace(one, role=Role.MOVING) if one.tag in written else one for one in patches]
    if unmodelled := [patch for patch in patches if patch.role is Role.UNMODELLED]:
        raise InputError(
            f"the case's {_listed(unmodelled)} cannot be modelled; give each a condition by wall_velocity, outflow "
            "or slip (--inflow, --outflow or --slip), or a plainer one in the case's U"
        )
    if unstated := [patch for patch in patches if patch.role is Role.UNSTATED]:
        log(mesh.comm, f"taken as at rest, for want of a condition: the case's {_listed(unstated)}", logging.WARNING)
    if unknown := [patch for patch in patches if patch.role is Role.INFLOW and patch.speed is None]:
        log(mesh.comm, f"taken as an inflow of unknown speed: the case's {_listed(unknown)}", logging.WARNING)

    moving = [patch for patch in patches if patch.role in (Role.MOVING, Role.INFLOW)]
    velocity = {one.tag: written[one.tag] if one.tag in written else _velocity(one, mesh) for one in moving}
    if taken := [_described(patch, velocity.get(patch.tag)) for patch in patches if patch.role is not Role.UNSTATED]:
        log(mesh.comm, f"from the case: {'; '.join(taken)}")
    outflow, slip = ([patch.tag for patch in patches if patch.role is role] for role in (Role.OUTFLOW, Role.SLIP))
    return dict(velocity.items()), outflow, slip


def case_axis(mesh: fd.MeshGeometry) -> tuple[int, ...]:
    """Return the tag of the axis if the mesh was a wedge."""
    return tuple(patch.tag for patch in patches_of(mesh) if patch.role is Role.AXIS)


def case_caveats(mesh: fd.MeshGeometry, said: Collection[str]) -> list[str]:
    """Warn of what the solver of the mesh's case had and we do not, unless that has been `said`."""
    caveats = dict.fromkeys(text for patch in patches_of(mesh) for text in patch.caveats)
    return [f"the case's {text}" for text in caveats if not any(text in warning for warning in said)]


def _velocity(patch: Patch, mesh: fd.MeshGeometry) -> Any:
    if patch.velocity is None:
        return Inflow(patch.profile, patch.speed)
    if patch.spin is not None:
        return fd.Constant(patch.velocity) + fd.Constant(patch.spin) * fd.SpatialCoordinate(mesh)
    speed, ds = np.linalg.norm(patch.velocity), fd.ds(patch.tag, domain=mesh)
    if patch.slides:
        along = fd.Constant(patch.velocity) - fd.dot(fd.Constant(patch.velocity), n := fd.FacetNormal(mesh)) * n
        mean = np.array([fd.assemble(part * ds) for part in along]) / (area := fd.assemble(1 * ds))
        if fd.assemble((along - fd.Constant(mean)) ** 2 * ds) > area * (SAME_DIRECTION * speed) ** 2:
            raise InputError(f"the case's {_listed([patch])} slides along a bent wall: give its wall_velocity")
        return tuple(float(f"{part:.12g}") if abs(part) > 1e-12 * speed else 0.0 for part in mean.tolist())
    slant = fd.assemble((fd.Constant(patch.velocity / speed) + fd.FacetNormal(mesh)) ** 2 * ds) / fd.assemble(1 * ds)
    # An Inflow has the case's flow rate, whatever the walls at its rim do.
    return Inflow("uniform", speed) if slant < SAME_DIRECTION**2 else tuple(patch.velocity.tolist())


def _described(patch: Patch, velocity: Any) -> str:
    if patch.role is Role.MOVING and patch.velocity is None:
        return f"{patch.name} has the velocity that the solver wrote"
    if isinstance(velocity, Inflow):
        speed = "unknown speed" if velocity.speed is None else f"speed {velocity.speed:.6g}"
        return f"{patch.name} is a {velocity.profile} inflow of {speed}"
    return f"{patch.name} is {DESCRIPTIONS[patch.role]}" + (f" at {velocity}" if isinstance(velocity, tuple) else "")


def _listed(patches: list[Patch]) -> str:
    return f"patch{'es' * (len(patches) > 1)} " + ", ".join(
        f"{patch.name!r} ({patch.source:.120})" for patch in patches
    )
