"""The wall conditions that come with a mesh, as those of an OpenFOAM case do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the readers of meshes do not start Firedrake
    import firedrake as fd

_PATCHES = "_fdcarleman_patches"


class Role(Enum):
    STILL = auto()
    MOVING = auto()
    INFLOW = auto()
    OUTFLOW = auto()
    SLIP = auto()
    #: The case does not say.
    UNSTATED = auto()
    #: It says, and we have no such condition.
    UNMODELLED = auto()


@dataclass(frozen=True)
class Patch:
    name: str
    tag: int
    role: Role
    #: What the case says, for a message.
    source: str
    #: A moving patch has the velocity `velocity + spin @ x`.
    velocity: np.ndarray | None = None
    spin: np.ndarray | None = None
    #: An inflow's, as for `Inflow`.
    profile: str = "developed"
    speed: float | None = None


def without_speeds(patches: Sequence[Patch]) -> list[Patch]:
    """For a scaled mesh: a speed may be in the old unit of length or in the new."""
    return [
        replace(patch, role=Role.UNMODELLED, source="its speed's unit is unclear, since the mesh is scaled")
        if patch.role is Role.MOVING or patch.speed is not None
        else patch
        for patch in patches
    ]


def patches_of(mesh: fd.MeshGeometry) -> Sequence[Patch]:
    return getattr(mesh.topology, _PATCHES, ())


def set_patches(mesh: fd.MeshGeometry, patches: Sequence[Patch]) -> None:
    setattr(mesh.topology, _PATCHES, patches)
