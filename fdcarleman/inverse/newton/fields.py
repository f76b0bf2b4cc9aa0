"""From the outcome of the search to an estimate: fields on the time basis, the force, the fit and the posterior."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.basis import LARGEST_ORDER, TimeBasis
from fdcarleman.forward.stepping import State
from fdcarleman.forward.tangents import ROUGH_LAG, Tangents
from fdcarleman.inference.parameters import with_gain
from fdcarleman.inference.posterior import INSTANTS, SAMPLES, Posterior
from fdcarleman.inference.unknowns import Force
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.pressure import unforced_pressure
from fdcarleman.inverse.newton.search import Outcome
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.observe.time_space import FULL_TOLERANCE, TimeSpace, in_time
from fdcarleman.runtime.arrays import columns, multiply, share, total
from fdcarleman.runtime.log import percent
from fdcarleman.runtime.options import LinearSolver

# An unknown force is assumed to hide as much flow as it is seen to drive. Taps alone see none, and there it is
# assumed to hide this share of the initial flow.
UNSEEN_FLOW = 0.1
# In a fast flow, a fitted force that drives this share of the initial flow may stand in for a part of that flow.
RULING_FORCE = 0.15
FORCE_WARNING = (
    "the unknown force leaves the result in doubt: the fitted one drives {} of the flow, and at this speed the wall "
    "cannot tell it from the initial velocity. Give force= if you know it, even as zero"
)


def estimate_of(
    experiment: Experiment, outcome: Outcome, settings: Settings, options: SolverOptions, history: list[dict[str, Any]]
) -> Estimate:
    trial, linear, stokes = outcome.trial, outcome.linear, outcome.misfit.stepper.stokes
    times, flow, unknowns = trial.trajectory.times, trial.trajectory.flow, linear.jacobian.unknowns
    spaces, modes = Spaces(stokes.spaces.mesh, stokes.spaces.degree), unknowns.initial_state
    velocities, pressures = stokes.unpacked(trial.trajectory.states.T)
    pressures = spaces.interpolated(pressures[:, 1:], spaces.degree - 1)
    mean = State(flow.initial_velocity, pressures[:, 0].copy())
    steady, level = unforced_pressure(experiment, spaces, times, pressures, options("pressure"))
    pressures += steady[:, None] + level
    gradient = LinearSolver(spaces.mass, options("mass")).solve(multiply(spaces.source_mass, spaces.gradient(steady)))

    basis = TimeBasis(min(max(settings.N, len(times)), LARGEST_ORDER), times[-1])
    velocity = in_time(_projection(basis, times), velocities.swapaxes(1, 2))
    by_time = columns(velocity.swapaxes(0, 1))
    sizes, vectors = np.linalg.eigh(total(spaces.comm, by_time @ by_time.T))
    time = TimeSpace(basis, vectors[:, ::-1][:, : max(int(np.sum(sizes > FULL_TOLERANCE**2 * sizes[-1])), 2)])

    root, start = linear.posterior_root(), spaces.norm(flow.initial_velocity)
    errors = State(
        unknowns.initial_velocities(root),
        spaces.interpolated(linear.jacobian.sensitivities.pressure @ root, spaces.degree - 1),
    )
    forces = [block for block in unknowns.further if isinstance(block, Force)]
    driven = sum(force.driven(trial.point[unknowns.slices[force]], times[-1]) for force in forces)
    hidden = driven if forces or experiment.problem.force is not None else UNSEEN_FLOW * start
    model_error = float(outcome.misfit.model_error.share())
    factors = linear.preference.by_name(linear.preference.current)

    def with_unseen(known: Posterior) -> Posterior:
        return known.with_unseen(
            modes.shapes, modes.rates, spaces.norm, with_gain(model_error, factors), hidden, spaces.norm(steady)
        )

    def posterior() -> Iterator[tuple[float, Posterior]]:
        yield 0.0, with_unseen(Posterior(mean, errors))
        instants = np.linspace(0, len(times) - 1, INSTANTS).round()
        for n, draws in enumerate(drawn_tangents(outcome), start=1):
            if n in instants:
                yield times[n], with_unseen(Posterior(state_of(trial.trajectory.states[n]), state_of(draws)))

    def state_of(rows: np.ndarray) -> State:
        velocity, pressure = stokes.unpacked(rows)
        return State(velocity, spaces.interpolated(pressure, spaces.degree - 1))

    prior, own = linear.prior, unknowns.further[len(forces) :][: len(settings.unknowns or ())]
    chosen = {"degree": spaces.degree, "mode_degree": spaces.degree, "modes": len(modes.rates)}
    chosen |= {"time_steps": len(times) - 1, "time_vectors": time.size}
    is_ruled = share(driven, start) >= RULING_FORCE and not trial.is_slow
    return Estimate(
        experiment,
        time,
        in_time(time.vectors.T, velocity),
        pressures @ _projection(basis, times[1:]).T,
        flow.force + gradient,
        history,
        chosen | {"epsilon": prior.epsilon, "prior_order": prior.order, "prior_rate": prior.rate},
        factors,
        model_error,
        replace(outcome.fit, uncertainty=float(share(spaces.norm(errors.velocity), start))),
        warnings=[FORCE_WARNING.format(percent(share(driven, start)))] * bool(is_ruled),
        preference=linear.preference,
        amplitudes={block.name: trial.point[unknowns.slices[block]].tolist() for block in own},
        posterior=posterior,
    )


def drawn_tangents(outcome: Outcome) -> Tangents:
    """A square root of the covariance after each step, from draws of the unknowns."""
    root, unknowns = outcome.linear.posterior_root(), outcome.linear.jacobian.unknowns
    draws = root @ np.random.default_rng(0).normal(size=(root.shape[1], SAMPLES)) / np.sqrt(SAMPLES)
    blocks = [block.variations.combined(draws[where]) for block, where in unknowns.slices.items()]
    return Tangents(
        outcome.misfit.stepper.equation, outcome.trial.trajectory, [sum(blocks[1:], blocks[0])], lag=ROUGH_LAG
    )


def _projection(basis: TimeBasis, times: np.ndarray) -> np.ndarray:
    """The matrix from values at these times to the coefficients of the spline through them, exact at time 0."""
    spline, (t, weights), start = CubicSpline(times, np.eye(len(times))), basis.quadrature(4 * basis.N), basis(0.0)
    nearest = (basis(t).T * weights) @ spline(t)
    return nearest + np.outer(start / (start @ start), spline(0.0) - start @ nearest)
