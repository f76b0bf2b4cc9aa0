"""The quadratic terms of the equations, as dense products at Gauss times."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.spaces import Spaces
from fdcarleman.inverse.time_space import TimeSpace

# Nodes handled at once, so that the values at all the Gauss times stay in cache.
_BATCH = 512


class Convection:
    """C, the coefficients of (v·∇)v, and G, those of −∇v:(∇v)ᵀ, as broken fields on the whole time basis."""

    def __init__(self, spaces: Spaces, time: TimeSpace) -> None:
        self._spaces = spaces
        t, weights = time.basis.quadrature()
        self._evaluate = np.ascontiguousarray(time(t).T)
        self._project = weights[:, None] * time.basis(t)

    def jet(self, velocity: np.ndarray) -> np.ndarray:
        """The velocity and its gradient: [0, i] is v_i and [1 + j, i] is ∂_j v_i, each (broken nodes, time vectors)."""
        return np.ascontiguousarray(self._spaces.jet(velocity).transpose(0, 3, 1, 2))

    @PETSc.Log.EventDecorator("fdc_convection")
    def __call__(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The symmetric bilinear forms behind C and G, on two jets. With both the same, they are C and G."""
        d, nodes = first.shape[1:3]
        momentum, pressure = np.empty((nodes, self._project.shape[1], d)), np.empty((nodes, self._project.shape[1]))
        for batch in _batches(nodes):
            a = first[:, :, batch] @ self._evaluate
            if second is first:
                b, transport = a, np.einsum("jnq,jinq->inq", a[0], a[1:])
            else:
                b = second[:, :, batch] @ self._evaluate
                transport = (np.einsum("jnq,jinq->inq", a[0], b[1:]) + np.einsum("jnq,jinq->inq", b[0], a[1:])) / 2
            momentum[batch] = (transport @ self._project).transpose(1, 2, 0)
            pressure[batch] = -np.einsum("jinq,ijnq->nq", a[1:], b[1:]) @ self._project
        return momentum, pressure

    @PETSc.Log.EventDecorator("fdc_convection")
    def adjoint(self, jet: np.ndarray, momentum: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """The transpose of the derivative of (C, G) at a jet, as a load on the velocity."""
        load = np.empty_like(jet)
        for batch in _batches(jet.shape[2]):
            a = jet[:, :, batch] @ self._evaluate
            m, g = momentum[batch].transpose(2, 0, 1) @ self._project.T, pressure[batch] @ self._project.T
            load[0, :, batch] = np.einsum("inq,jinq->jnq", m, a[1:]) @ self._evaluate.T
            load[1:, :, batch] = (a[0][:, None] * m - 2 * g * a[1:].transpose(1, 0, 2, 3)) @ self._evaluate.T
        return self._spaces.jet_transpose(load.transpose(0, 2, 3, 1))


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, count, _BATCH)]
