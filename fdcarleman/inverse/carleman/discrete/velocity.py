"""The velocity step: least squares for ΔW − SW = s with weak Cauchy data. All components share one operator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.discrete.block_solver import BlockSolver
from fdcarleman.inverse.carleman.discrete.kronecker import KroneckerSum, Term
from fdcarleman.inverse.carleman.discrete.residuals import ResidualSquare
from fdcarleman.inverse.carleman.functional import wall_term
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.observe.time_space import in_time
from fdcarleman.runtime.arrays import dot, total
from fdcarleman.runtime.matrices import from_owned_rows, matrix, transposed
from fdcarleman.wall.sensors import Sensors

# The loads Σ_part space[part, :, :, j] ⊗ time[part, :, j], one for each j.
Loads = tuple[np.ndarray, np.ndarray]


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
    """`velocity_functional` and `shear_term` as a quadratic: J = Wᵀ operator W − 2 Wᵀ load + constant.

    W is sought in the time subspace. The wall term, on the `prescribed` nodes, and the regulariser act on W − lifting.
    """

    def __init__(
        self,
        spaces: Spaces,
        residual: ResidualSquare,
        sensors: Sensors,
        weighting: Weighting,
        Q: np.ndarray,
        data_weight: float,
        prescribed: np.ndarray,
        regulariser: list[Term],
    ) -> None:
        self.spaces, self.residual, self.Q, self.prescribed = spaces, residual, Q, prescribed
        self.shear = sensors.normal_derivatives(spaces.continuous)
        self.sensor_weights, self.time_weights = data_weight * weighting.by_sensor["du_dn"], weighting.time_matrix
        self._V = V = weighting.time.vectors
        self._SV = SV = weighting.time.basis.S @ V
        self.value_gram, self.change_gram = V.T @ Q @ V, SV.T @ Q @ SV
        comm = spaces.mass.comm

        wall, mask = matrix(wall_term(spaces.u, spaces.v, spaces.geometry)), spaces.mass.createVecLeft()
        mask.array[prescribed] = 1
        wall.diagonalScale(mask, mask)
        self._anchors = KroneckerSum([(wall, np.eye(V.shape[1])), *regulariser])
        self.operator = KroneckerSum(
            [
                (residual.laplacian_laplacian, self.value_gram),
                (residual.value_value, self.change_gram),
                (residual.laplacian_value, -V.T @ Q @ SV),
                (transposed(residual.laplacian_value), -SV.T @ Q @ V),
                (from_owned_rows(self.shear.gram(self.sensor_weights), comm), self.time_weights),
                *self._anchors.terms,
            ]
        )

    def __call__(self, velocity: np.ndarray, targets: Targets) -> float:
        return float(self.products([velocity], [targets])[0, 0])

    def products(self, velocities: Sequence[np.ndarray], targets: Sequence[Targets]) -> np.ndarray:
        """J is the square of what a velocity leaves of its targets. These are the products of several such misfits."""

        def paired(first: Sequence[np.ndarray], second: Iterable[np.ndarray]) -> np.ndarray:
            return np.array([[np.vdot(a, b) for a in first] for b in second])

        crossed, sources = paired(velocities, [self.load(t) for t in targets]), [t.source for t in targets]
        inside = paired(velocities, [self.operator.apply(W) for W in velocities]) - crossed - crossed.T
        inside += paired(sources, (self.residual.source_source(in_time(self.Q, s)) for s in sources))
        liftings = [0 * W if t.lifting is None else t.lifting for W, t in zip(velocities, targets, strict=True)]
        if any(t.lifting is not None for t in targets):
            inside += paired(liftings, [self._anchors.apply(lifting) for lifting in liftings])
        on_wall = paired([t.du_dn for t in targets], [self.weighted(t.du_dn) for t in targets])
        return total(self.spaces.comm, inside) + on_wall

    @PETSc.Log.EventDecorator("fdc_velocity_load")
    def load(self, targets: Targets) -> np.ndarray:
        load = self.residual.laplacian_source(in_time(self._V.T @ self.Q, targets.source))
        load -= self.residual.value_source(in_time(self._SV.T @ self.Q, targets.source))
        load += self.shear.load(self.weighted(targets.du_dn))
        return load if targets.lifting is None else load + self._anchors.apply(targets.lifting)

    def space_loads(self, sources: np.ndarray, du_dn: np.ndarray) -> list[np.ndarray]:
        """The three parts of `load` in space, for targets that are each a field times a function of time."""
        shear = self.shear.load((self.sensor_weights * du_dn.T).T)
        return [self.residual.laplacian_source(sources), self.residual.value_source(sources), shear]

    def time_loads(self, sources: np.ndarray, du_dn: np.ndarray) -> np.ndarray:
        """The same parts in time."""
        return np.stack([self._V.T @ self.Q @ sources, -self._SV.T @ self.Q @ sources, self.time_weights @ du_dn])

    def constant(self, targets: Targets) -> float:
        value = self.source_energy(targets.source) + self.shear_energy(targets.du_dn)
        if targets.lifting is not None:
            value += dot(self.spaces.comm, targets.lifting, self._anchors.apply(targets.lifting))
        return value

    def source_energy(self, source: np.ndarray) -> float:
        return dot(self.spaces.comm, in_time(self.Q, source), self.residual.source_source(source))

    def shear_energy(self, du_dn: np.ndarray) -> float:
        return float(np.vdot(du_dn, self.weighted(du_dn)))

    def weighted(self, du_dn: np.ndarray) -> np.ndarray:
        return (self.sensor_weights * in_time(self.time_weights, du_dn).T).T


@dataclass(frozen=True)
class Minimiser:
    """What a velocity step gives. Fields have the shape (nodes, time vectors, d)."""

    velocity: np.ndarray
    #: The part of it that J acts on. In the paper's method that is all of it.
    finite_element_part: np.ndarray
    epsilon: float | None = None


class VelocityStep(ABC):
    """Minimises J."""

    functional: VelocityFunctional

    @abstractmethod
    def minimise(self, targets: Targets) -> Minimiser: ...

    def remaining(self, targets: Targets, minimiser: Minimiser) -> Targets:
        """The targets of the minimiser's finite-element part."""
        return targets

    def value(self, targets: Targets, minimiser: Minimiser) -> float:
        """J."""
        return self.functional(minimiser.finite_element_part, self.remaining(targets, minimiser))


class FiniteElementStep(VelocityStep):
    """Over the finite elements alone, as in the paper."""

    def __init__(self, functional: VelocityFunctional, solver: BlockSolver, epsilon: float | None) -> None:
        self.functional, self._solver, self._epsilon = functional, solver, epsilon

    def minimise(self, targets: Targets) -> Minimiser:
        velocity = self._solver.solve(self.functional.load(targets))
        return Minimiser(velocity, velocity, self._epsilon)
