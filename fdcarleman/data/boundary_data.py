"""The readings of the sensors on a wall."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.data import schema, storage
from fdcarleman.data.pascals import to_kinematic
from fdcarleman.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BoundaryData:
    """Readings of m wall sensors at nt times in d = 2 or 3 dimensions. NaN marks a missing reading.

    The arrays are checked and copied to float64. Normals point out of the fluid.

    Attributes:
        times: (nt,), strictly increasing. The first is the instant to recover.
        points: (m, d), the sensors' positions, in any order.
        du_dn: (nt, m, d), the normal derivative of the velocity.
        p: (nt, m), the kinematic pressure, which is pressure over density.
        dp_dn: (nt, m), its normal derivative. None when absent or all NaN.
        u: (nt, m, d), the velocity on the wall. None for a still wall.
        viscosity: The kinematic viscosity, or None.
    """

    times: np.ndarray
    points: np.ndarray
    du_dn: np.ndarray
    p: np.ndarray
    dp_dn: np.ndarray | None = None
    u: np.ndarray | None = None
    viscosity: float | None = None

    def __post_init__(self) -> None:
        times, points = schema.checked_times(self.times), schema.checked_points(self.points)
        schema.check_sample_count(len(times), len(points))
        scalar, vector = (len(times), len(points)), (len(times), *points.shape)
        checked: schema.Fields = {
            "times": times,
            "points": points,
            "du_dn": schema.checked_readings("du_dn", self.du_dn, vector),
            "p": schema.checked_readings("p", self.p, scalar),
        }
        if np.isnan(checked["du_dn"]).all() and np.isnan(checked["p"]).all():
            raise InputError("there are no readings: du_dn and p are NaN throughout")
        if self.dp_dn is not None:
            dp_dn = schema.checked_readings("dp_dn", self.dp_dn, scalar)
            checked["dp_dn"] = None if np.isnan(dp_dn).all() else dp_dn
        if self.u is not None:
            checked["u"] = schema.checked_readings("u", self.u, vector)
            if np.isnan(checked["u"]).all():
                raise InputError("u is NaN or empty throughout: leave it out if the wall is still")
        if self.viscosity is not None:
            checked["viscosity"] = schema.positive_number("viscosity", self.viscosity)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        readings = ", ".join(name for name in ("du_dn", "p", "dp_dn", "u") if getattr(self, name) is not None)
        return (
            f"<BoundaryData: {readings} at {len(self.points)} sensors in {self.points.shape[1]}D, "
            f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}, viscosity {self.viscosity}>"
        )

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, viscosity: float | None = None, density: float | None = None
    ) -> BoundaryData:
        """Read an .npz or .csv file.

        `viscosity` (kinematic) and `density` take the place of the file's own. A density is needed,
        and accepted, only for readings in pascals: `tau`, `p_pa` and `dp_dn_pa`.
        """
        given = {
            name: schema.positive_number(name, value)
            for name, value in (("viscosity", viscosity), ("density", density))
            if value is not None
        }
        try:
            return cls(**to_kinematic(storage.read(Path(path)) | given))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    @classmethod
    def from_wall_stress(
        cls,
        times: ArrayLike,
        points: ArrayLike,
        wall_shear_stress: ArrayLike,
        pressure: ArrayLike,
        *,
        density: float,
        viscosity: float,
        dp_dn: ArrayLike | None = None,
    ) -> BoundaryData:
        """Readings on a still wall from stress and pressure in Pa, and `dp_dn` in Pa/m.

        `wall_shear_stress`, of shape (nt, m, d), is what the fluid exerts on the wall, so it points
        along the flow nearby: tau = -density * viscosity * du_dn. `viscosity` is kinematic, in m²/s.
        """
        times, points = schema.checked_times(times), schema.checked_points(points)
        fields: schema.Fields = {
            "times": times,
            "points": points,
            "tau": schema.checked_readings("wall_shear_stress", wall_shear_stress, (len(times), *points.shape)),
            "p_pa": schema.checked_readings("pressure", pressure, (len(times), len(points))),
            "density": density,
            "viscosity": viscosity,
        }
        if dp_dn is not None:
            fields["dp_dn_pa"] = schema.real_array("dp_dn", dp_dn)
        return cls(**to_kinematic(fields))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz or .csv file, atomically and without loss.

        Under MPI any ranks may call this. Each finds the complete file once its own call returns.
        """
        storage.write(Path(path), {name: value for name, value in vars(self).items() if value is not None})

    def with_noise(self, level: float, seed: int = 0) -> BoundaryData:
        """A copy with each value of du_dn, p and dp_dn times its own factor, uniform in 1 ± `level`."""
        level = schema.single_number("the noise level", level)
        if not 0 <= level <= 1:
            raise InputError(f"the noise level must be a fraction from 0 to 1 (0.1 is 10%), but is {level:g}")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"the seed must be a non-negative integer, but is {seed!r}")
        generator = np.random.default_rng(seed)

        def noisy(readings: np.ndarray) -> np.ndarray:
            return readings * generator.uniform(1 - level, 1 + level, readings.shape)

        return dataclasses.replace(
            self, du_dn=noisy(self.du_dn), p=noisy(self.p), dp_dn=None if self.dp_dn is None else noisy(self.dp_dn)
        )
