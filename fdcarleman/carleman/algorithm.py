"""The contraction map of section 4, which Algorithm 1 iterates, and the measures of its section 5.

Step 1 of the algorithm, the projection of the readings, is `cauchy.py`. Step 2 is the settings, and the loop of steps
4 to 6 is `Iteration.picard`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.carleman.cauchy import CauchyData
from fdcarleman.carleman.functional import Targets, VelocityFunctional
from fdcarleman.carleman.pressure import PressureStep
from fdcarleman.carleman.quadratic import QuadraticTerms
from fdcarleman.carleman.residuals import RESIDUALS
from fdcarleman.carleman.weight import chosen_weight
from fdcarleman.observe.time_space import in_time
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
    #: Of shape (nodes, N + 1).
    pressure: np.ndarray
    #: The source of the pressure's equation.
    G: np.ndarray
    #: What the next velocity is to match.
    targets: Targets


class CarlemanPicard:
    """This is the map T_{λ,ε}. `Q` discounts an unknown force, and one factorisation serves every step."""

    @PETSc.Log.EventDecorator("fdc_setup")
    def __init__(
        self, experiment: Experiment, settings: Settings, cauchy: CauchyData, Q: np.ndarray, options: SolverOptions
    ) -> None:
        self.cauchy, self.time, self.force = cauchy, cauchy.time, experiment.force(settings.degree)
        wall, degree = experiment.sensors.wall, settings.degree
        # The matrix alone has at least this many entries, so a hopeless size is refused before any assembly.
        require_memory(wall.mesh.comm, 24 * self.time.size**2 * nodes(wall, degree) * degree**wall.dimension, degree)
        self.spaces = spaces = Spaces(wall.mesh, degree)
        self.square = RESIDUALS[settings.residual](spaces, chosen_weight(experiment, settings, spaces, options))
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
        assert settings.epsilon is not None  # the plan has chosen it
        self.J = VelocityFunctional(spaces, self.time, self.square, Q, data, walls.nodes, settings.epsilon)
        self._solve = self.J.operator.factorised(options)

    @PETSc.Log.EventDecorator("fdc_picard_step")
    def step(self, iterate: Iterate) -> Iterate:
        """Take step 5, (U, P) ↦ T(U, P)."""
        return self.at(self.minimiser(iterate.targets))

    def minimiser(self, targets: Targets) -> np.ndarray:
        """Return the W that minimises J."""
        return self._solve(self.J.load(targets))

    def at(self, velocity: np.ndarray) -> Iterate:
        """Freeze the nonlinear terms of (3.13) at a velocity, and find the P that minimises ∫ w |ΔP − G|²."""
        (C, G), one, measured = self.quadratic_terms(velocity), self.time.basis.one, self.cauchy.coefficients
        if self.force is not None:
            C -= self.spaces.broken_values(self.force)[:, None] * one[:, None]
            G += np.outer(self.spaces.divergence(self.force), one)
        P = self.pressure_step.solve(G, measured["p"], measured["dp_dn"])
        return Iterate(velocity, P, G, Targets(C + self.spaces.gradient(P), self._readings, self._lifting))

    @PETSc.Log.EventDecorator("fdc_history")
    def measure(self, old: Iterate, new: Iterate) -> dict[str, float]:
        """Return the relative changes (5.4), and the relative residuals (5.5) and (5.6) of the reduced system."""
        spaces, S = self.spaces, self.time.basis.S
        SV = S @ self.time.vectors

        def change(before: np.ndarray, after: np.ndarray) -> float:
            return share(spaces.norm(after - before), spaces.norm(after))

        def residual(left: np.ndarray, right: np.ndarray) -> float:
            return share(spaces.load_norm(left - right), spaces.load_norm(left) + spaces.load_norm(right))

        return {
            "relU": change(old.velocity, new.velocity),
            "relP": change(old.pressure, new.pressure),
            "ResU": residual(
                in_time(SV, multiply(spaces.laplacian, new.velocity)),
                in_time(S @ SV, multiply(spaces.mass, new.velocity))
                + in_time(S, multiply(spaces.source_mass, new.targets.source)),
            ),
            "ResP": residual(
                in_time(S, multiply(spaces.laplacian, new.pressure)),
                in_time(S, multiply(spaces.source_mass, new.G)),
            ),
        }
