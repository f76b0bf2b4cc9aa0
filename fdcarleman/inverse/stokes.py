"""Divergence-free fields: the slowest Stokes modes, and the projection onto zero divergence."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.linalg
from firedrake import div, grad, inner
from firedrake.petsc import PETSc

from fdcarleman.inverse.spaces import Spaces, matrix
from fdcarleman.runtime.arrays import multiply, total
from fdcarleman.runtime.options import LinearSolver, Options

# Fixes the pressure's constant, and any spurious mode in a corner cell, without a pivot of zero.
COMPRESSIBILITY = 1e-9
WALL_PENALTY = 1e12
# The modes come from a Krylov space of this many blocks, and this many times their own number.
KRYLOV_BLOCKS, KRYLOV_SIZE = 12, 2.4


class Stokes:
    """The steady Taylor-Hood Stokes operator, with the velocity prescribed at the `held` nodes.

    Velocities and loads have the shape (nodes, d, count), and pressures (nodes, count).
    """

    def __init__(self, spaces: Spaces, held: np.ndarray, options: Options) -> None:
        self.spaces, self._held = spaces, held
        mesh, dx = spaces.mesh, spaces.forms.dx
        velocities = fd.VectorFunctionSpace(mesh, "CG", spaces.degree)
        pressures = fd.FunctionSpace(mesh, "CG", spaces.degree - 1)
        mixed = velocities * pressures
        (u, p), (v, q) = fd.TrialFunctions(mixed), fd.TestFunctions(mixed)
        operator = matrix((inner(grad(u), grad(v)) - p * div(v) - q * div(u) - COMPRESSIBILITY * p * q) * dx)
        self._divergence = matrix(fd.TestFunction(pressures) * div(fd.TrialFunction(velocities)) * dx)
        self._raise_degree = matrix(fd.interpolate(fd.TrialFunction(pressures), spaces.continuous))
        self._split, self._pressure_size = spaces.size * spaces.dimension, pressures.dof_dset.size

        penalty = operator.createVecLeft()
        penalty.array[: self._split].reshape(-1, spaces.dimension)[held] = WALL_PENALTY
        operator.setDiagonal(penalty, PETSc.InsertMode.ADD_VALUES)
        operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solver = LinearSolver(operator, options)

    def solve(self, load: np.ndarray, divergence: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The velocities and pressures for these loads, with these moments of the divergence."""
        constraint = np.zeros((self._pressure_size, load.shape[-1])) if divergence is None else -divergence
        solution = self._solver.solve(np.concatenate([self._flat(load), constraint]))
        return solution[: self._split].reshape(load.shape), multiply(self._raise_degree, solution[self._split :])

    def lift(self, wall_velocity: np.ndarray) -> np.ndarray:
        """The Stokes flows that take the values of these fields at the held nodes."""
        load = np.zeros_like(wall_velocity)
        load[self._held] = WALL_PENALTY * wall_velocity[self._held]
        return self.solve(load)[0]

    def solenoidal(self, field: np.ndarray) -> np.ndarray:
        """The divergence-free fields, with the same wall values, that are nearest to these in H¹."""
        return field - self.solve(np.zeros_like(field), multiply(self._divergence, self._flat(field)))[0]

    @PETSc.Log.EventDecorator("fdc_stokes_modes")
    def modes(self, count: int, fastest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Decay rates, L²-orthonormal velocities and pressures of the slowest modes, by block Lanczos.

        Unconverged modes have rough readings that spoil the fit, so the space is generous. A coarse
        mesh may hold fewer than `count`.
        """
        spaces, width = self.spaces, int(KRYLOV_SIZE * count / KRYLOV_BLOCKS) + 5
        # Plane waves, unlike random nodal values, are the same however the mesh is partitioned.
        rng = np.random.default_rng(0)
        waves = rng.normal(size=(spaces.dimension, spaces.dimension * width)) * np.sqrt(fastest)
        start = np.cos(spaces.positions @ waves + rng.uniform(0, 2 * np.pi, waves.shape[1]))
        load = multiply(spaces.mass, start.reshape(spaces.size, spaces.dimension, width))
        shape = (self._split, KRYLOV_BLOCKS * width)
        # The basis is orthonormal in energy, so each pressure and load is carried along with its velocity.
        velocities, loads, masses = (np.empty(shape, order="F") for _ in range(3))
        pressures, size = np.empty((spaces.size, shape[1]), order="F"), 0
        for _ in range(KRYLOV_BLOCKS):
            velocity, pressure = self.solve(load)
            parts = [self._flat(velocity), self._flat(load), pressure]
            largest = np.trace(self._gram(*parts[:2]))
            overlap = self._gram(loads[:, :size], parts[0])
            parts = [
                new - old[:, :size] @ overlap for new, old in zip(parts, (velocities, loads, pressures), strict=True)
            ]
            energies, directions = scipy.linalg.eigh(self._gram(*parts[:2]))
            kept = energies > 1e-12 * largest
            if not kept.any():
                break
            added = slice(size, size + kept.sum())
            for new, old in zip(parts, (velocities, loads, pressures), strict=True):
                old[:, added] = new @ (directions[:, kept] / np.sqrt(energies[kept]))
            load = multiply(spaces.mass, velocities[:, added].reshape(spaces.size, spaces.dimension, kept.sum()))
            masses[:, added], size = self._flat(load), added.stop

        velocities = velocities[:, :size]
        pair = self._gram(velocities, masses[:, :size]), self._gram(velocities, loads[:, :size])
        slowness, rotation = scipy.linalg.eigh(*pair, driver="gvd")
        slowness, rotation = slowness[::-1][:count], rotation[:, ::-1][:, :count]
        rotation = rotation / np.sqrt(slowness)
        shapes = (velocities @ rotation).reshape(spaces.size, spaces.dimension, len(slowness))
        return 1 / slowness, shapes, pressures[:, :size] @ rotation

    def _flat(self, fields: np.ndarray) -> np.ndarray:
        return fields.reshape(self._split, fields.shape[-1])

    def _gram(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return total(self.spaces.comm, first.T @ second)
