"""The units that make a problem dimensionless."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.wall.geometry import Wall


@dataclass(frozen=True)
class Scales:
    """The viscous units are L for length and L²/ν for time, so that a dimensionless speed is a Reynolds number."""

    centre: np.ndarray
    length: float
    viscosity: float

    @classmethod
    def of(cls, mesh: fd.MeshGeometry, viscosity: float) -> Scales:
        # Rounding keeps the last digits, which depend on the partition, from tipping any later choice.
        return cls(np.mean(bounding_box(mesh), axis=0), float(f"{Wall(mesh).length:.10g}"), viscosity)

    @property
    def time(self) -> float:
        return self.length**2 / self.viscosity

    @property
    def speed(self) -> float:
        return self.viscosity / self.length

    @property
    def pressure(self) -> float:
        return self.speed**2

    @property
    def force(self) -> float:
        return self.pressure / self.length

    def positions(self, x: np.ndarray) -> np.ndarray:
        return (x - self.centre) / self.length

    def mesh(self, mesh: fd.MeshGeometry) -> fd.MeshGeometry:
        """Return the dimensionless mesh. It shares the topology, so nodal values carry over one to one."""
        coordinates = fd.Function(mesh.coordinates.function_space())
        coordinates.dat.data_wo[:] = self.positions(mesh.coordinates.dat.data_ro)
        return fd.Mesh(coordinates)
