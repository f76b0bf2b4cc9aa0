"""The readings of probes inside the fluid."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.data import schema, storage
from fdcarleman.data.labels.names import FieldNames
from fdcarleman.data.labels.terms import Labels
from fdcarleman.data.loading import Loading
from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import within_memory

MAX_PROBES = 1_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Probes:
    """Readings at m points inside the fluid, at nt times in d = 2 or 3 dimensions. NaN marks what was not read.

    The points may be hot wires, or the vectors of a PIV field, up to a million. One instant will do. The arrays are
    checked and copied to float64. The arguments after `p` are given by name. The readings of a steady flow have None
    for their times, and their arrays have no time axis.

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
        noise: The standard deviation of one reading, by the attribute's name and in its units, as in {"p": 0.2}.
            Each is one number or one a sensor, and is kept as (m,), with NaN where it is not stated.
        lag: The time constant of the sensors' first-order lag: one number or one a sensor, kept as (m,). Or None.
        density: The fluid's density, if it is known, for output in pascals. The readings stay kinematic.
        labels: The names and units that `load` found, in which the output shows the readings. They are not saved.
        warnings: What `load` warned of, for the result to repeat. They are not saved.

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
    noise: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    lag: np.ndarray | None = None
    density: float | None = None
    labels: Labels = Labels()
    warnings: tuple[str, ...] = ()

    @within_memory()
    def __post_init__(self) -> None:
        checked_places(self.points)
        fields = schema.checked_fields(vars(self), ("u",), ("p",))
        fields |= {name: None for name in ("u", "p") if fields[name] is not None and np.isnan(fields[name]).all()}
        if fields["u"] is None:
            fields["directions"] = None
        elif fields["directions"] is not None:
            _refuse_partial(fields["u"], fields["directions"])
        vars(self).update(fields)

    def __repr__(self) -> str:
        readings = ", ".join(name for name in ("u", "p") if getattr(self, name) is not None)
        return (
            f"<Probes: {readings} at {len(self.points)} points in {self.points.shape[1]}D, {schema.span(self.times)}>"
        )

    @property
    def steady(self) -> bool:
        """This tells whether the readings are of a steady flow."""
        return self.times is None

    @classmethod
    @within_memory()
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        viscosity: float | None = None,
        density: float | None = None,
        sensors: str | os.PathLike[str] | None = None,
        fields: FieldNames | None = None,
        units: Mapping[str, str] | None = None,
        time_step: float | None = None,
        instant: float | None = None,
        noise: Mapping[str, ArrayLike] | None = None,
        lag: ArrayLike | None = None,
    ) -> Probes:
        """Read an .npz file, a table, PIV's vectors with a file for each step, or OpenFOAM's probes.

        Args:
            path: The file, a folder such as postProcessing/probes, or a pattern such as ``piv-*.txt``.
            viscosity: Kinematic. It takes the place of the file's own.
            density: For pressures in pascals. It takes the place of the file's own.
            sensors: A table of positions, for a file with a column for each channel.
            fields: The file's names for any of times, points, u, p, viscosity and density, such as
                {"u": ["U1", "U2"]}. None leaves a quantity out.
            units: The units of any of those, such as {"points": "mm"}. They take the place of the file's own.
            time_step: For steps that have numbers but no times. Step n is at n times this.
            instant: The time of a table that has none, such as one field of PIV beside a record.
            noise: The standard deviation of one reading, in the file's own names and units, such as {"p": 0.2}.
                Each is one number, or one a sensor in the file's order. It takes the place of a column of deviations.
            lag: The time constant of the sensors' first-order lag, likewise, in the unit of the file's times.

        Returns:
            The readings, which are steady if the file has no time. Whatever had a unit is in SI.

        Raises:
            InputError: The file cannot be read, or leaves a name, a unit or a time in doubt.
        """
        loading = Loading(viscosity, density, sensors, fields, units, None, time_step, instant, noise, lag)
        return loading.load(cls, path, inside=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz or .csv file, atomically and without loss.

        Args:
            path: The file, whose suffix says which.

        Raises:
            InputError: It cannot be written.
        """
        storage.write(Path(path), vars(self) | {"probes_version": schema.PROBES_VERSION})

    def with_noise(self, level: float, seed: int = 0) -> Probes:
        """Return a copy with each value of u and p times its own factor, uniform in 1 ± `level`.

        Args:
            level: From 0 to 1; 0.1 is 10%.
            seed: Of the random factors.

        Raises:
            InputError: The level or the seed is out of range.
        """
        return dataclasses.replace(self, **schema.noisy({"u": self.u, "p": self.p}, self.directions, level, seed))


def checked_places(given: ArrayLike) -> np.ndarray:
    points = schema.checked_points(given)
    if len(points) > MAX_PROBES:
        raise InputError(f"{len(points):,} probes exceed the limit of {MAX_PROBES:,}: keep every second, or a patch")
    return points


def _refuse_partial(u: np.ndarray, directions: np.ndarray) -> None:
    """Refuse a reading along a slanted direction that lacks one of its components."""
    needed, read = np.abs(directions) > 0, ~np.isnan(u).reshape(-1, *directions.shape)
    if (partial := (read.any(axis=2) & (needed & ~read).any(axis=2)).any(axis=0)).any():
        raise InputError(
            f"probe {partial.argmax()} has a direction, but lacks a component along it: "
            "u must hold its reading times that direction"
        )
