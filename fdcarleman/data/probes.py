"""The readings of probes inside the fluid."""

from __future__ import annotations

import dataclasses

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.noise import noisy
from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import within_memory

MAX_PROBES = 50_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Probes:
    """Readings at m points inside the fluid, at nt times in d = 2 or 3 dimensions. NaN marks what was not read.

    The points may be hot wires, or the vectors of a PIV field, up to 50,000. One instant will do. The arrays are
    checked and copied to float64. The arguments after `p` are given by name.

    Attributes:
        times: (nt,), strictly increasing, on the clock of any other readings.
        points: (m, d), the probes' positions, in any order.
        u: (nt, m, d), the velocity, with NaN for a component that is not read. None if there is only pressure.
        p: (nt, m), the kinematic pressure, which is pressure over density. None if there is only velocity.
        viscosity: The kinematic viscosity, or None.
        directions: (m, d), the unit vector along which each probe reads. u then holds the reading times that
            vector, and only that component is known. A row of NaN, or None for all, means the axes' components.
        plane: (axis, coordinate), where 2D readings came with a third coordinate that was the same for all probes.
        exact_viscosity: Whether the viscosity is the one that a solver ran with, and so is not to be fitted.

    Raises:
        InputError: An array has the wrong shape or values, there are too many points, or there is neither u nor p.
    """

    times: np.ndarray
    points: np.ndarray
    u: np.ndarray | None = None
    p: np.ndarray | None = None
    _: dataclasses.KW_ONLY
    viscosity: float | None = None
    directions: np.ndarray | None = None
    plane: tuple[int, float] | None = None
    exact_viscosity: bool = False

    @within_memory()
    def __post_init__(self) -> None:
        times, points = schema.checked_times(self.times), schema.checked_points(self.points)
        if len(points) > MAX_PROBES:
            raise InputError(
                f"{len(points):,} probes exceed the limit of {MAX_PROBES:,}: keep every second, or a patch"
            )
        schema.check_sample_count(len(times), len(points))
        checked: schema.Fields = {"times": times, "points": points, "directions": None}
        for name, shape in (("u", (len(times), *points.shape)), ("p", (len(times), len(points)))):
            given = getattr(self, name)
            readings = np.array(np.nan) if given is None else schema.checked_readings(name, given, shape)
            checked[name] = None if np.isnan(readings).all() else readings
        if checked["u"] is None and checked["p"] is None:
            raise InputError("there are no readings: u and p are both absent or NaN throughout")
        if self.viscosity is not None:
            checked["viscosity"] = schema.positive_number("viscosity", self.viscosity)
        if self.directions is not None and checked["u"] is not None:
            checked["directions"] = schema.checked_directions(self.directions, points.shape)
        if self.plane is not None:
            checked["plane"] = schema.checked_plane(self.plane, points.shape[1])
        checked["exact_viscosity"] = schema.flag("exact_viscosity", self.exact_viscosity) and self.viscosity is not None
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        readings = ", ".join(name for name in ("u", "p") if getattr(self, name) is not None)
        return (
            f"<Probes: {readings} at {len(self.points)} points in {self.points.shape[1]}D, "
            f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}>"
        )

    def with_noise(self, level: float, seed: int = 0) -> Probes:
        """A copy with each value of u and p times its own factor, uniform in 1 ± `level`.

        Args:
            level: From 0 to 1; 0.1 is 10%.
            seed: Of the random factors.

        Raises:
            InputError: The level or the seed is out of range.
        """
        return dataclasses.replace(self, **noisy({"u": self.u, "p": self.p}, self.directions, level, seed))
