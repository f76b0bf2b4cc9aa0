"""Decaying Stokes modes, which enrich the trial space of the velocity step.

The velocity is W + Σ z_j φ_j exp(−λ_j t). Each mode solves the linear equations, with its own
pressure, so it adds nothing to the residual. It only takes its own readings off the data and its
pressure off the source. Eliminating W leaves a small dense problem for the amplitudes z.
"""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from ..parallel import total
from .linear import BlockSolver
from .pressure import PressureStep
from .time_space import in_time
from .velocity import Targets, VelocityFunctional
from .weighting import Weighting

# Bytes of right-hand sides solved at once.
_BATCH_BYTES = 60e6


class Modes:
    """The modes, and `information`: the matrix H in min_W J = constant − 2 hᵀz + zᵀHz."""

    def __init__(
        self,
        rates: np.ndarray,
        shapes: np.ndarray,
        pressures: np.ndarray,
        weighting: Weighting,
        pressure: PressureStep,
        functional: VelocityFunctional,
        solver: BlockSolver,
    ) -> None:
        self._functional, spaces = functional, functional.spaces
        self._comm = spaces.comm
        self.rates, self.shapes = rates, shapes
        self._decays = weighting.time.decays(self.rates)
        self._shear_decays, self._pressure_decays = weighting.decays(self.rates)
        seen = pressure.seen(pressures)
        self._unseen = pressures - seen
        self._shears = functional.shear.read(self.shapes)
        self._gradients = np.ascontiguousarray(spaces.gradient(seen).swapaxes(1, 2))
        with PETSc.Log.Event("fdc_mode_responses"):
            self._eliminate(solver)

    def velocity(self, z: np.ndarray) -> np.ndarray:
        return _combine(self.shapes, self._decays, z)

    def velocity_transpose(self, load: np.ndarray) -> np.ndarray:
        return total(self._comm, _pair(self.shapes, self._decays, load))

    def unseen_pressure(self, z: np.ndarray) -> np.ndarray:
        """The part of the modes' pressure that the pressure step cannot get from the readings."""
        return self._unseen @ (self._pressure_decays * z).T

    def targets(self, z: np.ndarray) -> Targets:
        """What the modes take off the targets."""
        return Targets(
            _combine(self._gradients, self._pressure_decays, z), _combine(self._shears, self._shear_decays, z)
        )

    def targets_transpose(self, on_source: np.ndarray, on_shear: np.ndarray) -> np.ndarray:
        inside = total(self._comm, _pair(self._gradients, self._pressure_decays, on_source))
        return inside + _pair(self._shears, self._shear_decays, on_shear)

    def load(self, targets: Targets) -> np.ndarray:
        """The product, in the inner product of J, of these targets with each mode's."""
        functional = self._functional
        source = functional.residual.source_source(in_time(functional.Q, targets.source))
        return self.targets_transpose(source, functional.weighted(targets.du_dn))

    def response(self, z: np.ndarray) -> np.ndarray:
        """What these amplitudes take off the minimising W."""
        return np.tensordot(z, self._responses, 1)

    def response_transpose(self, load: np.ndarray) -> np.ndarray:
        return total(self._comm, np.tensordot(self._responses, load, 3))

    def _eliminate(self, solver: BlockSolver) -> None:
        functional, count = self._functional, len(self.rates)
        nodes, d = self.shapes.shape[:2]
        block = functional.operator.block
        self._responses = np.empty((count, nodes, block, d))
        explained = np.zeros((count, count))
        step = max(8, int(_BATCH_BYTES / (8 * d * functional.operator.sizes[0][1])))
        for first in range(0, count, step):
            batch, last = slice(first, first + step), min(first + step, count)
            shears = self._shears[:, None, :, batch] * self._shear_decays[:, None, batch]
            load = functional.shear_load(shears)
            load += functional.product_load(self._gradients[..., batch], self._pressure_decays[:, batch])
            self._responses[batch] = np.moveaxis(solver.solve(load), -1, 0)
            explained[:last, batch] = np.tensordot(self._responses[:last], load, 3)
        explained = total(self._comm, np.triu(explained) + np.triu(explained, 1).T)

        in_space = np.tensordot(self._gradients, functional.residual.source_source(self._gradients), ((0, 1), (0, 1)))
        sources = total(self._comm, in_space) * (self._pressure_decays.T @ functional.Q @ self._pressure_decays)
        on_wall = np.tensordot((functional.sensor_weights * self._shears.T).T, self._shears, ((0, 1), (0, 1)))
        shears = on_wall * (self._shear_decays.T @ functional.time_weights @ self._shear_decays)
        self.information = sources + shears - explained


def _combine(space: np.ndarray, time: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ_j z_j space[:, :, j] ⊗ time[:, j], of shape (nodes, time, components)."""
    return np.tensordot(space, time * z, (2, 1)).swapaxes(1, 2)


def _pair(space: np.ndarray, time: np.ndarray, load: np.ndarray) -> np.ndarray:
    """The transpose of `_combine`."""
    rows = space.shape[0] * space.shape[1]
    return np.sum(load.swapaxes(1, 2).reshape(rows, len(time)).T @ space.reshape(rows, time.shape[1]) * time, axis=0)
