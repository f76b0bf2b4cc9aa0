"""Conjugate gradients on the finite-element part and the modes' amplitudes together. No block matrix is formed."""

from __future__ import annotations

import weakref
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inference.evidence import Prior
from fdcarleman.inverse.carleman.discrete.velocity import Targets, VelocityFunctional
from fdcarleman.inverse.iterative.coarse import CoarseStep
from fdcarleman.inverse.iterative.time_blocks import TimeBlocks
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.prior.elimination import Choose, JointSolver
from fdcarleman.inverse.prior.enrichment import Enrichment, combine, pair
from fdcarleman.inverse.settings import Settings
from fdcarleman.runtime.arrays import dot, share, total
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import LinearSolver

# This leaves about that share of error in the velocity.
KRYLOV = {"ksp_type": "cg", "pc_type": "python", "ksp_norm_type": "natural", "ksp_rtol": 1e-5, "ksp_max_it": 2000}
# The choice of the prior starts from a weak one, because only a close fit shows how small the misfit can be.
FIRST_EPSILON = 1e-6

Pair = tuple[np.ndarray, np.ndarray]


class CoupledSolver(JointSolver):
    """PETSc's vectors hold each rank's part of W, and on the first rank the amplitudes z after it."""

    def __init__(
        self, functional: VelocityFunctional, modes: Enrichment, settings: Settings, options: SolverOptions
    ) -> None:
        self._functional, self._modes, self._comm = functional, modes, functional.spaces.comm
        self._loads = modes.loads()
        self._coarse = CoarseStep(functional, modes, self._loads)
        self.dense = modes.evidence(self._coarse.information, settings)
        self._fine = TimeBlocks(functional, options)
        self._shape = (functional.spaces.size, functional.operator.block, functional.spaces.dimension)
        self._prior = self.dense.nearest(FIRST_EPSILON)
        self._last = self._packed(np.zeros(self._shape), np.zeros(len(modes.rates)))
        self.iterations = []

        # Python cannot see a cycle of references that passes through PETSc, and would never free it.
        sizes, solver = (len(self._last), None), weakref.proxy(self)
        product = _Shell(lambda x: solver._product(x))
        preconditioner = _Shell(lambda x: solver._packed(*solver._precondition(*solver._unpacked(x))))
        matrix = PETSc.Mat().createPython((sizes, sizes), product, functional.operator.comm)
        matrix.setUp()
        self._solver = LinearSolver(matrix, options("velocity", KRYLOV), preconditioner)

    def solve(self, targets: Targets, prior: Prior | Choose) -> tuple[np.ndarray, np.ndarray, Prior]:
        right = self._packed(self._functional.load(targets), self._modes.load(targets))
        if isinstance(prior, Prior):
            part, z = self._minimise(right, prior)
            return part, z, prior
        # The evidence is that of J's exact value and slope at the last solution, with the coarse step's curvature.
        constant, tried, wanted = self._functional.constant(targets), [], self._prior
        while wanted not in tried:
            tried.append(wanted)
            part, z = self._minimise(right, wanted)
            least = constant + dot(self._comm, self._last, self._product(self._last) - 2 * right)
            load = self._coarse.information @ z + wanted.weights(self._modes.rates) * z
            wanted = prior(load, least + load @ z)
        return part, z, self._prior

    def solve_roughly(self, targets: Targets, prior: Prior) -> Pair:
        right, ksp = self._packed(self._functional.load(targets), self._modes.load(targets)), self._solver.ksp
        self._prior, tolerance = prior, ksp.rtol
        ksp.rtol = np.sqrt(tolerance)
        try:
            return self._unpacked(self._solver.solve(right, np.zeros_like(right)))
        finally:
            ksp.rtol = tolerance

    def response(self, z: np.ndarray) -> np.ndarray:
        return self._coarse.field(self._coarse.responses @ z)

    @PETSc.Log.EventDecorator("fdc_velocity_solve")
    def _minimise(self, right: np.ndarray, prior: Prior) -> Pair:
        """From the best multiple of the last solution, which is close while the Picard steps converge."""
        self._prior, last = prior, self._last
        guess = last * share(dot(self._comm, last, right), dot(self._comm, last, self._product(last)))
        self._last = self._solver.solve(right, guess)
        self.iterations.append(self._solver.ksp.getIterationNumber())
        log(self._comm, f"velocity step: {self.iterations[-1]} iterations at ε = {prior.epsilon:.1e}")
        return self._unpacked(self._last)

    @PETSc.Log.EventDecorator("fdc_velocity_product")
    def _product(self, vector: np.ndarray) -> np.ndarray:
        W, z = self._unpacked(vector)
        on_W, on_z = self._functional.operator.apply(W), np.zeros_like(z)
        for space, time in zip(*self._loads, strict=True):
            on_W += combine(space, time, z)
            on_z += pair(space, time, W)
        own = self._modes.products @ z + self._prior.weights(self._modes.rates) * z
        return self._packed(on_W, total(self._comm, on_z) + own)

    def _precondition(self, on_W: np.ndarray, on_z: np.ndarray) -> Pair:
        coarse, load = self._coarse, self._coarse.restrict(on_W)
        z = self.dense.solve(self._prior, on_z - np.tensordot(load, coarse.responses, 2))
        return coarse.field(coarse.solve(load) - coarse.responses @ z) + self._fine(on_W), z

    def _packed(self, W: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.concatenate([W.ravel(), z[:0] if self._comm.rank else z])

    def _unpacked(self, vector: np.ndarray) -> Pair:
        W, z = np.split(vector, [np.prod(self._shape)])
        return W.reshape(self._shape), self._comm.bcast(z)


class _Shell:
    """A function of arrays, as the Python context of a PETSc matrix or preconditioner."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function

    def apply(self, _: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)

    mult = apply
