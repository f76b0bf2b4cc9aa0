"""The preconditioner for the coarse scales: the whole step, solved exactly on a few hundred smooth functions."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.discrete.velocity import Loads, VelocityFunctional
from fdcarleman.inverse.prior.enrichment import Enrichment
from fdcarleman.observe.tolerances import ROUNDING_SHARE
from fdcarleman.runtime.arrays import batch_size, columns, multiply, total


class CoarseStep:
    """W is sought among the components of the Stokes modes, times any time vector.

    They hold the slow decays, which leave almost no residual and so defeat any preconditioner that parts the time
    vectors. `information` is the modes' H with W so restricted, which is never less than the true one.
    """

    @PETSc.Log.EventDecorator("fdc_velocity_coarse")
    def __init__(self, functional: VelocityFunctional, modes: Enrichment, mode_loads: Loads) -> None:
        self._comm, self._block = functional.spaces.comm, functional.operator.block
        self._functions = columns(modes.shapes)
        sizes, mixtures = scipy.linalg.eigh(self._gram(functional.spaces.h1))
        kept = sizes > ROUNDING_SHARE * sizes[-1]  # the other combinations repeat these
        self._mixtures = mixtures[:, kept] / np.sqrt(sizes[kept])
        count = int(kept.sum())
        matrix = np.zeros((self._block, count, self._block, count))
        for space, time in functional.operator.terms:
            gram = self._mixtures.T @ self._gram(space) @ self._mixtures
            for k in range(self._block):
                matrix[k] += time[k, :, None] * gram[:, None]
        self._factor = scipy.linalg.cho_factor(matrix.reshape(self._block * count, -1).T, overwrite_a=True)
        in_space, in_time = mode_loads
        loads = np.einsum("pcdj,pkj->kcdj", [self._tested(part) for part in in_space], in_time)
        loads = loads.reshape(-1, *loads.shape[2:])
        #: Of shape (coefficients, d, modes): what each mode takes off the minimiser.
        self.responses = self.solve(loads)
        explained = np.tensordot(loads, self.responses, ((0, 1), (0, 1)))
        self.information = modes.products - (explained + explained.T) / 2

    def restrict(self, load: np.ndarray) -> np.ndarray:
        """From the shape (nodes, time vectors, d) to (coefficients, d)."""
        return self._tested(load).swapaxes(0, 1).reshape(-1, load.shape[2])

    def solve(self, load: np.ndarray) -> np.ndarray:
        return scipy.linalg.cho_solve(self._factor, columns(load), check_finite=False).reshape(load.shape)

    def field(self, coefficients: np.ndarray) -> np.ndarray:
        """The transpose of `restrict`."""
        by_function = coefficients.reshape(self._block, -1, coefficients.shape[1]).swapaxes(0, 1)
        return np.tensordot(self._functions, np.tensordot(self._mixtures, by_function, 1), 1)

    def _tested(self, load: np.ndarray) -> np.ndarray:
        return np.tensordot(self._mixtures.T, total(self._comm, np.tensordot(self._functions.T, load, 1)), 1)

    def _gram(self, matrix: PETSc.Mat) -> np.ndarray:
        batches = np.array_split(
            self._functions, 1 + self._functions.shape[1] // batch_size(matrix.getSize()[0]), axis=1
        )
        return total(self._comm, np.hstack([self._functions.T @ multiply(matrix, batch) for batch in batches]))
