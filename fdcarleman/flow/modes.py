"""The slowest Stokes modes: flows φ(x) exp(−κt) that solve the equations without convection."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from fdcarleman.flow.bdf import ORDER, differences
from fdcarleman.flow.saddle import SaddleSystem
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, multiply, total

# So many of the slowest modes hold nearly all of a smooth flow, such as one that a random force drives.
SLOW_MODES = 100
# The Krylov space has this many blocks.
KRYLOV_BLOCKS = 20
# Its size over the number of modes. That is generous, because unconverged modes have rough readings.
KRYLOV_SIZE = 2.6
# Each block has these vectors more, or it would miss some of the modes that share a rate in a symmetric domain.
SPARE_VECTORS = 5
# The mesh holds no more modes if a block is this far from orthonormal, as amplified rounding errors leave it.
SKEW = 1e-2


@dataclass(frozen=True)
class StokesModes:
    """These are decay rates, L²-orthonormal velocities of shape (nodes, d, modes), and their pressures."""

    rates: np.ndarray
    velocities: np.ndarray
    pressures: np.ndarray

    def defects(self, amplitudes: np.ndarray, viscosity: float, times: np.ndarray) -> np.ndarray:
        """Return the force at each time under which the backward differences follow these modes' decay exactly."""
        rates = viscosity * self.rates
        decays = amplitudes * np.exp(-np.outer(times, rates))
        errors = [
            differences(times[: n + 1]) @ decays[: n + 1][-ORDER - 1 :] + rates * decays[n]
            for n in range(1, len(times))
        ]
        return np.moveaxis(self.velocities @ np.transpose([0 * rates, *errors]), 2, 0)


def slower_modes(volume: float, dimension: int, rate: float) -> float:
    """Weyl's estimate of the number of modes that decay more slowly than this rate."""
    return volume * (rate / (4 * np.pi) if dimension == 2 else rate**1.5 / (3 * np.pi**2))


def fastest_rate(volume: float, dimension: int, count: float) -> float:
    """The inverse of `slower_modes`."""
    return float((count / slower_modes(volume, dimension, 1.0)) ** (2 / dimension))


@PETSc.Log.EventDecorator("fdc_stokes_modes")
def stokes_modes(stokes: SaddleSystem, count: int) -> StokesModes:
    """By block Lanczos on the steady operator. A coarse mesh may hold fewer than `count`."""
    spaces = stokes.spaces
    nodes, d, split = spaces.velocity.node_set.size, spaces.dimension, stokes.split
    width = int(KRYLOV_SIZE * count / KRYLOV_BLOCKS) + SPARE_VECTORS

    def gram(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return total(stokes.comm, first.T @ second)

    # Plane waves, unlike random nodal values, are the same however the mesh is partitioned.
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(d, d * width)) * np.sqrt(fastest_rate(spaces.wall.volume, d, count))
    start = np.cos(spaces.positions @ waves + rng.uniform(0, 2 * np.pi, d * width))
    load = multiply(spaces.scalar_mass, start.reshape(nodes, d, width))
    # The basis is orthonormal in energy, so each pressure and load is carried along with its velocity.
    velocities, loads = (np.empty((split, KRYLOV_BLOCKS * width), order="F") for _ in range(2))
    # The upper triangles of the basis's products in L² and in energy.
    mass, energy = np.zeros((2, KRYLOV_BLOCKS * width, KRYLOV_BLOCKS * width))
    pressures, size = np.empty((spaces.pressure.node_set.size, KRYLOV_BLOCKS * width), order="F"), 0
    for _ in range(KRYLOV_BLOCKS):
        velocity, pressure = stokes.solve(load)
        parts = [velocity.reshape(split, load.shape[2]), load.reshape(split, load.shape[2]), pressure]
        largest, overlap = np.trace(gram(*parts[:2])), gram(loads[:, :size], parts[0])
        parts = [new - old[:, :size] @ overlap for new, old in zip(parts, (velocities, loads, pressures), strict=True)]
        energies, directions = scipy.linalg.eigh(gram(*parts[:2]))
        kept = energies > ROUNDING_SQUARES * largest
        if not kept.any():
            break
        added = slice(size, size + kept.sum())
        for new, old in zip(parts, (velocities, loads, pressures), strict=True):
            old[:, added] = new @ (directions[:, kept] / np.sqrt(energies[kept]))
        energy[: added.stop, added] = products = gram(loads[:, : added.stop], velocities[:, added])
        if np.abs(products - np.eye(added.stop)[:, added]).max() > SKEW:
            break
        load, size = multiply(spaces.scalar_mass, velocities[:, added].reshape(nodes, d, kept.sum())), added.stop
        mass[:size, added] = gram(velocities[:, :size], load.reshape(split, kept.sum()))

    del loads
    slowness, rotation = scipy.linalg.eigh(mass[:size, :size], energy[:size, :size], lower=False, driver="gvd")
    slowness, rotation = slowness[::-1][:count], rotation[:, ::-1][:, :count]
    rotation = rotation / np.sqrt(slowness)
    shapes = (velocities[:, :size] @ rotation).reshape(nodes, d, len(slowness))
    return StokesModes(1 / slowness, shapes, pressures[:, :size] @ rotation)
