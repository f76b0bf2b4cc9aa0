"""The quadratic terms of the equations, as dense products at Gauss times."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.spaces import Spaces
from fdcarleman.observe.time_space import TimeSpace
from fdcarleman.runtime.arrays import batch_size


class QuadraticTerms:
    """C, the coefficients of (v·∇)v, and G, those of −∇v:(∇v)ᵀ, as broken fields on the whole time basis.

    S times these are the paper's sums over c_mkn, in (3.7) and (3.8).
    """

    def __init__(self, spaces: Spaces, time: TimeSpace) -> None:
        self._spaces = spaces
        t, weights = time.basis.quadrature()
        self._evaluate = np.ascontiguousarray(time(t).T)
        self._project = weights[:, None] * time.basis(t)

    @PETSc.Log.EventDecorator("fdc_convection")
    def __call__(self, velocity: np.ndarray, other: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """C and G; or, with `other`, the symmetric bilinear forms behind them."""
        first = self._values_and_gradient(velocity)
        second = None if other is None else self._values_and_gradient(other)
        d, nodes = first.shape[1:3]
        momentum, pressure = np.empty((nodes, self._project.shape[1], d)), np.empty((nodes, self._project.shape[1]))
        step = batch_size(2 * (d + 1) * d * self._evaluate.shape[1])
        for start in range(0, nodes, step):
            batch = slice(start, start + step)
            a = first[:, :, batch] @ self._evaluate
            if second is None:
                b, transport = a, np.einsum("jnq,jinq->inq", a[0], a[1:])
            else:
                b = second[:, :, batch] @ self._evaluate
                transport = (np.einsum("jnq,jinq->inq", a[0], b[1:]) + np.einsum("jnq,jinq->inq", b[0], a[1:])) / 2
            momentum[batch] = (transport @ self._project).transpose(1, 2, 0)
            pressure[batch] = -np.einsum("jinq,ijnq->nq", a[1:], b[1:]) @ self._project
        return momentum, pressure

    def _values_and_gradient(self, velocity: np.ndarray) -> np.ndarray:
        """[0, i] is v_i and [1 + j, i] is ∂_j v_i, each of shape (broken nodes, time vectors)."""
        return np.ascontiguousarray(self._spaces.values_and_gradient(velocity).transpose(0, 3, 1, 2))
