"""An inlet's velocity, as a profile times a speed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from fdcarleman.errors import InputError
from fdcarleman.flow.courses import checked_course, is_unknown
from fdcarleman.mesh.functions import vector_integral
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.runtime.arrays import columns, peak
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options

PROFILES = ("developed", "uniform")
# An inlet counts as flat if its mean unit normal is at least this long.
FLAT_INLET = 0.9
# A profile's peak is looked for among about this many points of the inlet.
PEAK_SAMPLES = 20_000
# The peak of a user's profile may be this far from 1: coarse elements do not hold it exactly.
PEAK_TOLERANCE = 0.15


@dataclass(frozen=True, eq=False)
class Inflow:
    """An inlet, as a value in `wall_velocity`. Its velocity is the profile times the speed.

    Args:
        profile: "developed", which is a parabola in 2D and needs a flat inlet; "uniform"; or UFL of peak 1, either a
            vector or the component into the fluid.
        speed: The peak speed: a number, a pair (times, values) on the readings' clock, or None if it is unknown.
            The values of a pair are joined by monotone cubics.

    Raises:
        InputError: An argument cannot be used.
    """

    profile: Any = "developed"
    speed: Any = None

    def __post_init__(self) -> None:
        profile, speed = self.profile, self.speed
        if not (isinstance(profile, ufl.core.expr.Expr) or (isinstance(profile, str) and profile in PROFILES)):
            raise InputError(f'an inflow\'s profile must be "developed", "uniform" or UFL, not {profile!r:.60}')
        if speed is not None:
            object.__setattr__(
                self, "speed", None if is_unknown(speed) else checked_course("an inflow", "speed", speed)
            )


class InletProfile:
    """This builds velocity profiles of peak 1 on one inlet, as values at this rank's nodes of a space."""

    def __init__(self, space: fd.FunctionSpace, tag: int, metric: Metric) -> None:
        self._space, self._scalar, self._tag, self._mesh = space, space.sub(0).collapse(), tag, space.mesh()
        self._n, self._ds = fd.FacetNormal(self._mesh), metric.ds(tag, 2 * space.ufl_element().degree() + 2)
        self._area = fd.assemble(1 * self._ds)

    def developed(self, inside: np.ndarray) -> np.ndarray:
        """Return Poiseuille's profile for the inlet's shape: −Δw = 1 along it, with w = 0 at all nodes but `inside`."""
        n, ds, normal = self._n, self._ds, vector_integral(self._n, self._ds) / self._area
        if np.linalg.norm(normal) < FLAT_INLET:
            raise InputError(f"a developed inflow needs a flat piece of wall, and tag {self._tag} is not one")
        w, v = fd.TrialFunction(self._scalar), fd.TestFunction(self._scalar)
        along = fd.Identity(len(n)) - fd.outer(n, n)
        matrix = fd.assemble(fd.inner(along * fd.grad(w), fd.grad(v)) * ds).petscmat
        load = fd.assemble(v * ds).dat.data_ro
        rows = (inside + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        rows = PETSc.IS().createGeneral(rows, comm=matrix.comm)
        solver = LinearSolver(matrix.createSubMatrix(rows, rows), Options("fdc_inflow_profile_", CHOLESKY))
        profile = np.zeros(len(load))
        profile[inside] = solver.solve(load[inside])
        values = -np.outer(profile, normal)
        return values / self._peak(values)

    def uniform(self, moving: np.ndarray) -> np.ndarray:
        """Return a plug flow of mean speed 1. The `moving` nodes make up for a rim at rest, on any mesh."""
        field = fd.Function(self._space)
        field.dat.data_wo[moving] = self._inwards()[moving]
        return field.dat.data_ro * self._area / -fd.assemble(fd.dot(field, self._n) * self._ds)

    def given(self, values: np.ndarray) -> np.ndarray:
        """Return a user's profile as vectors, and check its peak. Scalar values are components into the fluid."""
        values = values if values.ndim == 2 else values[:, None] * self._inwards()
        if not abs((found := self._peak(values)) - 1) <= PEAK_TOLERANCE:
            raise InputError(f"the inflow's profile on tag {self._tag} must have a peak of 1, and has {found:.3g}")
        return values

    def _inwards(self) -> np.ndarray:
        """Return the inward unit normal at each node, from ∫φ² n ds, since ∫φ ds vanishes at some nodes."""
        w, v = fd.TrialFunction(self._scalar), fd.TestFunction(self._scalar)
        sums = np.column_stack([fd.assemble(w * v * part * self._ds, diagonal=True).dat.data_ro for part in self._n])
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        return -sums / np.where(lengths > 0, lengths, 1)

    def _peak(self, values: np.ndarray) -> float:
        """Find a profile's peak speed between the nodes too, or the flow rate would depend on where they fall."""
        field, wall, comm = fd.Function(self._space), Wall(self._mesh), self._mesh.comm
        field.dat.data_wo[:] = values
        tagged = wall.tagged([self._tag])
        divisions = (PEAK_SAMPLES / comm.allreduce(len(tagged))) ** (1 / (wall.dimension - 1))
        nodes, weights, _ = wall.basis(self._scalar, *wall.lattice(2 * int(1 + divisions / 2), tagged))
        return peak(comm, columns(np.einsum("na,nai->ni", weights, field.dat.data_ro_with_halos[nodes])))
