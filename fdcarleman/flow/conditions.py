"""The boundary conditions say of each part of the wall whether it is at rest, moving, open, free-slip or the axis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from fdcarleman.errors import InputError
from fdcarleman.flow.case import case_axis, case_conditions
from fdcarleman.flow.courses import UNKNOWN, checked_course, in_time, is_unknown, require_window
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.inflow import Inflow
from fdcarleman.flow.sampling import depends_on_time, on_the_wall
from fdcarleman.flow.walls import WallVelocity
from fdcarleman.mesh.tags import WHOLE_WALL, wall_tags
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.given import check_same_tags
from fdcarleman.mesh.working.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Conditions:
    """The boundary conditions of a flow on `mesh`. A wall that none of them names is solid and at rest."""

    mesh: fd.MeshGeometry
    #: By tag, a field, a callable of t, an Inflow or "unknown". A later one overrides an earlier one.
    velocity: dict[int | str, Any] = field(default_factory=dict)
    #: The open walls, where ν ∂u/∂n − p n = −P n.
    outflow: tuple[int, ...] = ()
    #: The walls that no fluid crosses, and that bear no tangential stress.
    slip: tuple[int, ...] = ()
    #: The walls on the axis of an axisymmetric flow, of which the mesh is then a meridian plane.
    axis: tuple[int, ...] = ()
    #: By tag, an open wall's P where that is stated: a number, a pair (times, values), a callable of t or "unknown".
    pressures: dict[int, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        kinds = {"wall_velocity": self.velocity, "outflow": self.outflow, "slip": self.slip, "axis": self.axis}
        for one, other in combinations(kinds, 2):
            if both := [tag for tag in kinds[one] if tag in kinds[other]]:
                raise InputError(f"boundary tag {both[0]} is in both {one} and {other}")
        if words := [given for given in self.velocity.values() if isinstance(given, str) and given != UNKNOWN]:
            raise InputError(
                f'a wall\'s velocity must be a vector field, an Inflow or "{UNKNOWN}", not {words[0]!r:.60}'
            )
        if isinstance(self.velocity.get(WHOLE_WALL), Inflow):
            raise InputError("an Inflow needs the tag of its inlet, as in wall_velocity={1: Inflow(speed=2.0)}")

    @classmethod
    def of(
        cls,
        mesh: fd.MeshGeometry,
        wall_velocity: Any = None,
        outflow: Any = (),
        slip: Any = (),
        measured: bool = False,
        window: tuple[float, float] | None = None,
        axis: Any = (),
    ) -> Conditions:
        """Build the conditions from a public call's arguments, and fill in the rest from any OpenFOAM case.

        `wall_velocity` may be a finished `Conditions`, which is then moved to `mesh`. `measured` says that the readings
        include the wall's velocity. A case's conditions are those that it has during the time `window`.
        """
        if isinstance(wall_velocity, Conditions):
            return wall_velocity.on(mesh)
        made = cls.given(mesh, wall_velocity, outflow, slip, axis)
        made = replace(made, axis=made.axis or case_axis(mesh))
        if WHOLE_WALL not in made.velocity:
            velocity, outflow, slip = case_conditions(mesh, made.tags, measured and not made.velocity, window)
            made = replace(
                made, velocity=velocity | made.velocity, outflow=(*made.outflow, *outflow), slip=(*made.slip, *slip)
            )
        if made.unknown and not (made.outflow or made.unknown_walls):
            raise InputError(f"the inflow on tag {made.unknown[0]} needs an outflow, for the fluid to leave by")
        return made

    @classmethod
    def given(cls, mesh: fd.MeshGeometry, wall_velocity: Any, outflow: Any, slip: Any, axis: Any = ()) -> Conditions:
        """Build the conditions from a public call's arguments alone, whatever an OpenFOAM case says."""
        if not isinstance(wall_velocity, Mapping):
            wall_velocity = {} if wall_velocity is None else {WHOLE_WALL: wall_velocity}
        velocity: dict[int | str, Any] = {}
        for key, given in sorted(
            wall_velocity.items(), key=lambda item: (item[0] != WHOLE_WALL, not is_unknown(item[1]))
        ):
            tags: list[Any] = [key] if key == WHOLE_WALL else wall_tags("wall_velocity", key, mesh)
            velocity.update(dict.fromkeys(tags, given))
        kinds = {"outflow": outflow, "slip": slip, "axis": () if axis is None else axis}
        walls: dict[str, Any] = {name: tuple(sorted(set(wall_tags(name, one, mesh)))) for name, one in kinds.items()}
        made = cls(mesh, velocity, **walls)
        for key, given in outflow.items() if isinstance(outflow, Mapping) else ():
            course = (
                given if is_unknown(given) or depends_on_time(given) else checked_course("an outlet", "pressure", given)
            )
            made.pressures.update(dict.fromkeys(wall_tags("outflow", key, mesh), course))
        Metric(mesh, made.axis)  # refuses tags that mark no axis
        if made.slip:
            _check_slip_alone(made)
        return made

    @property
    def tags(self) -> list[int | str]:
        """List the boundary tags that have a condition."""
        return [*self.velocity, *self.outflow, *self.slip, *self.axis]

    @property
    def is_still(self) -> bool:
        return not (self.velocity or self.outflow or self.slip)

    def at_rest(self, sensors: Sensors) -> np.ndarray:
        """Say for each sensor whether it is on a wall that is solid and at rest."""
        if self.is_still or WHOLE_WALL in self.velocity:
            return np.full(sensors.count, self.is_still)
        return ~sensors.touching(map(int, self.tags))

    def refuse_on_axis(self, sensors: Sensors) -> None:
        """Refuse wall sensors on the axis, which is inside the fluid."""
        if count := np.count_nonzero(sensors.on_axis(self.axis)):
            raise InputError(f"{count} wall sensors lie on the axis, which is inside the fluid: give them as probes")

    @property
    def unknown(self) -> list[int | str]:
        """List the tags of the inflows whose speed is not given."""
        return [tag for tag, given in self.velocity.items() if isinstance(given, Inflow) and given.speed is None]

    @property
    def unknown_walls(self) -> list[int | str]:
        """List the tags on which nothing is known of the velocity."""
        return [tag for tag, given in self.velocity.items() if is_unknown(given)]

    def outlet_pressures(self, start: float, end: float) -> Callable[[float], np.ndarray]:
        """Return P on each of the open walls, as a function of time. It is zero where it is not given."""
        given = [0.0 if is_unknown(one := self.pressures.get(tag, 0.0)) else one for tag in self.outflow]
        for tag, course in zip(self.outflow, given, strict=True):
            require_window(f"the outlet on tag {tag} has pressures", course, start, end)
        courses = list(map(in_time, given))
        return lambda t: np.array([course(t) for course in courses])

    def with_speeds(self, speeds: Mapping[int | str, Any]) -> Conditions:
        """Return a copy in which the inflows on these tags have these speeds, in any form that `Inflow` takes."""
        inflows = {tag: replace(self.velocity[tag], speed=speed) for tag, speed in speeds.items()}
        return replace(self, velocity=self.velocity | inflows)

    def with_walls_of(self, frames: Frames, tags: list[int | str]) -> Conditions:
        """Return a copy in which the walls with these tags move as this flow does."""
        return replace(self, velocity=self.velocity | dict.fromkeys(tags, on_the_wall(frames))) if tags else self

    def scaled(self, tags: Iterable[int | str], factor: float) -> Conditions:
        """Return a copy in which the velocity on these tags is multiplied by `factor`."""

        def scaled(given: Any) -> Any:
            if isinstance(given, Inflow):
                speed: Any = given.speed
                return replace(
                    given, speed=(speed[0], factor * speed[1]) if isinstance(speed, tuple) else factor * speed
                )
            if depends_on_time(given):
                return lambda t: scaled(given(t))
            if isinstance(given, list | tuple | np.ndarray):
                return [scaled(part) for part in given]
            return (fd.Constant(factor) if isinstance(given, Expr) else factor) * given

        return (
            self if factor == 1 else replace(self, velocity=self.velocity | {t: scaled(self.velocity[t]) for t in tags})
        )

    def constraints(self, space: fd.FunctionSpace, start: float, end: float) -> WallVelocity:
        """Return the Dirichlet nodes of a velocity space, with their values at any time from `start` to `end`."""
        return WallVelocity(space, self.velocity, self.outflow, self.slip, self.axis, start, end)

    def on(self, mesh: fd.MeshGeometry) -> Conditions:
        """Return the same conditions on another mesh of the domain, which must have the same tags."""
        if mesh is self.mesh:
            return self
        check_same_tags(self.mesh, mesh, self.tags)
        inputs = Inputs(mesh)

        def moved(given: Any) -> Any:
            if isinstance(given, Inflow):
                return replace(given, profile=moved(given.profile))
            return given if is_unknown(given) else inputs.wall_velocity("wall_velocity", given)

        return replace(self, mesh=mesh, velocity={tag: moved(given) for tag, given in self.velocity.items()})

    def or_else(self, earlier: Conditions) -> Conditions:
        """Take the velocities, outflows or slip walls from `earlier` where these conditions have none of that kind.

        A tag that has a condition here keeps it.
        """
        velocity = {tag: given for tag, given in earlier.velocity.items() if tag not in self.tags}
        outflow, slip = (tuple(tag for tag in tags if tag not in self.tags) for tags in (earlier.outflow, earlier.slip))
        outflow = self.outflow or outflow
        pressures = {tag: given for tag, given in (earlier.pressures | self.pressures).items() if tag in outflow}
        return Conditions(self.mesh, self.velocity or velocity, outflow, self.slip or slip, earlier.axis, pressures)

    def or_moving(self, motion: Any) -> Conditions:
        """Prescribe `motion` on the whole wall, unless some wall velocity is given already."""
        return self if self.velocity or motion is None else replace(self, velocity={WHOLE_WALL: motion})


class BoundaryValueProblem:
    """A problem exposes its boundary conditions under the names of the arguments that gave them."""

    conditions: Conditions

    @property
    def wall_velocity(self) -> dict[int | str, Any]:
        """The velocity of each inlet and moving wall, by its tag's number."""
        return self.conditions.velocity

    @property
    def outflow(self) -> tuple[int, ...]:
        """The numbers of the open walls' tags."""
        return self.conditions.outflow

    @property
    def slip(self) -> tuple[int, ...]:
        """The numbers of the free-slip walls' tags."""
        return self.conditions.slip

    @property
    def axis(self) -> tuple[int, ...]:
        """The numbers of the tags on the axis, if the flow is axisymmetric."""
        return self.conditions.axis


def _check_slip_alone(conditions: Conditions) -> None:
    """Refuse a slip wall that shares facets with another condition, since Nitsche's terms must act there alone."""
    wall = Wall(conditions.mesh)
    facets = {tag: set(wall.tagged([tag])) for tag in conditions.tags if not isinstance(tag, str)}
    for one, other in product(conditions.slip, facets):
        if one != other and conditions.mesh.comm.allreduce(len(facets[one] & facets[other])):
            raise InputError(f"the slip wall {one} shares facets with tag {other}, which has a condition too")
