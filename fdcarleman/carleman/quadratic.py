"""The quadratic terms of the equations, as dense products at Gauss times."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.observe.time_space import TimeSpace
from fdcarleman.problem.spaces import Spaces
from fdcarleman.runtime.arrays import batch_size


class QuadraticTerms:
    """A call gives C, the coefficients of (v·∇)v, and G, those of −∇v:(∇v)ᵀ, as broken fields.

    S times these are the paper's sums over c_mkn, in (3.7) and (3.8).
    """

    def __init__(self, spaces: Spaces, time: TimeSpace) -> None:
        self._spaces = spaces
        t, weights = time.basis.quadrature()
        self._evaluate = np.ascontiguousarray(time(t).T)
        self._project = weights[:, None] * time.basis(t)

    @PETSc.Log.EventDecorator("fdc_convection")
    def __call__(self, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # [0, i] is v_i and [1 + j, i] is ∂_j v_i, each of shape (broken nodes, time vectors).
        coefficients = np.ascontiguousarray(self._spaces.values_and_gradient(velocity).transpose(0, 3, 1, 2))
        d, nodes = coefficients.shape[1:3]
        C, G = np.empty((nodes, self._project.shape[1], d)), np.empty((nodes, self._project.shape[1]))
        step = batch_size(2 * (d + 1) * d * self._evaluate.shape[1])
        for start in range(0, nodes, step):
            batch = slice(start, start + step)
            v, gradient = np.split(coefficients[:, :, batch] @ self._evaluate, [1])
            C[batch] = (np.einsum("jnq,jinq->inq", v[0], gradient) @ self._project).transpose(1, 2, 0)
            G[batch] = -np.einsum("jinq,ijnq->nq", gradient, gradient) @ self._project
        return C, G
