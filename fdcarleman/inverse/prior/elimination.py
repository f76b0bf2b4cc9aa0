"""The minimum of J over the finite-element part W and the amplitudes z, by eliminating W on one factorisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inference.evidence import Evidence, Prior
from fdcarleman.inverse.carleman.discrete.block_solver import BlockSolver
from fdcarleman.inverse.carleman.discrete.velocity import Targets, VelocityFunctional
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.prior.enrichment import Enrichment
from fdcarleman.inverse.settings import Settings
from fdcarleman.runtime.arrays import batch_size, columns, dot, total

# Picks a prior, from the h and the constant in min_W J = constant − 2 hᵀz + zᵀHz.
Choose = Callable[[np.ndarray, float], Prior]


class JointSolver(ABC):
    #: The problem that is left for z.
    dense: Evidence
    #: The Krylov iterations of each solve so far; none where it is direct.
    iterations: list[int]

    @abstractmethod
    def solve(self, targets: Targets, prior: Prior | Choose) -> tuple[np.ndarray, np.ndarray, Prior]:
        """W, z, and the prior that they have."""

    def solve_roughly(self, targets: Targets, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
        """W and z, where a few digits will do."""
        return self.solve(targets, prior)[:2]

    @abstractmethod
    def response(self, z: np.ndarray) -> np.ndarray:
        """What these amplitudes take off the minimising W."""


class Elimination(JointSolver):
    """One solve for each mode gives H, after which every prior is nearly free."""

    def __init__(
        self, functional: VelocityFunctional, modes: Enrichment, settings: Settings, options: SolverOptions
    ) -> None:
        self._functional, self._modes, self._comm = functional, modes, functional.spaces.comm
        self._solver, self.iterations = BlockSolver(functional.operator, options), []
        self._responses = np.empty((0, modes.shapes.shape[1], len(modes.shapes), functional.operator.block))
        self._explained = np.empty((0, 0))
        self.dense = modes.evidence(self._respond(), settings)

    def extended(self, modes: Enrichment) -> tuple[Elimination, np.ndarray]:
        """For these modes with further columns, and their H. The caller makes `dense` of that."""
        other = copy(self)
        other._modes = modes
        return other, other._respond()

    def reduced(self, targets: Targets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The load on W, the minimising W for z = 0, and h."""
        load = self._functional.load(targets)
        followed = total(self._comm, np.tensordot(self._responses, load.transpose(2, 0, 1), 3))
        return load, self._solver.solve(load), self._modes.load(targets) - followed

    def solve(self, targets: Targets, prior: Prior | Choose) -> tuple[np.ndarray, np.ndarray, Prior]:
        load, part, reduced = self.reduced(targets)
        if not isinstance(prior, Prior):
            prior = prior(reduced, self._functional.constant(targets) - dot(self._comm, load, part))
        amplitudes = self.dense.solve(prior, reduced)
        return part - self.response(amplitudes), amplitudes, prior

    def response(self, z: np.ndarray) -> np.ndarray:
        return np.tensordot(z, self._responses, 1).transpose(1, 2, 0)

    @PETSc.Log.EventDecorator("fdc_modes")
    def _respond(self) -> np.ndarray:
        """Find the W that best matches the targets of each mode that has none yet, and return H."""
        operator, count = self._functional.operator, self._modes.count
        # A mode's components are consecutive columns in PETSc's layout.
        known, d, nodes, _ = self._responses.shape
        self._responses = np.pad(self._responses, [(0, count - known), (0, 0), (0, 0), (0, 0)])
        self._explained = explained = np.pad(self._explained, (0, count - known))
        step = batch_size(d * operator.sizes[0][1])
        for first in range(known, count, step):
            batch, last = slice(first, first + step), min(first + step, count)
            in_space, in_time = self._modes.loads(batch)
            load = np.ascontiguousarray(in_space.transpose(3, 2, 1, 0)) @ in_time.transpose(2, 0, 1)[:, None]
            solved = self._solver.solve_columns(load.reshape(len(load) * d, nodes * operator.block).T)
            self._responses[batch] = solved.T.reshape(load.shape)
            explained[:last, batch] = columns(self._responses[:last]) @ columns(load).T
        return self._modes.products - total(self._comm, np.triu(explained) + np.triu(explained, 1).T)
