"""The default method: the force is kept small, Stokes modes carry the initial state, and the data choose ε."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.modes import fastest_rate, slower_modes, stokes_modes
from fdcarleman.inference.parameters import Preference, with_gain
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.cauchy import CauchyData
from fdcarleman.inverse.carleman.discrete.kronecker import Term
from fdcarleman.inverse.carleman.iteration import Iteration
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.iterative.coupled import CoupledSolver
from fdcarleman.inverse.methods.base import Method
from fdcarleman.inverse.methods.fit import divergence, looks_miscalibrated
from fdcarleman.inverse.methods.plan import MODERATE, STRONG, WEAK, Plan
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.prior.calibration import KINDS, calibrated, column_count
from fdcarleman.inverse.prior.deviations import sampled_posterior
from fdcarleman.inverse.prior.elimination import Elimination
from fdcarleman.inverse.prior.enrichment import Enrichment, ObservedModes
from fdcarleman.inverse.prior.sensitivity import parameter_columns
from fdcarleman.inverse.prior.step import EnrichedStep, enriched
from fdcarleman.inverse.prior.weighting import NoiseWeighting
from fdcarleman.inverse.resolution import Need, Resolution, nodes
from fdcarleman.inverse.settings import BUILT_IN_WEIGHT
from fdcarleman.inverse.walls import least_squares_walls
from fdcarleman.observe.model_error import MODEL_ERROR, ModelError
from fdcarleman.runtime import memory
from fdcarleman.runtime.arrays import multiply, share, total
from fdcarleman.runtime.log import log

# The modes carry the fine scales, so the finite elements need fewer nodes than in the paper's method.
NEEDS = {"interior-penalty": Need(19.0, range(5, 9)), "projected": Need(12.0, range(3, 6))}
# By dimension: each mode costs a solve, so there are no more than these.
MOST_MODES = {2: 500, 3: 1200}
# A mode needs this many nodes to be resolved.
NODES_A_MODE = {2: 3, 3: 6}
# On a shorter window than this the fast decays are much of what the wall shows, so a weak flow needs more too.
SHORT_WINDOW = 0.1
# γ for a very weak flow. A strong one must keep closer to the equations, or convection is mistaken for misfit.
DATA_WEIGHT = 10.0
# λ of the weight that holds the equations most firmly where the readings enter. A strong flow gets none: its
# iteration converges only if the equations are held as firmly inside.
WALL_LAMBDA = 1.0
# Holds the start of the finite-element part at the wall's own Stokes flow, so that the modes carry the rest.
START_WEIGHT = 1e-2
# The iterative step's time goes into reading its arrays. A byte of them costs as much as this many dense operations.
OPERATIONS_A_BYTE = 5000
ADVICE = (
    "check the viscosity and the units, or start the window later, when the flow has slowed; "
    "a larger epsilon gives a smoother flow that may converge"
)


def force_prior_plan(given: Mapping[str, Any], experiment: Experiment, rough: bool = False) -> Plan:
    """A `rough` one spends no more on a strong flow than on a weak one."""
    readings, wall, shear = experiment.readings, experiment.sensors.wall, experiment.readings.peak_shear
    regime = next(regime for regime in (WEAK, MODERATE, STRONG) if shear <= regime.shear)
    if regime is WEAK and readings.times[-1] < SHORT_WINDOW:
        regime = MODERATE
    strength, regime = 0.0 if regime is STRONG else WALL_LAMBDA, WEAK if rough else regime
    resolution = Resolution.choose(given, experiment.sensors, NEEDS, regime.refinement)
    wanted = slower_modes(wall.volume, wall.dimension, regime.fastest_mode)
    resolved = nodes(wall, resolution.mode_degree) / NODES_A_MODE[wall.dimension]
    modes = min(wanted, MOST_MODES[wall.dimension], resolved)
    defaults: dict[str, Any] = {"data_weight": DATA_WEIGHT / (1 + shear / WEAK.shear), "modes": max(round(modes), 1)}
    if given.get("carleman_form") == "wall" or not given.keys() & {*BUILT_IN_WEIGHT, "carleman_weight"}:
        defaults |= {"carleman_form": "wall", "carleman_lambda": strength}
    if rough:
        defaults["tolerance"] = MODEL_ERROR
    return Plan.of(given, defaults, experiment, resolution, regime)


class ForcePriorMethod(Method):
    @PETSc.Log.EventDecorator("fdc_setup")
    def __init__(
        self, experiment: Experiment, given: Mapping[str, Any], options: SolverOptions, rough: bool = False
    ) -> None:
        plan, sensors, self._rough = force_prior_plan(given, experiment, rough), experiment.sensors, rough
        settings, resolution = plan.settings, plan.resolution
        fastest = fastest_rate(sensors.wall.volume, sensors.wall.dimension, settings.modes)
        weighting = NoiseWeighting(
            experiment.readings,
            sensors,
            settings.N,
            plan.time_tolerance,
            settings.time_vectors,
            ModelError(resolution.coarseness, resolution.wall_error, fastest),
            resolution.coarseness**-2,  # the modes' dp_dn is their least accurate reading
            experiment.probes,
        )
        super().__init__(experiment, plan, weighting, options)
        # Found first, so that a second Stokes factorisation is gone before the large one is made.
        self._modes = Enrichment(self._observed_modes(), weighting, self._pressure_step, self._functional)
        if self._iterative:
            log(sensors.comm, "the velocity step is solved iteratively, without its matrix")
        kind = CoupledSolver if self._iterative else Elimination
        self._solver = kind(self._functional, self._modes, settings, options)

    def solve(self, experiment: Experiment, cauchy: CauchyData, guess: Any) -> Estimate:
        count = int(np.count_nonzero(cauchy.shares["du_dn"])) * cauchy.du_dn[0].size
        count += sum(one.count for one in self.weighting.probes)
        step = EnrichedStep(self._functional, self._modes, self._solver, count, self.prior)
        estimate, iteration = self._minimise(experiment, cauchy, step, guess)
        if self._rough or not (looks_miscalibrated(estimate) and self._can_calibrate(experiment)):
            return estimate
        found = calibrated(iteration.algorithm, step, iteration.best, experiment, self._settings)
        if found is None:
            return estimate
        log(self._spaces.comm, "the channels' gains, places or offsets differ, so solving again with those")
        step, sizes = found
        self.prior = step.prior
        again = self._minimise(experiment, cauchy, step, guess)[0]
        if again.fit is None:
            return estimate
        return replace(again, fit=replace(again.fit, calibration=sizes), history=estimate.history + again.history)

    def _can_calibrate(self, experiment: Experiment) -> bool:
        """Each column costs as much as a mode, on the factorisation."""
        if len(experiment.stated_calibration(self._settings)) == KINDS:
            return False
        count, spaces = column_count(experiment.sensors), self._spaces
        needed = 8 * (count + self._settings.modes) * spaces.continuous.dim() * self._time.size * spaces.dimension
        return not self._iterative and count <= max(MOST_MODES.values()) and memory.fits(spaces.comm, needed)

    def _minimise(
        self, experiment: Experiment, cauchy: CauchyData, step: EnrichedStep, guess: Any
    ) -> tuple[Estimate, Iteration]:
        earlier, count = len(self._solver.iterations), step.data_count
        iteration = self._iteration(experiment, cauchy, step, guess)
        converged = iteration.picard(self._settings.tolerance, is_patient=False) or self._mix(iteration, step)
        step.prior = enriched(iteration.best.minimiser).prior
        estimate = self._estimate(experiment, iteration, converged, ADVICE)

        algorithm, best, stokes = iteration.algorithm, iteration.best, self._walls.stokes
        step.prior = prior = enriched(best.minimiser).prior
        estimate.pressure = best.pressure - step.modes.pressure(enriched(best.minimiser).amplitudes, of_modes=False)
        estimate.settings |= {"epsilon": prior.epsilon, "prior_order": prior.order, "prior_rate": prior.rate}
        estimate.settings["mode_degree"] = self._plan.resolution.mode_degree
        estimate.settings["velocity_iterations"] = self._solver.iterations[earlier:]
        if (fit := estimate.fit) is None or self._rough:
            return estimate, iteration

        self.prior, parameters = prior, experiment.parameters(self._settings)
        products, responses = parameter_columns(algorithm, step, best, parameters, experiment.readings.from_stress)
        factors = np.array([estimate.factors[parameter.name] for parameter in parameters])
        estimate.preference = Preference.of(parameters, factors, products, count)
        root = step.solver.dense.posterior_root(prior, max(products[0, 0], 0), count)
        left, allowed = divergence(
            algorithm, best.velocity, estimate.velocity, self._plan.resolution.coarseness, fit.from_noise
        )
        uncertainty = float(
            share(np.linalg.norm(root[: len(step.modes.rates)]), self._spaces.norm(estimate.initial_velocity))
        )
        estimate.fit = replace(fit, divergence=left, divergence_allowed=allowed, uncertainty=uncertainty)
        errors = root, responses @ estimate.preference.root
        estimate.posterior = partial(
            sampled_posterior,
            algorithm,
            step,
            best,
            *errors,
            stokes,
            estimate.force,
            with_gain(estimate.model_error, estimate.factors),
        )
        return estimate, iteration

    def _first_iterate(self, experiment: Experiment, algorithm: CarlemanPicard, velocity: np.ndarray) -> Iterate:
        """The gravity that was taken off may hold some of the flow's own pressure. A trial step's force shows that."""
        if experiment.readings.gravity.any():
            force = self._needed_force(algorithm, algorithm.step(algorithm.start(np.zeros_like(velocity))))
            integral = total(self._spaces.comm, multiply(self._spaces.mass, force).sum(axis=0))
            algorithm.uniform_force = integral / experiment.sensors.wall.volume
        return algorithm.start(velocity)

    def _returned(self, velocity: np.ndarray) -> np.ndarray:
        return self._walls.stokes.solenoidal(velocity.swapaxes(1, 2)).swapaxes(1, 2)

    def _mix(self, iteration: Iteration, step: EnrichedStep) -> bool:
        """Convection distorts the choice of the prior, so that is made again near the fixed point."""
        step.prior = enriched(iteration.best.minimiser).prior
        is_near = iteration.anderson(MODEL_ERROR, self._options("anderson"))
        if self._rough or not is_near:
            return is_near
        step.prior = self.prior
        step.prior = step.minimise(iteration.best.targets).prior
        return iteration.anderson(self._settings.tolerance, self._options("anderson"))

    def _observed_modes(self) -> ObservedModes:
        degree = self._plan.resolution.mode_degree
        stokes = (
            self._walls
            if degree == self._settings.degree
            else least_squares_walls(self.experiment, degree, self._options)
        ).stokes
        return ObservedModes.of(
            stokes_modes(stokes, self._settings.modes), stokes.spaces, self.experiment.sensors, self._spaces
        )

    def _plan_solver(self, size: memory.Size) -> float:
        """The step is factorised if that fits and is quicker, or if the user has said how to solve it."""
        direct, comm = super()._plan_solver(size), self.experiment.sensors.comm
        iterative = memory.iterative_bytes(size, comm.size)
        if self._options.chooses_velocity_solver or iterative > direct:
            self._iterative = self._options("velocity").get("mat_type") == "matfree"
        else:
            slower = memory.direct_operations(size) > OPERATIONS_A_BYTE * iterative
            self._iterative = slower or not memory.fits(comm, direct)
        return iterative if self._iterative else direct

    def _force_filter(self) -> np.ndarray:
        return self._time.without_steady(self._settings.force_weight)

    def _regulariser(self) -> list[Term]:
        return [(self._spaces.h1, START_WEIGHT * np.outer(self._time.start, self._time.start))]
