"""Standard deviations of the initial state, from perturbed solves on the same factorisation."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from .picard import Iterate, PicardMap
from .prior import Prior
from .velocity import Targets

SAMPLES = 24
# The forces that the data cannot see are drawn as waves with about this wave number, in units of 1/L.
FORCE_WAVE_NUMBER = 3.0
FORCE_WAVES = 40


@PETSc.Log.EventDecorator("fdc_uncertainty")
def standard_deviations(picard: PicardMap, iterate: Iterate, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Dimensionless nodal values for the velocity and the pressure, linearised about the result."""
    rng = np.random.default_rng(0)
    variance = max(picard.functional(iterate, prior), 0) / picard.data_count
    parts = [_root_mean_square([_posterior(picard, iterate, prior, variance, rng) for _ in range(SAMPLES)])]
    if picard.force is None:
        parts.append(_unseen_force(picard, iterate, prior, rng))
    velocity, pressure = (np.sqrt(sum(part[i] ** 2 for part in parts)) for i in range(2))
    return velocity, pressure


def _posterior(
    picard: PicardMap, iterate: Iterate, prior: Prior, variance: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One error that the noise, the misfit and the prior on the modes together allow."""
    ops = picard.operators
    assert ops.modes is not None and ops.priors is not None
    amplitudes = np.sqrt(variance) * ops.priors.sample(prior, rng)
    velocity = picard.velocity(-ops.modes.response(amplitudes), amplitudes)
    noise = picard.wall.noise("p", rng), picard.wall.noise("dp_dn", rng)
    pressure = ops.pressure.solve(np.zeros_like(iterate.pressure_source), *noise)
    pressure += picard.linearised(iterate, velocity)[1] + ops.modes.unseen_pressure(amplitudes)
    return np.einsum("k,nkd->nd", ops.time.start, velocity), pressure @ ops.time.basis(0.0)


def _unseen_force(
    picard: PicardMap, iterate: Iterate, prior: Prior, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The errors that random steady forces leave, at the size that makes their visible part match the estimate's."""
    ops = picard.operators
    spaces, one = ops.spaces, ops.time.basis.one
    errors, seen = [], []
    for _ in range(SAMPLES):
        force = _random_force(picard, rng)
        # By linearity, the error on a flow with this force is the answer to no data and the force as a source.
        divergence = np.outer(np.einsum("nii->n", spaces.gradient(force)), one)
        pressure = ops.pressure.solve(-divergence)
        source = spaces.broken_values(force)[:, None] * one[:, None] + spaces.gradient(pressure)
        targets = Targets(source, np.zeros_like(picard.wall.du_dn))
        remainder, amplitudes, _ = picard.minimise(targets, prior)
        velocity = picard.velocity(remainder, amplitudes)
        errors.append((np.einsum("k,nkd->nd", ops.time.start, velocity), pressure @ ops.time.basis(0.0)))
        seen.append(spaces.norm(picard.steady_residual(remainder, targets - ops.modes.targets(amplitudes))))
    size = spaces.norm(picard.body_force(iterate)) / np.sqrt(np.mean(np.square(seen)))
    velocity, pressure = _root_mean_square(errors)
    return size * velocity, size * pressure


def _random_force(picard: PicardMap, rng: np.random.Generator) -> np.ndarray:
    spaces = picard.operators.spaces
    waves = FORCE_WAVE_NUMBER * rng.normal(size=(spaces.dimension, FORCE_WAVES))
    phases = rng.uniform(0, 2 * np.pi, FORCE_WAVES)
    return np.cos(spaces.positions @ waves + phases) @ rng.normal(size=(FORCE_WAVES, spaces.dimension))


def _root_mean_square(samples: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    velocity, pressure = (np.sqrt(np.mean(np.square(part), axis=0)) for part in zip(*samples, strict=True))
    return velocity, pressure
