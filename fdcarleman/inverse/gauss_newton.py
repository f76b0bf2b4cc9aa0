"""Gauss-Newton steps on J, with the linearised convection inside the least-squares operator."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.picard import Iterate, PicardMap
from fdcarleman.inverse.prior import Prior
from fdcarleman.inverse.velocity import Targets

Direction = tuple[np.ndarray, np.ndarray]


def descend(picard: PicardMap, iterate: Iterate, prior: Prior, value: float) -> tuple[Iterate, float]:
    """One damped step from an iterate at which J has this value, and the new value. With no descent, it stays."""
    remainder, amplitudes = GaussNewton(picard, iterate, prior).step()
    for length in 0.5 ** np.arange(8):
        trial = picard.at(iterate.remainder + length * remainder, iterate.amplitudes + length * amplitudes)
        if (lower := picard.functional(trial, prior)) < value:
            return trial, lower
    return iterate, value


class GaussNewton:
    """The normal equations at one iterate, for the remainder and the amplitudes together.

    The pressure is eliminated by its own step. The preconditioner is the Picard step's solve,
    which is exact without convection. This object is the context of both PETSc shells.
    """

    def __init__(self, picard: PicardMap, iterate: Iterate, prior: Prior) -> None:
        ops = picard.operators
        assert ops.modes is not None and ops.priors is not None
        self._picard, self._iterate, self._prior = picard, iterate, prior
        self._modes, self._priors = ops.modes, ops.priors
        self._owns_amplitudes = ops.comm.rank == 0

    @PETSc.Log.EventDecorator("fdc_gauss_newton")
    def step(self) -> Direction:
        ops, iterate = self._picard.operators, self._iterate
        descent = self.descent(iterate.remainder, iterate.amplitudes, iterate.targets)
        size = (iterate.remainder.size + self._owns_amplitudes * len(iterate.amplitudes), None)
        matrix = PETSc.Mat().createPython((size, size), self, comm=ops.spaces.mass.comm)
        matrix.setUp()
        solution, right = matrix.createVecs()
        self._pack(descent, right)
        ksp = PETSc.KSP().create(comm=matrix.comm)
        ksp.setOperators(matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self)
        options = ops.options("newton")
        options.configure(ksp)
        with options.inserted():
            ksp.solve(right, solution)  # a truncated solve still descends
        step = self._unpack(solution)
        for petsc_object in (ksp, matrix, solution, right):
            petsc_object.destroy()
        return step

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        remainder, amplitudes = self._unpack(x)
        source = self._picard.linearised(self._iterate, self._picard.velocity(remainder, amplitudes))[0]
        targets = Targets(source, np.zeros_like(self._iterate.targets.du_dn))
        self._pack(self.descent(remainder, amplitudes, targets), y)
        y.scale(-1)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        load, modal_load = self._unpack(x)
        amplitudes = self._priors.solve(self._prior, modal_load - self._modes.response_transpose(load))
        self._pack((self._picard.operators.velocity.solve(load) - self._modes.response(amplitudes), amplitudes), y)

    def descent(self, remainder: np.ndarray, amplitudes: np.ndarray, targets: Targets) -> Direction:
        """Minus half the gradient of J, where the source depends on the velocity as it does at the iterate."""
        ops, modes = self._picard.operators, self._modes
        functional = ops.functional
        left = targets - modes.targets(amplitudes)
        pull = functional.source_pull(remainder, left.source)
        on_pressure_source = ops.pressure.adjoint(ops.spaces.gradient_transpose(pull))
        on_velocity = ops.convection.adjoint(self._iterate.jet, pull, on_pressure_source)
        on_shear = functional.weighted(left.du_dn - functional.shear.read(remainder))
        return (
            functional.load(left) - functional.operator.apply(remainder) + on_velocity,
            modes.targets_transpose(-pull, on_shear)
            + modes.velocity_transpose(on_velocity)
            - self._prior.weights(modes.rates) * amplitudes,
        )

    def _pack(self, direction: Direction, vector: PETSc.Vec) -> None:
        vector.array_w[:] = np.r_[direction[0].ravel(), direction[1] if self._owns_amplitudes else []]

    def _unpack(self, vector: PETSc.Vec) -> Direction:
        remainder, amplitudes = np.split(vector.array_r.copy(), [self._iterate.remainder.size])
        return remainder.reshape(self._iterate.remainder.shape), self._picard.operators.comm.bcast(amplitudes)
