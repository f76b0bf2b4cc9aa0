"""The contraction map of section 4, which Algorithm 1 iterates, and the measures of its section 5.

Step 1 of the algorithm, the projection of the readings, is `cauchy.py`. Step 2 is the settings, and the loop of steps
4 to 6 is `Iteration.picard`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.carleman.cauchy import CauchyData, DataTerm
from fdcarleman.carleman.functional import Targets, VelocityFunctional
from fdcarleman.carleman.pressure import PressureStep
from fdcarleman.carleman.quadratic import QuadraticTerms
from fdcarleman.carleman.residuals import RESIDUALS
from fdcarleman.carleman.weight import chosen_weight
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.time_space import TimeSpace, in_time
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.resolution import nodes
from fdcarleman.problem.settings import Settings
from fdcarleman.problem.spaces import Spaces
from fdcarleman.problem.walls import Walls
from fdcarleman.runtime.arrays import multiply, share
from fdcarleman.runtime.memory import require_memory


class Iterate(NamedTuple):
    """This is a velocity, with all that follows from freezing the quadratic terms there."""

    #: Of shape (nodes, time vectors, d).
    velocity: np.ndarray
    #: What the next velocity is to match.
    targets: Targets
    #: Of shape (nodes, N + 1). A scalar equation has none.
    pressure: Any = None
    #: The source of the pressure's equation.
    G: Any = None


class ContractionMap(ABC):
    """This is the map T_{λ,ε} for ∂W/∂t = ΔW − s(W). An equation says in `at` what its source s is."""

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        scales: Scales,
        wall: Wall,
        time: TimeSpace,
        settings: Settings,
        options: SolverOptions,
    ) -> None:
        """The `mesh` is the user's, and the `wall` is that of the dimensionless one."""
        self.time, degree = time, settings.degree
        # The matrix alone has at least this many entries, so a hopeless size is refused before any assembly.
        require_memory(mesh.comm, 24 * time.size**2 * nodes(wall, degree) * degree**wall.dimension, degree)
        self.spaces = spaces = Spaces(wall.mesh, degree)
        self.square = RESIDUALS[settings.residual](spaces, chosen_weight(mesh, scales, settings, spaces, options))

    def factorise(
        self,
        Q: np.ndarray,
        data: Sequence[DataTerm],
        prescribed: np.ndarray,
        settings: Settings,
        options: SolverOptions,
    ) -> None:
        """Set up J. One factorisation serves every step."""
        assert settings.epsilon is not None  # the plan has chosen it
        self.J = VelocityFunctional(self.spaces, self.time, self.square, Q, data, prescribed, settings.epsilon)
        self._solve = self.J.operator.factorised(options)

    @abstractmethod
    def at(self, velocity: np.ndarray) -> Iterate:
        """Freeze the nonlinear terms at this W."""

    @PETSc.Log.EventDecorator("fdc_picard_step")
    def step(self, iterate: Iterate) -> Iterate:
        """Take step 5, (U, P) ↦ T(U, P)."""
        return self.at(self.minimiser(iterate.targets))

    def minimiser(self, targets: Targets) -> np.ndarray:
        """Return the W that minimises J."""
        return self._solve(self.J.load(targets))

    def measure(self, old: Iterate, new: Iterate) -> dict[str, float]:
        """Return the relative change (5.4), the relative residual (5.5) of the reduced system, and the step's J."""
        spaces, S = self.spaces, self.time.basis.S
        SV = S @ self.time.vectors
        return {
            "relU": self._change(old.velocity, new.velocity),
            "ResU": self._residual(
                in_time(SV, multiply(spaces.laplacian, new.velocity)),
                in_time(S @ SV, multiply(spaces.mass, new.velocity))
                + in_time(S, multiply(spaces.source_mass, new.targets.source)),
            ),
            "J": self.J(new.velocity, old.targets),
        }

    def _change(self, before: np.ndarray, after: np.ndarray) -> float:
        return share(self.spaces.norm(after - before), self.spaces.norm(after))

    def _residual(self, left: np.ndarray, right: np.ndarray) -> float:
        norm = self.spaces.load_norm
        return share(norm(left - right), norm(left) + norm(right))


class CarlemanPicard(ContractionMap):
    """This is the map for the Navier-Stokes equations. `Q` discounts an unknown force."""

    @PETSc.Log.EventDecorator("fdc_setup")
    def __init__(
        self, experiment: Experiment, settings: Settings, cauchy: CauchyData, Q: np.ndarray, options: SolverOptions
    ) -> None:
        super().__init__(
            experiment.problem.mesh, experiment.scales, experiment.sensors.wall, cauchy.time, settings, options
        )
        self.cauchy, self.force, spaces = cauchy, experiment.force(settings.degree), self.spaces
        self.quadratic_terms = QuadraticTerms(spaces, self.time)
        steady = self.time.steady if self.force is None else None
        self.pressure_step = PressureStep(
            spaces, self.square, experiment.sensors, cauchy.weights, steady, options("pressure")
        )
        # Each entry of the pressure's factor becomes a dense block in time, and MUMPS keeps a copy of the matrix too.
        entries, in_factor = self.pressure_step.entries()
        self.memory = self.time.size**2 * (24 * entries + (2 if options.out_of_core else 10) * in_factor)
        require_memory(spaces.comm, self.memory, settings.degree)

        walls, (t, weights) = Walls(experiment, settings.degree, options), self.time.basis.quadrature()
        self._lifting = np.zeros((spaces.size, self.time.size, spaces.dimension))
        if walls.speed:
            on_wall = np.einsum("q,qk,qnd->ndk", weights, self.time(t), [walls.at(instant) for instant in t])
            self._lifting = walls.stokes.driven_by_wall(on_wall).swapaxes(1, 2)
        data, self._readings = zip(*cauchy.velocity_terms(spaces.continuous, settings.data_weight), strict=True)
        self.factorise(Q, data, walls.nodes, settings, options)

    def at(self, velocity: np.ndarray) -> Iterate:
        """Freeze the nonlinear terms of (3.13) at a velocity, and find the P that minimises ∫ w |ΔP − G|²."""
        (C, G), one, measured = self.quadratic_terms(velocity), self.time.basis.one, self.cauchy.coefficients
        if self.force is not None:
            C -= self.spaces.broken_values(self.force)[:, None] * one[:, None]
            G += np.outer(self.spaces.divergence(self.force), one)
        P = self.pressure_step.solve(G, measured["p"], measured["dp_dn"])
        return Iterate(velocity, Targets(C + self.spaces.gradient(P), self._readings, self._lifting), P, G)

    @PETSc.Log.EventDecorator("fdc_history")
    def measure(self, old: Iterate, new: Iterate) -> dict[str, float]:
        """Add the pressure's relative change, and its relative residual (5.6)."""
        spaces, S = self.spaces, self.time.basis.S
        return super().measure(old, new) | {
            "relP": self._change(old.pressure, new.pressure),
            "ResP": self._residual(
                in_time(S, multiply(spaces.laplacian, new.pressure)), in_time(S, multiply(spaces.source_mass, new.G))
            ),
        }
