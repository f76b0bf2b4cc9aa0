"""The two uses of Algorithm 1: as the paper has it, and as the smoother's start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fdcarleman.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.carleman.cauchy import CauchyData
from fdcarleman.carleman.check import check
from fdcarleman.carleman.iteration import Iteration
from fdcarleman.carleman.plan import PAPER, START, planned
from fdcarleman.flow.frames import Frames
from fdcarleman.problem.estimate import Estimate
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import LinearSolver

# This brings SᵀS to about unit size on the slow decays.
FILTER_SCALE = 1e-4
OUTWEIGHED = (
    "where the Carleman weight is least, the regulariser outweighs the equations, so the flow there may be far too "
    "weak: lower carleman_lambda or epsilon"
)
TOO_ROUGH = "raise N, the degree or data_weight, weaken the Carleman weight, or let the smoother finish, as by default"
TOO_STRONG = (
    "The flow may be too strong for Carleman-Picard alone: use the default method and leave newton at 'auto'; check "
    "the viscosity and the units, or start the window later, when the flow has slowed"
)


def carleman_picard(
    experiment: Experiment, given: Mapping[str, Any], options: SolverOptions, guess: Frames | None
) -> Estimate:
    """Run Algorithm 1 from rest, or from a guess.

    The paper differentiates the force away, with Q = SᵀS, and iterates by plain Picard steps. The smoother's start
    keeps the force small instead, which holds on to the slow decays, and mixes the steps by Anderson's method.

    Raises:
        Unsupported: It lacks Cauchy data, or cannot impose a wall's condition.
    """
    is_paper, comm = given.get("method") == "paper", experiment.sensors.comm
    plan = planned(experiment, given, PAPER if is_paper else START)
    settings = plan.settings
    cauchy = CauchyData(experiment, plan.samples, settings, plan.time_tolerance)
    time, S = cauchy.time, cauchy.time.basis.S
    residual = f"{settings.residual} residual ({plan.reason})"
    log(comm, f"Carleman-Picard: {residual}, degree {settings.degree}, {time.size} time vectors")
    Q = FILTER_SCALE * S.T @ S if is_paper else time.without_steady(settings.force_weight)
    algorithm = CarlemanPicard(
        experiment, settings, cauchy, Q if experiment.problem.force is None else np.eye(len(S)), options
    )

    spaces, (t, weights) = algorithm.spaces, time.basis.quadrature()
    velocity = np.zeros((spaces.size, time.size, spaces.dimension))
    if guess:
        velocity += np.einsum("q,qk,qnd->nkd", weights, time(t), list(map(guess.with_degree(spaces.degree).at, t)))[
            ..., :-1
        ]

    def flow(iterate: Iterate) -> tuple[Frames, np.ndarray]:
        U, P = iterate.velocity, iterate.pressure
        force = _needed_force(algorithm, iterate, options) if algorithm.force is None else algorithm.force
        return Frames.of_expansion(spaces.mesh, spaces.degree, time.basis, time.vectors, U, P), force

    def watch(record: dict[str, Any], iterate: Iterate) -> None:
        if experiment.monitor:
            experiment.monitor(record, *flow(iterate))

    iteration = Iteration(algorithm, algorithm.at(velocity), settings, watch)
    iteration.picard() if is_paper else iteration.anderson(options("anderson"))

    history = iteration.history
    used = plan.report() | {"time_vectors": time.size, "memory_estimate_gb": round(algorithm.memory / 1e9, 2)}
    estimate = Estimate(experiment, *flow(iteration.best), history, used, warnings=plan.warnings)
    weights = algorithm.square.matrices["value", "value"].getDiagonal().array / spaces.mass_diagonal
    if is_paper and comm.allreduce(np.count_nonzero(FILTER_SCALE * weights < settings.epsilon)):
        estimate.warnings.append(OUTWEIGHED)
    if iteration.converged:
        if is_paper or not settings.newton:
            check(estimate, settings, options, "; ".join(cauchy.shortfall) or TOO_ROUGH)
    elif iteration.exhausted and history[-1]["relU"] == iteration.least_change:
        estimate.warnings.append(f"the iteration reached max_iterations with relU = {iteration.least_change:.1e}")
    else:
        estimate.failure = f"{iteration.failure}{''.join(f'; {text}' for text in cauchy.shortfall)}. {TOO_STRONG}"
    return estimate


def _needed_force(algorithm: CarlemanPicard, iterate: Iterate, options: SolverOptions) -> np.ndarray:
    """Return the steady part of ∂W/∂t + s − ΔW, as a continuous field."""
    spaces, time, W = algorithm.spaces, algorithm.time, iterate.velocity
    moments = multiply(spaces.source_mass, np.einsum("k,nkd->nd", time.steady, iterate.targets.source))
    moments += multiply(spaces.mass, np.einsum("k,nkd->nd", time.steady @ time.basis.S @ time.vectors, W))
    moments -= multiply(spaces.laplacian, W[:, 0])
    return LinearSolver(spaces.mass, options("mass")).solve(moments) / np.linalg.norm(time.basis.one)
