"""The wall conditions that come with a mesh, as those of an OpenFOAM case do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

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
    AXIS = auto()
    #: The case does not say.
    UNSTATED = auto()
    #: It says, and we have no such condition.
    UNMODELLED = auto()


class Written(NamedTuple):
    """A solver wrote these values (times, faces, d) on a patch. Those that never change have a single row."""

    times: np.ndarray
    centres: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Patch:
    name: str
    tag: int
    role: Role
    #: What the case says, for a message.
    source: str
    is_wall: bool = False
    #: A moving patch has the velocity `velocity + spin @ x`.
    velocity: np.ndarray | None = None
    spin: np.ndarray | None = None
    #: Whether the patch keeps only the part of that velocity which lies along it.
    slides: bool = False
    #: An inflow's, as for `Inflow`.
    profile: str = "developed"
    speed: float | None = None
    #: The values of a condition that prescribes the velocity, but not by plain numbers.
    written: Written | None = None
    #: Warnings of what the case's solver had and we do not, such as a rotating frame.
    caveats: tuple[str, ...] = ()
    #: The patch as it is at each stored time.
    history: tuple[tuple[float, Patch], ...] = ()

    @property
    def is_unread(self) -> bool:
        return self.role in (Role.UNMODELLED, Role.UNSTATED) or (self.role is Role.INFLOW and self.speed is None)

    def is_like(self, other: Patch) -> bool:
        """Say whether two conditions are the same, to the digits that a solver writes."""
        pairs = [(getattr(self, name), getattr(other, name)) for name in ("velocity", "spin", "speed")]
        numbers = [(0 if one is None else one, 0 if two is None else two) for one, two in pairs]
        return self.role is other.role and all(np.allclose(*pair, 0, 1e-4 * np.abs(pair[0]).max()) for pair in numbers)


def during(patches: Sequence[Patch], start: float, end: float) -> list[Patch]:
    """Return the patches as they are between two times. One that changes then has no condition that we can take."""
    found = []
    for patch in patches:
        history = patch.history or ((0.0, patch),)
        times = np.array([time for time, _ in history])
        rounding = 1e-5 * np.abs(times)  # of a folder's name
        # A folder may have been edited for a restart, so what it holds is true from its time on.
        first = max(0, int((times - rounding <= start).sum()) - 1)
        (_, state), *later = history[first : max(first + 1, int((times + rounding < end).sum()))]
        if changes := [time for time, other in later if not state.is_like(other)]:
            roles = {state.role, *(other.role for _, other in later)}
            is_inlet = not patch.is_wall and roles <= {Role.STILL, Role.MOVING, Role.INFLOW}
            role, source = Role.INFLOW if is_inlet else Role.UNMODELLED, f"it changes by the time {changes[0]:g}"
            state = Patch(patch.name, patch.tag, role, source, patch.is_wall, profile="uniform")
        found.append(replace(state, history=patch.history, written=patch.written, caveats=patch.caveats))
    return found


def without_speeds(patches: Sequence[Patch]) -> list[Patch]:
    """Withhold the speeds of a scaled mesh, which may be in the old unit of length or in the new."""

    def withheld(patch: Patch) -> Patch:
        if patch.role is Role.MOVING or patch.speed is not None:
            patch = replace(patch, role=Role.UNMODELLED, source="its speed's unit is unclear, since the mesh is scaled")
        return replace(patch, written=None, history=tuple((time, withheld(state)) for time, state in patch.history))

    return list(map(withheld, patches))


def patches_of(mesh: fd.MeshGeometry) -> Sequence[Patch]:
    return getattr(mesh.topology, _PATCHES, ())


def set_patches(mesh: fd.MeshGeometry, patches: Sequence[Patch]) -> None:
    setattr(mesh.topology, _PATCHES, patches)
