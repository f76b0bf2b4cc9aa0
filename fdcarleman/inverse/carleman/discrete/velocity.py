"""The velocity step: least squares for ΔW − SW = s with weak Cauchy data. All components share one operator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.discrete.block_solver import BlockSolver
from fdcarleman.inverse.carleman.discrete.kronecker import KroneckerSum, Term
from fdcarleman.inverse.carleman.discrete.residuals import ResidualSquare
from fdcarleman.inverse.carleman.functional import wall_term
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.mesh.wall.sensors import Sensors, Trace
from fdcarleman.observe.time_space import in_time
from fdcarleman.runtime.arrays import dot, total
from fdcarleman.runtime.matrices import from_owned_rows, matrix, transposed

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
    #: W at each set of probes. Those that are left out are zero.
    probes: Sequence[np.ndarray] = ()

    @property
    def readings(self) -> list[np.ndarray]:
        return [self.du_dn, *self.probes]

    def __sub__(self, other: Targets) -> Targets:
        """Less another's source and readings."""
        probes = [own - others for own, others in zip_longest(self.probes, other.probes, fillvalue=np.zeros(1))]
        return Targets(self.source - other.source, self.du_dn - other.du_dn, self.lifting, probes)


class DataTerm(NamedTuple):
    """Σ_s sensor_weights[s] · r_sᵀ time_weights r_s, where r is what the trace of W leaves of the readings."""

    trace: Trace
    sensor_weights: np.ndarray
    time_weights: np.ndarray

    def weighted(self, readings: np.ndarray) -> np.ndarray:
        return (self.sensor_weights * in_time(self.time_weights, readings).T).T

    def energy(self, readings: np.ndarray) -> float:
        return float(np.vdot(readings, self.weighted(readings)))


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
        shear, gamma = sensors.normal_derivatives(spaces.continuous), data_weight
        self.shear = DataTerm(shear, gamma * weighting.by_sensor["du_dn"], weighting.time_matrix)
        self.probes = [
            DataTerm(one.observation.trace(spaces.continuous), gamma * one.by_probe, one.time_matrix)
            for one in weighting.probes
        ]
        self.data_terms = [self.shear, *self.probes]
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
                *((from_owned_rows(trace.gram(weights), comm), time) for trace, weights, time in self.data_terms),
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
        of_data = np.zeros_like(inside)
        for k, term in enumerate(self.data_terms):
            given = [i for i, t in enumerate(targets) if k < len(t.readings)]
            readings = [targets[i].readings[k] for i in given]
            of_data[np.ix_(given, given)] += paired(readings, map(term.weighted, readings))
        return total(self.spaces.comm, inside) + of_data

    @PETSc.Log.EventDecorator("fdc_velocity_load")
    def load(self, targets: Targets) -> np.ndarray:
        load = self.residual.laplacian_source(in_time(self._V.T @ self.Q, targets.source))
        load -= self.residual.value_source(in_time(self._SV.T @ self.Q, targets.source))
        for term, readings in zip(self.data_terms, targets.readings, strict=False):
            load += term.trace.load(term.weighted(readings))
        return load if targets.lifting is None else load + self._anchors.apply(targets.lifting)

    def space_loads(self, sources: np.ndarray, readings: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The parts of `load` in space, for targets that are each a field times a function of time."""
        pairs = zip(self.data_terms, readings, strict=True)
        of_data = (term.trace.load((term.sensor_weights * values.T).T) for term, values in pairs)
        return [self.residual.laplacian_source(sources), self.residual.value_source(sources), *of_data]

    def time_loads(self, sources: np.ndarray, readings: Sequence[np.ndarray]) -> np.ndarray:
        """The same parts in time."""
        of_data = (term.time_weights @ values for term, values in zip(self.data_terms, readings, strict=True))
        return np.stack([self._V.T @ self.Q @ sources, -self._SV.T @ self.Q @ sources, *of_data])

    def constant(self, targets: Targets) -> float:
        value = self.source_energy(targets.source) + sum(map(DataTerm.energy, self.data_terms, targets.readings))
        if targets.lifting is not None:
            value += dot(self.spaces.comm, targets.lifting, self._anchors.apply(targets.lifting))
        return value

    def source_energy(self, source: np.ndarray) -> float:
        return dot(self.spaces.comm, in_time(self.Q, source), self.residual.source_source(source))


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
