"""What the two methods share: the operators of Algorithm 1, which are assembled once for any number of data sets."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inference.evidence import Prior
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.cauchy import CauchyData
from fdcarleman.inverse.carleman.discrete.kronecker import Term
from fdcarleman.inverse.carleman.discrete.pressure import PressureStep
from fdcarleman.inverse.carleman.discrete.residuals import RESIDUALS
from fdcarleman.inverse.carleman.discrete.velocity import VelocityFunctional, VelocityStep
from fdcarleman.inverse.carleman.discrete.weight import given_weight, radial_weight, weight_by_depth
from fdcarleman.inverse.carleman.iteration import Iteration
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.methods.fit import fit_of, shear_is_reversed, with_probes
from fdcarleman.inverse.methods.plan import Plan
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.resolution import nodes
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.inverse.walls import least_squares_walls
from fdcarleman.observe.model_error import ModelError
from fdcarleman.runtime import memory
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import LinearSolver


class Method(ABC):
    """A method says how J is weighted and regularised, over what it is minimised, and how the steps are run."""

    #: What the method chose for its first data set, and keeps for further ones.
    prior: Prior | None = None

    def __init__(self, experiment: Experiment, plan: Plan, weighting: Weighting, options: SolverOptions) -> None:
        self.experiment, self.weighting = experiment, weighting
        self._plan, self._settings, self._options, self._time = plan, plan.settings, options, weighting.time
        settings, sensors, wall = plan.settings, experiment.sensors, experiment.sensors.wall
        log(
            sensors.comm,
            f"{settings.method} method, {settings.residual} residual ({plan.resolution.reason}), "
            f"degree {settings.degree}, {self._time.size} time vectors",
        )
        # Every node is coupled to those of its own cell at least.
        count = nodes(wall, settings.degree)
        self._require_memory(count, *[count * (settings.degree + 1) ** wall.dimension] * 2)

        with PETSc.Log.Event("fdc_forms"):
            self._spaces = Spaces(wall.mesh, settings.degree)
            residual = RESIDUALS[settings.residual](self._spaces, self._carleman_weight())
        known_force = experiment.problem.force is not None
        steady = None if known_force else self._time.steady
        self._pressure_step = PressureStep(self._spaces, residual, sensors, weighting, steady, options("pressure"))
        self._require_memory(self._spaces.continuous.dim(), *self._pressure_step.entries())

        self._walls = least_squares_walls(experiment, settings.degree, options)
        Q = np.eye(settings.N + 1) if known_force else self._force_filter()
        self._functional = VelocityFunctional(
            self._spaces,
            residual,
            sensors,
            weighting,
            Q,
            settings.data_weight,
            self._walls.prescribed,
            self._regulariser(),
        )

    @abstractmethod
    def solve(self, experiment: Experiment, cauchy: CauchyData, guess: Any) -> Estimate:
        """Run Algorithm 1 on this method's own experiment, or on a repetition of it."""

    @abstractmethod
    def _force_filter(self) -> np.ndarray:
        """The matrix Q, which removes an unknown steady force from the residual."""

    @abstractmethod
    def _regulariser(self) -> list[Term]: ...

    def _iteration(self, experiment: Experiment, cauchy: CauchyData, step: VelocityStep, guess: Any) -> Iteration:
        lifting, force = self._walls.lifting(self._time, cauchy.u), experiment.force(self._settings.degree)
        algorithm = CarlemanPicard(self._time, self._pressure_step, step, cauchy, lifting, force, self.weighting.probes)
        start = self._first_iterate(experiment, algorithm, self._start(experiment, guess))
        return Iteration(algorithm, start, self._settings.max_iterations)

    def _first_iterate(self, experiment: Experiment, algorithm: CarlemanPicard, velocity: np.ndarray) -> Iterate:
        return algorithm.start(velocity)

    def _returned(self, velocity: np.ndarray) -> np.ndarray:
        return velocity

    def _estimate(self, experiment: Experiment, iteration: Iteration, converged: bool, advice: str) -> Estimate:
        failure = None if converged or iteration.interrupted else iteration.give_up(advice)
        algorithm, best, resolution = iteration.algorithm, iteration.best, self._plan.resolution
        force = self._needed_force(algorithm, best) if algorithm.force is None else algorithm.force
        settings = self._plan.report() | {
            "time_vectors": self._time.size,
            "memory_estimate_gb": round(self._memory / 1e9, 2),
        }
        model_error = ModelError(resolution.coarseness, resolution.wall_error)
        fields = self._returned(best.velocity), best.pressure, force
        estimate = Estimate(
            experiment,
            self._time,
            *fields,
            iteration.history,
            settings,
            experiment.factors,
            float(model_error.share()),
            failure=failure,
        )
        if converged:
            estimate.fit = with_probes(fit_of(algorithm, best, model_error), algorithm, estimate.velocity)
        elif not failure:
            estimate.warnings.append(
                f"the iteration reached max_iterations with relU = {iteration.history[-1]['relU']:.1e}"
            )
        if failure or (estimate.fit and estimate.fit.contradictions):
            estimate.reversed_shear = shear_is_reversed(algorithm)
        estimate.warnings += resolution.warnings
        return estimate

    def _carleman_weight(self) -> Any:
        settings, spaces = self._settings, self._spaces
        if settings.carleman_weight is not None:
            return given_weight(settings.carleman_weight, self.experiment.problem.mesh, spaces.continuous)
        if settings.carleman_form == "wall":
            return weight_by_depth(spaces, settings.carleman_lambda, self._options("depth"))
        centre = self.experiment.scales.positions(np.array(settings.carleman_centre))
        return radial_weight(
            spaces.mesh, settings.carleman_form, settings.carleman_lambda, settings.carleman_beta, centre
        )

    def _start(self, experiment: Experiment, guess: Any) -> np.ndarray:
        time, spaces, scales = self._time, self._spaces, experiment.scales
        start = np.zeros((spaces.size, time.size, spaces.dimension))
        if isinstance(guess, Reconstruction):
            first, last = guess.window
            for t, weight in zip(*time.basis.quadrature(), strict=True):
                velocity = experiment.nodal(
                    "initial_guess", guess.velocity(min(first + t * scales.time, last)), spaces.degree
                )
                start += weight * time(t)[:, None] * velocity[:, None]
        elif guess is not None:
            start[:, 0] = np.linalg.norm(time.basis.one) * experiment.nodal("initial_guess", guess, spaces.degree)
        return start / scales.speed

    def _needed_force(self, algorithm: CarlemanPicard, iterate: Iterate) -> np.ndarray:
        """The steady part of ∂W/∂t + s − ΔW, as a continuous field."""
        spaces, time, W = self._spaces, self._time, iterate.minimiser.finite_element_part
        source = algorithm.velocity_step.remaining(iterate.targets, iterate.minimiser).source
        moments = multiply(spaces.source_mass, np.einsum("k,nkd->nd", time.steady, source))
        moments += multiply(spaces.mass, np.einsum("k,nkd->nd", time.steady @ time.basis.S @ time.vectors, W))
        moments -= multiply(spaces.laplacian, W[:, 0])
        return self._mass_solver.solve(moments) / np.linalg.norm(time.basis.one) + algorithm.uniform_force

    @cached_property
    def _mass_solver(self) -> LinearSolver:
        return LinearSolver(self._spaces.mass, self._options("mass"))

    def _require_memory(self, count: float, entries: float, factor_entries: float) -> None:
        settings, d = self._settings, self.experiment.sensors.wall.dimension
        broken = count * np.prod(
            1 + np.arange(1, d + 1) / settings.degree
        )  # on simplices; a little fewer on quadrilaterals
        source = float(broken * (settings.N + 1) * d)
        size = memory.Size(count, self._time.size, d * settings.modes, entries, factor_entries, source)
        self._memory = self._plan_solver(size)
        memory.require_memory(self.experiment.sensors.comm, self._memory, settings.degree)

    def _plan_solver(self, size: memory.Size) -> float:
        """Choose how a velocity step of this size is solved, and return the bytes that it will need."""
        return memory.direct_bytes(size, self._options.out_of_core)
