"""The posterior of the default method's flow, from perturbed solves on the same factorisation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.modes import SLOW_MODES
from fdcarleman.flow.saddle import SaddleSystem
from fdcarleman.flow.stepping import State
from fdcarleman.inference.posterior import SAMPLES, Posterior
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.prior.step import EnrichedStep
from fdcarleman.observe.spans import COURSE_SPANS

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
) -> Iterator[tuple[float, Posterior]]:
    """Linearised about the iterate, whose prior `step` has.

    `root` is that of the amplitudes' covariance, `from_parameters` has the velocity's change for each independent error
    of the parameters, and `force` is what the data show of an unknown force.
    """
    rng, time, spaces, modes = np.random.default_rng(0), algorithm.time, algorithm.spaces, step.modes

    # Closer at the start, where the deviations change fastest.
    instants = time.basis.T * np.linspace(0, 1, COURSE_SPANS) ** 3

    def at_instants(velocity: np.ndarray, pressure: np.ndarray) -> State:
        return State(np.einsum("tk,nkd->tnd", time(instants), velocity), time.basis(instants) @ pressure.T)

    def error(velocity: np.ndarray, pressure: np.ndarray | float = 0.0) -> State:
        convective = algorithm.pressure_step.solve(2 * algorithm.quadratic_terms(iterate.velocity, velocity)[1])
        return at_instants(velocity, pressure + convective)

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
    means, hidden = at_instants(iterate.velocity, iterate.pressure), HIDDEN_FLOW * flow
    shapes, hidden = modes.shapes[..., :SLOW_MODES].copy(), _hidden_from_probes(algorithm, step, hidden, model_error)
    unseen = shapes, modes.rates, spaces.norm, model_error, hidden, held
    return (
        (float(t), Posterior(State(*mean), State(*errors)).with_unseen(*unseen))
        for t, mean, errors in zip(instants, zip(*means, strict=True), zip(*columns, strict=True), strict=True)
    )


def _hidden_from_probes(algorithm: CarlemanPicard, step: EnrichedStep, size: float, model_error: float) -> float:
    """Of the steady flow that a random force drives, with this L² norm, what the probes cannot see either."""
    shapes, rates = step.modes.shapes[..., :SLOW_MODES], step.modes.rates[:SLOW_MODES]
    sizes, precision = size / rates / np.linalg.norm(1 / rates), np.eye(len(rates))
    for one, term in zip(algorithm.probes, step.functional.probes, strict=True):
        variance = np.linalg.inv(one.information)[0, 0] * algorithm.time.start[0] ** 2
        rows = (term.trace.read(shapes) * sizes).reshape(-1, len(rates))
        precision += rows.T @ rows / (variance + model_error**2 * np.nanmean(one.observation.samples**2))
    return float(np.sqrt(sizes**2 @ np.linalg.inv(precision).diagonal()))
