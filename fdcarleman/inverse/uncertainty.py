"""Standard deviations of the initial state, from perturbed solves on the same factorisation."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.picard import Iterate, PicardMap
from fdcarleman.inverse.prior import Prior
from fdcarleman.inverse.velocity import Targets
from fdcarleman.runtime.arrays import multiply

SAMPLES = 24
# The prior was itself fitted to these data, which makes its posterior too narrow.
POSTERIOR_MARGIN = 1.3
# No data can size the hidden part of a force. Its flow and pressure are assumed, as multiples of the visible part's.
HIDDEN_FLOW, HIDDEN_PRESSURE = 2.3, 0.35
# Hidden forces are drawn as sums of waves, of about this wave number in units of 1/L.
FORCE_WAVES, FORCE_WAVE_NUMBER = 40, 3.0

Errors = tuple[np.ndarray, np.ndarray]


@PETSc.Log.EventDecorator("fdc_uncertainty")
def standard_deviations(picard: PicardMap, iterate: Iterate, prior: Prior) -> Errors:
    """Dimensionless nodal values for the velocity and the pressure, linearised about the result."""
    rng, time = np.random.default_rng(0), picard.operators.time
    scale = POSTERIOR_MARGIN * np.sqrt(max(picard.functional(iterate, prior), 0) / picard.data_count)
    sources = [[_posterior(picard, prior, scale, rng) for _ in range(SAMPLES)]]
    if picard.force is None:
        sources.append(_hidden_forces(picard, iterate, prior, rng))
    velocity_variance, pressure_variance = np.zeros_like(iterate.velocity[:, 0]), np.zeros(len(iterate.velocity))
    for samples in sources:
        for velocity, pressure in samples:
            velocity_variance += np.einsum("k,nkd->nd", time.start, velocity) ** 2 / SAMPLES
            pressure_variance += ((pressure + picard.linearised(iterate, velocity)[1]) @ time.basis(0.0)) ** 2 / SAMPLES
    return np.sqrt(velocity_variance), np.sqrt(pressure_variance)


def _posterior(picard: PicardMap, prior: Prior, scale: float, rng: np.random.Generator) -> Errors:
    """One error that the noise, the misfit and the prior on the modes together allow."""
    ops = picard.operators
    assert ops.modes is not None and ops.priors is not None
    amplitudes = scale * ops.priors.sample(prior, rng)
    noise = picard.wall.noise("p", rng), picard.wall.noise("dp_dn", rng)
    no_source = ops.spaces.broken_values(np.zeros((ops.spaces.size, ops.time.basis.N + 1)))
    pressure = ops.pressure.solve(no_source, *noise)
    return picard.velocity(-ops.modes.response(amplitudes), amplitudes), pressure


def _hidden_forces(picard: PicardMap, iterate: Iterate, prior: Prior, rng: np.random.Generator) -> list[Errors]:
    """The errors that random steady forces leave, sized by the force that the data do show."""
    ops = picard.operators
    spaces, one = ops.spaces, ops.time.basis.one
    errors = []
    for _ in range(SAMPLES):
        waves = FORCE_WAVE_NUMBER * rng.normal(size=(spaces.dimension, FORCE_WAVES))
        phases = rng.uniform(0, 2 * np.pi, FORCE_WAVES)
        force = np.cos(spaces.positions @ waves + phases) @ rng.normal(size=(FORCE_WAVES, spaces.dimension))
        # By linearity, the error on a flow with this force is the answer to no data and the force as a source.
        pressure = ops.pressure.solve(-np.outer(np.einsum("nii->n", spaces.gradient(force)), one))
        source = spaces.broken_values(force)[:, None] * one[:, None] + spaces.gradient(pressure)
        parts = picard.minimise(Targets(source, np.zeros_like(picard.wall.du_dn)), prior)[:2]
        errors.append((picard.velocity(*parts), pressure))

    flow, pressure = ops.stokes.solve(multiply(spaces.mass, picard.body_force(iterate))[..., None])
    wanted = HIDDEN_FLOW * spaces.norm(flow), HIDDEN_PRESSURE * spaces.norm(pressure)
    # Both errors are steady, so their norms over the window are those at one time, times that of the constant 1.
    drawn = np.sqrt(np.mean([[spaces.norm(part) ** 2 for part in error] for error in errors], axis=0) / (one @ one))
    sizes = wanted / drawn
    return [(sizes[0] * velocity, sizes[1] * pressure) for velocity, pressure in errors]
