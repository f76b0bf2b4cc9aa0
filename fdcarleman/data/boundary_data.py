"""The readings of the sensors on a wall."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.data import schema, storage
from fdcarleman.data.labels.names import FieldNames
from fdcarleman.data.labels.terms import Labels, Term
from fdcarleman.data.loading import Loading
from fdcarleman.data.pascals import IN_PASCALS, to_kinematic
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import within_memory


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BoundaryData:
    """Readings of m wall sensors at nt times in d = 2 or 3 dimensions. NaN marks a missing reading.

    The arrays are checked and copied to float64. Normals point out of the fluid. The readings of a steady flow
    have None for their times, and their arrays have no time axis.

    Attributes:
        times: (nt,), strictly increasing. The first is the instant to recover.
        points: (m, d), the sensors' positions, in any order.
        du_dn: (nt, m, d), the normal derivative of the velocity. None on a rig without shear probes.
        p: (nt, m), the kinematic pressure, which is pressure over density. None on a rig without taps.
        dp_dn: (nt, m), its normal derivative. None when absent or all NaN.
        u: (nt, m, d), the velocity on the wall. None for a still wall.
        viscosity: The kinematic viscosity, or None.
        stress_viscosity: The kinematic viscosity by which du_dn was got from a wall stress. None
            when du_dn was measured itself.
        directions: (m, d), the unit vector along which each shear probe reads. du_dn then holds the
            reading times that vector, and only that component is known. A row of NaN means that the
            whole vector is read. None if no sensor has a direction.
        plane: (axis, coordinate), where 2D readings came with a third coordinate that was the same for all
            sensors. A 3D mesh gets it back, since the sensors may as well be on one flat wall.
        exact_viscosity: Whether the viscosity is the one that a solver ran with, and so is not to be fitted.
            `load` sets it when it takes the viscosity from an OpenFOAM case.
        noise: The standard deviation of one reading, by the attribute's name and in its units, as in {"p": 0.2}.
            Each is one number or one a sensor, and is kept as (m,), with NaN where it is not stated.
        lag: The time constant of the sensors' first-order lag: one number or one a sensor, kept as (m,). Or None.
        density: The fluid's density, if it is known, for output in pascals. The readings stay kinematic.
        labels: The names and units that `load` found, in which the output shows the readings. They are not saved.
        warnings: What `load` warned of, for the result to repeat. They are not saved.

    Raises:
        InputError: An array has the wrong shape or values, or there is neither du_dn nor p.
    """

    times: np.ndarray
    points: np.ndarray
    du_dn: np.ndarray | None = None
    p: np.ndarray | None = None
    dp_dn: np.ndarray | None = None
    u: np.ndarray | None = None
    viscosity: float | None = None
    stress_viscosity: float | None = None
    directions: np.ndarray | None = None
    plane: tuple[int, float] | None = None
    exact_viscosity: bool = False
    _: dataclasses.KW_ONLY
    noise: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    lag: np.ndarray | None = None
    density: float | None = None
    labels: Labels = Labels()
    warnings: tuple[str, ...] = ()

    @within_memory()
    def __post_init__(self) -> None:
        fields = schema.checked_fields(vars(self), ("du_dn", "u"), ("p", "dp_dn"))
        if self.u is not None and np.isnan(fields["u"]).all():
            raise InputError("u is NaN or empty throughout: leave it out if the wall is still")
        if self.dp_dn is not None and np.isnan(fields["dp_dn"]).all():
            fields["dp_dn"] = None
        if self.du_dn is None:
            fields["stress_viscosity"] = None
        vars(self).update(fields)

    def __repr__(self) -> str:
        readings = ", ".join(name for name in ("du_dn", "p", "dp_dn", "u") if getattr(self, name) is not None)
        return (
            f"<BoundaryData: {readings} at {len(self.points)} sensors in {self.points.shape[1]}D, "
            f"{schema.span(self.times)}, viscosity {self.viscosity}>"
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
        stress_on: str | None = None,
        time_step: float | None = None,
        noise: Mapping[str, ArrayLike] | None = None,
        lag: ArrayLike | None = None,
    ) -> BoundaryData:
        """Read an .npz file, a table, a series with a file for each step, or OpenFOAM's probes or surfaces.

        Args:
            path: The file, a folder such as postProcessing/taps, or a pattern such as ``wall-*.csv``.
            viscosity: Kinematic. It takes the place of the file's own, and rescales a du_dn that came from a stress.
            density: For readings in pascals. It takes the place of the file's own.
            sensors: A table of positions, for a file with a column for each channel.
            fields: The file's names for any of times, points, du_dn, tau, p, dp_dn, u, viscosity and density,
                such as {"tau": "WSS"}. A vector may have a name for each component. None leaves a quantity out.
            units: The units of any of those, such as {"p": "kPa"}. They take the place of the file's own.
            stress_on: "wall" if the shear stress points along the flow nearby, and "fluid" if against it.
            time_step: For steps that have numbers but no times. Step n is at n times this.
            noise: The standard deviation of one reading, in the file's own names and units, such as {"p": 0.2}.
                Each is one number, or one a sensor in the file's order. It takes the place of a column of deviations.
            lag: The time constant of the sensors' first-order lag, likewise, in the unit of the file's times.

        Returns:
            The readings, which are steady if the file has no time. Whatever had a unit is in SI. A solver's output
            comes as 2D if the sensors share one coordinate and no vector has a component along it; see `plane`.

        Raises:
            InputError: The file cannot be read, or leaves a name, a unit, a sign or a time in doubt.
        """
        loading = Loading(viscosity, density, sensors, fields, units, stress_on, time_step, None, noise, lag)
        return loading.load(cls, path, inside=False)

    @classmethod
    def from_wall_stress(
        cls,
        times: ArrayLike | None,
        points: ArrayLike,
        wall_shear_stress: ArrayLike | None = None,
        pressure: ArrayLike | None = None,
        *,
        density: float,
        viscosity: float,
        dp_dn: ArrayLike | None = None,
        noise: Mapping[str, ArrayLike] | None = None,
        lag: Any = None,
    ) -> BoundaryData:
        """Make the readings of a still wall from stress and pressure in Pa, and `dp_dn` in Pa/m.

        Args:
            times: (nt,), or None for steady readings, whose arrays have no time axis.
            points: (m, d).
            wall_shear_stress: (nt, m, d), or None. It is what the fluid exerts on the wall, so it points along
                the flow nearby: tau = -density * viscosity * du_dn.
            pressure: (nt, m), or None.
            density: In kg/m³.
            viscosity: Kinematic, in m²/s.
            dp_dn: (nt, m), or None.
            noise: Standard deviations in those units, under "tau", "p" or "dp_dn": one number, or one a sensor.
            lag: The time constant of the sensors' first-order lag: one number, or one a sensor.

        Returns:
            The kinematic readings.

        Raises:
            InputError: An argument has the wrong shape or values, or there is neither stress nor pressure.
        """
        times, points = None if times is None else schema.checked_times(times), schema.checked_points(points)
        if wall_shear_stress is None and pressure is None:
            raise InputError("there are no readings: give wall_shear_stress, pressure or both")
        fields: schema.Fields = {"times": times, "points": points, "density": density, "viscosity": viscosity}
        shape = points.shape if times is None else (len(times), *points.shape)
        terms = {"tau": Term("wall_shear_stress"), "p": Term("pressure")}
        if wall_shear_stress is not None:
            fields["tau"] = schema.checked_readings("wall_shear_stress", wall_shear_stress, shape, times is None)
        if pressure is not None:
            fields["p"] = schema.checked_readings("pressure", pressure, shape[:-1], times is None)
        if dp_dn is not None:
            fields["dp_dn"] = schema.real_array("dp_dn", dp_dn)
        Source(fields, terms=terms).take_noise(noise)
        return cls(**to_kinematic(Source(fields, IN_PASCALS)), lag=lag)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz or .csv file, atomically and without loss.

        Under MPI any ranks may call this. Each finds the complete file once its own call returns.

        Args:
            path: The file, whose suffix says which.

        Raises:
            InputError: It cannot be written.
        """
        storage.write(Path(path), vars(self) | {"format_version": schema.FORMAT_VERSION})

    def with_noise(self, level: float, seed: int = 0) -> BoundaryData:
        """Return a copy with each value of du_dn, p and dp_dn times its own factor, uniform in 1 ± `level`.

        Args:
            level: From 0 to 1; 0.1 is 10%.
            seed: Of the random factors.

        Raises:
            InputError: The level or the seed is out of range.
        """
        readings = {"du_dn": self.du_dn, "p": self.p, "dp_dn": self.dp_dn}
        return dataclasses.replace(self, **schema.noisy(readings, self.directions, level, seed))
