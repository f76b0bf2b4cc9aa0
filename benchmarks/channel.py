"""What the peers on open flows share: a model of a channel with its adjoint, and the readings that they fit. Serial.

The model is the package's explicit BDF3, so one factorisation serves every step, forward and backward, at any inflow.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from itertools import islice, repeat
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from fdcarleman import BoundaryData, tag_names
from fdcarleman.flow.forms import convection
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.stepping import EXTRAPOLATION, LEADING, PAST, ConvectionLoad
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.runtime.options import Options

#: The share by which the given inflow may be wrong.
TOLERANCE = 0.2
#: The flow is read at instants, between which the given inflow's peak travels this share of the channel's width.
TRAVEL = 0.05
#: In a step it travels at most this share of the smallest cell's size over the degree squared.
COURANT = 0.9
#: A flow is steady once it changes by less than this share from one instant to the next.
STEADY = 1e-4
#: The model's error in a reading, as a share of its size: the part that lasts,
BIAS = 0.03
#: and the part that is new at each instant.
SCATTER = 0.01
#: The instants for which the varying part of a simulation's misfit stays alike.
COHERENCE = 5
#: For one column of this size, PETSc's own LU solves in a third of the time of MUMPS.
#: It does not pivot, so the pressure's tiny pivots are raised, or their rounding errors would roughen a cost.
DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_mat_ordering_type": "qmd",
    "pc_factor_shift_type": "inblocks",
    "pc_factor_zeropivot": 1e-8,
    "pc_factor_shift_amount": -1e-7,
}


class Estimate(NamedTuple):
    initial_velocity: fd.Function
    inflow: float  # over the given one


class Stokes(SaddleSystem):
    def transposed(self, velocity: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """The transpose of `solve` under still walls. The matrix is symmetric."""
        right = np.r_[velocity.ravel(), self.pressure_scale * pressure]
        right[self.fixed] = 0
        return self.load_scale * self._solve(right)[0]


class Channel:
    """A flow along x, from a parabola of this `peak` on the tag "inflow", between y = 0 and the width, to "outflow".

    Velocities are nodal values, and an `inflow` is a factor on that parabola.
    """

    def __init__(self, mesh: fd.MeshGeometry, points: np.ndarray, viscosity: float, peak: float, degree: int) -> None:
        self.spaces = spaces = TaylorHood(mesh, degree)
        self.outflow = (tag_names(mesh)["outflow"],)
        self.peak, (length, self.width) = peak, np.ptp(mesh.coordinates.dat.data_ro, axis=0)
        areas = fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * fd.dx).dat.data_ro
        self.steps = int(np.ceil(TRAVEL * self.width * degree**2 / (COURANT * np.sqrt(areas.min()))))  # an instant
        self.interval = TRAVEL * self.width / peak
        self.dt, self.passage = self.interval / self.steps, length / peak

        x, y = fd.Function(spaces.velocity).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro.T / self.width
        self.parabola = np.outer(4 * peak * y * (1 - y), [1, 0])
        self._sway = self.parabola[:, ::-1] * np.sin(2 * np.pi * x)[:, None] / 3  # brings on any shedding sooner
        tags = tag_names(mesh)
        self.nodes = fd.DirichletBC(spaces.velocity, 0, [tags[name] for name in tags if name != "outflow"]).nodes
        on_inlet = np.isin(self.nodes, fd.DirichletBC(spaces.velocity, 0, tags["inflow"]).nodes)
        self._system = self.stokes(LEADING / self.dt, viscosity)
        self._system.set_wall(self.parabola[self.nodes] * on_inlet[:, None])
        self._lift = self._system.solve(0 * self.parabola)  # what the inflow adds to a step's velocity and pressure
        self._system.set_wall(0 * self.parabola[self.nodes])

        sensors = Sensors(mesh, points)
        self._shear, self._pressure = sensors.normal_derivatives(spaces.scalar), sensors.values(spaces.pressure)
        self._convection = ConvectionLoad(spaces, lambda u, v: convection(u, v) * spaces.convection_dx)
        self._u, self._weight = fd.Function(spaces.velocity), fd.Function(spaces.velocity)
        self._load = fd.Cofunction(spaces.velocity.dual())
        self._transposed = get_assembler(
            fd.derivative(convection(self._u, self._weight) * spaces.convection_dx, self._u)
        )

    def stokes(self, sigma: float, nu: float) -> Stokes:
        return Stokes(self.spaces, sigma, nu, self.nodes, outflow=self.outflow, options=Options("peer_", DIRECT))

    def field(self, velocity: np.ndarray) -> fd.Function:
        return fd.Function(self.spaces.velocity, val=velocity.copy())

    def stirred(self, inflow: float) -> np.ndarray:
        """A start for a run-up."""
        return inflow * (self._system.nearest(self.parabola + self._sway) + self._lift[0])

    def states(self, velocity: np.ndarray, inflow: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The velocity and pressure after each step. The start stands for its own past, which delays it half a step."""
        velocities, convections = np.array([velocity] * 3), np.array([self._convection(velocity)] * 3)
        while True:
            load = self.spaces.mass(np.tensordot(PAST / self.dt, velocities, 1))
            u, p = self._system.solve(load - np.tensordot(EXTRAPOLATION, convections, 1))
            u, p = u + inflow * self._lift[0], p + inflow * self._lift[1]
            yield u, p
            velocities = np.array([*velocities[1:], u])
            convections = np.array([*convections[1:], self._convection(u)])

    def read(self, velocity: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """By sensor, du_dn and then p."""
        return np.c_[self._shear.read(velocity), self._pressure.read(pressure)]

    def adjoint(self, velocities: list[np.ndarray], weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The derivatives of Σ weights · readings by the start and by the inflow.

        `velocities` has the start and every step, and `weights` a row for each instant after the start.
        """
        later, by_inflow = np.zeros((3, *self.parabola.shape)), 0.0  # the next three steps' adjoints, the last first
        start = np.zeros_like(self.parabola)
        for step in range(len(velocities) - 1, -3, -1):
            self._u.dat.data_wo[:] = velocities[max(step, 0)]
            self._weight.dat.data_wo[:] = np.tensordot(EXTRAPOLATION, later, 1)
            u = self.spaces.mass(np.tensordot(PAST / self.dt, later, 1))
            u, p = u - self._transposed.assemble(tensor=self._load).dat.data_ro, np.zeros_like(self._lift[1])
            if step <= 0:
                start, later = start + u, np.array([*later[1:], 0 * u])
                continue
            if step % self.steps == 0:
                weight = weights[step // self.steps - 1]
                u, p = u + self._shear.load(weight[:, :2]), self._pressure.load(weight[:, 2])
            by_inflow += np.vdot(u, self._lift[0]) + p @ self._lift[1]
            later = np.array([*later[1:], self._system.transposed(u, p)])
        return start, by_inflow

    def run(self, velocity: np.ndarray, inflow: float, passages: float) -> tuple[np.ndarray, np.ndarray]:
        """The velocities and readings at each instant, while the peak travels the channel this many times."""
        count = round(passages * self.passage / inflow / self.interval)
        velocities, readings = zip(*islice(self._instants(velocity, inflow), count), strict=True)
        return np.array(velocities), np.array(readings)

    def _instants(self, before: np.ndarray, inflow: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for u, p in islice(self.states(before, inflow), self.steps - 1, None, self.steps):
            if np.linalg.norm(u - before) < STEADY * np.linalg.norm(u):
                yield from repeat((u, self.read(u, p)))
            yield (before := u), self.read(u, p)


class Readings:
    """The means of the samples around each of the first `count` instants after the start, and their errors."""

    def __init__(self, data: BoundaryData, interval: float, count: int) -> None:
        instants = np.rint((data.times - data.times[0]) / interval)
        samples = np.dstack([data.du_dn, data.p])
        self.values = np.array([samples[instants == n + 1].mean(axis=0) for n in range(count)])
        used = samples[(instants >= 1) & (instants <= count)]
        noise = np.mean(np.diff(used, 2, axis=0) ** 2, axis=0) / 6 * count / len(used)
        squares = np.mean(self.values**2, axis=0)
        squares[:, :2] = squares[:, :2].sum(axis=1, keepdims=True)
        squares += np.median(squares, axis=0)  # a reading that is small is no more exact for it
        self._scatter, self._bias = noise + SCATTER**2 * squares, BIAS**2 * squares  # variances

    def whitened(self, misfit: np.ndarray) -> np.ndarray:
        """Times the covariance's symmetric inverse root. The last axes are the instant, the sensor and the channel."""
        share = 1 - (1 + len(self.values) * self._bias / self._scatter) ** -0.5
        return (misfit - share * misfit.mean(axis=-3, keepdims=True)) / np.sqrt(self._scatter)

    def nearest(self, simulated: np.ndarray) -> int:
        """Which of these sets of readings fits best."""
        return int(np.sum(self.whitened(simulated - self.values) ** 2, axis=(1, 2, 3)).argmin())

    def widened(self, simulated: np.ndarray) -> Readings:
        """The same, with the misfit of a simulation added to their errors, so that a fit does not chase the model's."""
        wider, misfit = copy(self), simulated - self.values
        wider._scatter = self._scatter + COHERENCE * misfit.var(axis=0)
        wider._bias = self._bias + misfit.mean(axis=0) ** 2
        return wider


def following(velocities: np.ndarray, readings: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots of a run, each with the readings of the `count` instants after it."""
    return velocities[:-count], np.array([readings[n + 1 : n + 1 + count] for n in range(len(readings) - count)])
