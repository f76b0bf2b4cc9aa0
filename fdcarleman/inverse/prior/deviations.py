"""The posterior of the default method's initial state, from perturbed solves on the same factorisation."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.forward.saddle import SaddleSystem
from fdcarleman.forward.stepping import State
from fdcarleman.inference.posterior import Posterior
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.prior.step import EnrichedStep

# Enough for each deviation to within 15%.
SAMPLES = 24
# J takes the smallest force, and so has no posterior for it. The hidden flow is taken as this many times the visible.
HIDDEN_FLOW = 2.3


@PETSc.Log.EventDecorator("fdc_uncertainty")
def sampled_posterior(
    algorithm: CarlemanPicard,
    step: EnrichedStep,
    iterate: Iterate,
    root: np.ndarray,
    from_parameters: np.ndarray,
    stokes: SaddleSystem,
    force: np.ndarray,
    model_error: float,
) -> Posterior:
    """Linearised about the iterate, whose prior `step` has.

    `root` is that of the amplitudes' covariance, `from_parameters` has the velocity's change for each independent error
    of the parameters, and `force` is what the data show of an unknown force.
    """
    rng, time, spaces, modes = np.random.default_rng(0), algorithm.time, algorithm.spaces, step.modes

    def initial(velocity: np.ndarray, pressure: np.ndarray) -> State:
        return State(np.einsum("k,nkd->nd", time.start, velocity), pressure @ time.basis(0.0))

    def error(velocity: np.ndarray, pressure: np.ndarray | float = 0.0) -> State:
        convective = algorithm.pressure_step.solve(2 * algorithm.quadratic_terms(iterate.velocity, velocity)[1])
        return initial(velocity, pressure + convective)

    errors = [error(velocity) for velocity in np.moveaxis(from_parameters, -1, 0)]
    for _ in range(SAMPLES):
        amplitudes = root @ rng.normal(size=len(root)) / np.sqrt(SAMPLES)
        noise = algorithm.cauchy.noise("p", rng), algorithm.cauchy.noise("dp_dn", rng)
        pressure = algorithm.pressure_step.solve(np.zeros_like(iterate.G), *noise) / np.sqrt(SAMPLES)
        errors.append(
            error(modes.velocity(amplitudes) - step.solver.response(amplitudes), pressure + modes.pressure(amplitudes))
        )

    flow = held = 0.0
    if algorithm.force is None:
        velocity, pressure = stokes.solve(stokes.spaces.mass(force))
        flow, held = spaces.norm(velocity), spaces.norm(spaces.interpolated(pressure, spaces.degree - 1))
    columns = State(*(np.stack(field, axis=-1) for field in zip(*errors, strict=True)))
    posterior = Posterior(initial(iterate.velocity, iterate.pressure), columns)
    return posterior.with_unseen(modes.shapes, modes.rates, spaces.norm, model_error, HIDDEN_FLOW * flow, held)
