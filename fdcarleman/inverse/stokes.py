"""Divergence-free fields: the slowest Stokes modes, and the projection onto zero divergence."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.linalg
from firedrake import div, grad, inner
from firedrake.petsc import PETSc

from ..options import LinearSolver, Options
from ..parallel import multiply, total
from .spaces import Spaces, matrix

# Fixes the pressure's constant, and any spurious mode in a corner cell, without a pivot of zero.
COMPRESSIBILITY = 1e-9
WALL_PENALTY = 1e12


class Stokes:
    """The steady Taylor-Hood Stokes operator, with the velocity prescribed at the `held` nodes."""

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
        self._split = spaces.size * spaces.dimension

        penalty = operator.createVecLeft()
        penalty.array[: self._split].reshape(-1, spaces.dimension)[held] = WALL_PENALTY
        operator.setDiagonal(penalty, PETSc.InsertMode.ADD_VALUES)
        operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._pressure_size = pressures.dof_dset.size
        self.solver = LinearSolver(operator, options)

    def solve(self, load: np.ndarray, divergence: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Velocities (nodes, d, count) and pressures (nodes, count) for loads of the first shape."""
        count = load.shape[-1]
        constraint = np.zeros((self._pressure_size, count)) if divergence is None else -divergence
        solution = self.solver.solve(np.concatenate([load.reshape(self._split, count), constraint]))
        return solution[: self._split].reshape(load.shape), multiply(self._raise_degree, solution[self._split :])

    def lift(self, wall_velocity: np.ndarray) -> np.ndarray:
        """The Stokes flows that take the values of these (nodes, d, count) fields at the held nodes."""
        load = np.zeros_like(wall_velocity)
        load[self._held] = WALL_PENALTY * wall_velocity[self._held]
        return self.solve(load)[0]

    def solenoidal(self, field: np.ndarray) -> np.ndarray:
        """The divergence-free fields, with the same wall values, nearest in H¹ to these of shape (nodes, d, count)."""
        divergence = multiply(self._divergence, field.reshape(self._split, field.shape[-1]))
        return field - self.solve(np.zeros_like(field), divergence)[0]

    def modes(self, count: int, fastest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Decay rates, L²-orthonormal velocities (nodes, d, count) and pressures of the slowest modes."""
        spaces = self.spaces
        rng = np.random.default_rng(0)
        width = int(1.3 * count) + 10
        # Plane waves, unlike random nodal values, are the same however the mesh is partitioned.
        waves = rng.normal(size=(spaces.dimension, spaces.dimension * width)) * np.sqrt(fastest)
        phases = rng.uniform(0, 2 * np.pi, spaces.dimension * width)
        velocity = np.cos(spaces.positions @ waves + phases).reshape(spaces.size, spaces.dimension, width)
        load = multiply(spaces.mass, velocity)
        for _ in range(4):
            velocity, pressure = self.solve(load)
            stiffness = self.gram(velocity, load)
            load = multiply(spaces.mass, velocity)
            # A coarse mesh may hold fewer modes than were asked for.
            sizes, directions = scipy.linalg.eigh(stiffness)
            kept = sizes > 1e-11 * sizes[-1]
            directions = directions[:, kept] / np.sqrt(sizes[kept])
            slowness, rotation = scipy.linalg.eigh(directions.T @ self.gram(velocity, load) @ directions)
            rotation = (directions @ rotation / np.sqrt(slowness))[:, ::-1]
            load = np.tensordot(load, rotation, 1)
        rotation = rotation[:, :count]
        return 1 / slowness[::-1][:count], np.tensordot(velocity, rotation, 1), pressure @ rotation

    def gram(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return total(
            self.spaces.comm,
            first.reshape(self._split, first.shape[-1]).T @ second.reshape(self._split, second.shape[-1]),
        )
