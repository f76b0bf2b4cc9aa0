"""The velocity step: least squares for ΔW − SW = s with weak Cauchy data. All components share one operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc

from fdcarleman.inverse.kronecker import KroneckerSum, Term, from_owned_rows
from fdcarleman.inverse.residuals import Residual
from fdcarleman.inverse.spaces import Spaces, transposed
from fdcarleman.inverse.time_space import in_time
from fdcarleman.inverse.weighting import Weighting
from fdcarleman.runtime.arrays import dot, multiply
from fdcarleman.wall.sensors import Sensors

# The fields space[:, :, j] ⊗ time[:, j], one for each j.
Product = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Targets:
    """What the velocity is asked to match. The last axis of each array is the component."""

    #: The source s, broken, on the whole time basis.
    source: np.ndarray
    #: ∂ₙW at the sensors.
    du_dn: np.ndarray
    #: A field with the wall's velocity on the wall, whose initial value the regulariser is centred on. None is zero.
    lifting: np.ndarray | None = None

    def __sub__(self, other: Targets) -> Targets:
        """Less another's source and readings."""
        return Targets(self.source - other.source, self.du_dn - other.du_dn, self.lifting)


class VelocityFunctional:
    """J(W) = ‖ΔW − SW − s‖²_Q + γ_N |∂ₙW − Γ|² + γ_D |W − lifting|² on the wall + regulariser(W − lifting).

    As a quadratic, J = Wᵀ operator W − 2 Wᵀ load + constant.
    """

    def __init__(
        self,
        spaces: Spaces,
        residual: Residual,
        sensors: Sensors,
        weighting: Weighting,
        Q: np.ndarray,
        data_weight: float,
        held: np.ndarray,
        regulariser: list[Term],
    ) -> None:
        self.spaces, self.residual, self.Q = spaces, residual, Q
        self.shear = sensors.normal_derivatives(spaces.continuous)
        self.sensor_weights, self.time_weights = data_weight * weighting.by_sensor["du_dn"], weighting.time_matrix
        self._V = V = weighting.time.vectors
        self._SV = SV = weighting.time.basis.S @ V
        comm = spaces.mass.comm

        first, last = spaces.mass.getOwnershipRange()
        penalty = np.zeros(spaces.size)
        penalty[held] = spaces.wall_penalty[held]
        wall = from_owned_rows(sparse.diags(penalty, first, shape=(last - first, spaces.continuous.dim())), comm)
        self._anchors = KroneckerSum([(wall, np.eye(V.shape[1])), *regulariser])
        self.operator = KroneckerSum(
            [
                (residual.laplacian_laplacian, V.T @ Q @ V),
                (residual.value_value, SV.T @ Q @ SV),
                (residual.laplacian_value, -V.T @ Q @ SV),
                (transposed(residual.laplacian_value), -SV.T @ Q @ V),
                (
                    from_owned_rows(self.shear.gram(self.sensor_weights), comm),
                    self.time_weights,
                ),
                *self._anchors.terms,
            ]
        )

    def __call__(self, velocity: np.ndarray, targets: Targets) -> float:
        slope = self.operator.apply(velocity) - 2 * self.load(targets)
        return dot(self.spaces.comm, velocity, slope) + self.constant(targets)

    @PETSc.Log.EventDecorator("fdc_velocity_load")
    def load(self, targets: Targets) -> np.ndarray:
        load = self.residual.laplacian_source(in_time(self._V.T @ self.Q, targets.source))
        load -= self.residual.value_source(in_time(self._SV.T @ self.Q, targets.source))
        load += self.shear.load(self.weighted(targets.du_dn))
        return load if targets.lifting is None else load + self._anchors.apply(targets.lifting)

    def product_loads(self, sources: Product, du_dn: Product) -> np.ndarray:
        """`load` for many targets at once, without forming them. The shape is (targets, d, nodes, time vectors)."""
        in_space = [
            self.residual.laplacian_source(sources[0]),
            self.residual.value_source(sources[0]),
            self.shear.load((self.sensor_weights * du_dn[0].T).T),
        ]
        times = [self._V.T @ self.Q @ sources[1], -self._SV.T @ self.Q @ sources[1], self.time_weights @ du_dn[1]]
        return np.ascontiguousarray(np.stack(in_space).T) @ np.stack(times).transpose(2, 0, 1)[:, None]

    def constant(self, targets: Targets) -> float:
        value = self.source_energy(targets.source) + float(np.vdot(targets.du_dn, self.weighted(targets.du_dn)))
        if targets.lifting is not None:
            value += dot(self.spaces.comm, targets.lifting, self._anchors.apply(targets.lifting))
        return value

    def source_energy(self, source: np.ndarray) -> float:
        return dot(self.spaces.comm, in_time(self.Q, source), self.residual.source_source(source))

    def source_pull(self, velocity: np.ndarray, source: np.ndarray) -> np.ndarray:
        """Minus half the derivative of J with respect to the source."""
        rest = source + in_time(self._SV, multiply(self.spaces.embedding, velocity))
        pull = in_time(self._V, self.residual.source_laplacian(velocity)) - self.residual.source_source(rest)
        return in_time(self.Q, pull)

    def weighted(self, du_dn: np.ndarray) -> np.ndarray:
        return (self.sensor_weights * in_time(self.time_weights, du_dn).T).T
