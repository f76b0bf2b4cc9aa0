"""From the outcome of the search to an estimate: fields on the time basis, the force, the fit and the posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.basis import LARGEST_ORDER, TimeBasis
from fdcarleman.flow.implicit import LINEAR_SPEED, STEP_TOLERANCE
from fdcarleman.flow.other_degree import OtherDegree
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.flow.stepping import State
from fdcarleman.flow.tangents import Tangents
from fdcarleman.inference.check import NOTABLE_ERROR
from fdcarleman.inference.parameters import with_gain
from fdcarleman.inference.posterior import SAMPLES, Posterior
from fdcarleman.inference.unknowns import Force
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.pressure import missed_at_the_start, unforced_pressure
from fdcarleman.inverse.newton.search import Outcome
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags
from fdcarleman.observe.model_error import FIELD_ERROR
from fdcarleman.observe.spans import COURSE_SPANS
from fdcarleman.observe.time_space import TimeSpace, in_time
from fdcarleman.runtime.arrays import columns, multiply, share, total
from fdcarleman.runtime.log import percent
from fdcarleman.runtime.options import LinearSolver

# An unknown force is assumed to hide as much flow as it is seen to drive. Taps alone see none, and there it is
# assumed to hide this share of the initial flow.
UNSEEN_FLOW = 0.1
FORCE_WARNING = (
    "the unknown force leaves the result in doubt: {}, and at this speed the wall cannot tell a force from the initial "
    "velocity. Give force= if you know it, even as zero"
)


class Fields:
    """The flow that a search found, and its posterior, with the pressure on the velocity's elements."""

    def __init__(
        self, experiment: Experiment, outcome: Outcome, options: SolverOptions, other_degree: Callable[[], OtherDegree]
    ) -> None:
        self.other_degree = other_degree
        self._experiment, self.outcome, self._options = experiment, outcome, options
        self._run, self._stokes = outcome.trial.trajectory, outcome.misfit.stepper.stokes
        self._unknowns, self._root = outcome.linear.jacobian.unknowns, outcome.linear.posterior_root()
        self.spaces = Spaces(self._stokes.spaces.mesh, self._stokes.spaces.degree)
        self._factors = outcome.preference.by_name(outcome.preference.current)

        times, point, pressures = self._run.times, outcome.trial.point, self.state(self._run.states[1:].T).pressure
        self.steady_pressure, self.level = unforced_pressure(
            experiment, self.spaces, times, pressures, options("pressure")
        )
        self._missed = missed_at_the_start(experiment, self.spaces, times, pressures, self.steady_pressure)
        self._forces = [block for block in self._unknowns.further if isinstance(block, Force)]
        self._lacks_steady_flow = not self._forces and experiment.problem.force is None
        # A driven flow may start from rest.
        judged = self._run.states[[0, -1] if outcome.misfit.stepper.wall_speed else [0]]
        self._size = max(self.spaces.norm(self._stokes.unpacked(state)[0]) for state in judged)
        self._driven = sum(force.driven(point[self._unknowns.slices[force]], times[-1]) for force in self._forces)

    @property
    def model_error(self) -> float:
        """At the speed that the stepper's walls have now."""
        return with_gain(float(self.outcome.misfit.error_in(self._run).share()), self._factors)

    def estimate(self, settings: Settings, history: list[dict[str, Any]]) -> Estimate:
        spaces, times, trial, unknowns = self.spaces, self._run.times, self.outcome.trial, self._unknowns
        velocities, pressures = self.state(self._run.states.T)
        pressures = pressures[:, 1:] + self.steady_pressure[:, None] + self.level
        moments = multiply(spaces.source_mass, spaces.gradient(self.steady_pressure))
        gradient = LinearSolver(spaces.mass, self._options("mass")).solve(moments)

        basis = TimeBasis(min(max(settings.N, len(times)), LARGEST_ORDER), times[-1])
        velocity = in_time(_projection(basis, times), velocities.swapaxes(1, 2))
        by_time = columns(velocity.swapaxes(0, 1))
        sizes, vectors = np.linalg.eigh(total(spaces.comm, by_time @ by_time.T))
        time = TimeSpace(basis, vectors[:, ::-1][:, : max(int(np.sum(sizes > STEP_TOLERANCE**2 * sizes[-1])), 2)])

        prior, own = self.outcome.linear.prior, unknowns.further[len(self._forces) :][: len(settings.unknowns or ())]
        chosen = {"degree": spaces.degree, "mode_degree": spaces.degree, "modes": len(unknowns.initial_state.rates)}
        chosen |= {"time_steps": len(times) - 1, "time_vectors": time.size}
        spread = spaces.norm(unknowns.initial_velocities(self._root))
        return Estimate(
            self._experiment,
            time,
            in_time(time.vectors.T, velocity),
            pressures @ _projection(basis, times[1:]).T,
            self._run.flow.force + gradient,
            history,
            chosen | {"epsilon": prior.epsilon, "prior_order": prior.order, "prior_rate": prior.rate},
            self._factors,
            float(self.outcome.misfit.error_in(self._run).share()),
            replace(self.outcome.fit, uncertainty=float(share(spread, self._size))),
            warnings=self._force_warnings(),
            preference=self.outcome.preference,
            lacks_steady_flow=self._lacks_steady_flow,
            amplitudes={block.name: trial.point[unknowns.slices[block]].tolist() for block in own},
            posterior=self._posteriors,
        )

    def _force_warnings(self) -> list[str]:
        """In a fast flow the misfit has a long, curved valley, along which the deviations do not reach."""
        if self._experiment.problem.force is not None or self.outcome.trial.is_slow:
            return []
        if (driven := share(self._driven, self._size)) >= NOTABLE_ERROR:
            return [FORCE_WARNING.format(f"the fitted one drives {percent(driven)} of the flow")]
        # A force shows by itself only in what is left once the flow has slowed.
        if self._experiment.still and not self._experiment.has_velocity_probes and self._run.speeds[-1] >= LINEAR_SPEED:
            return [FORCE_WARNING.format("the flow is still fast when the fitted readings end")]
        return []

    def state(self, rows: np.ndarray) -> State:
        """From the stepper's."""
        velocity, pressure = self._stokes.unpacked(rows)
        return State(velocity, self.spaces.interpolated(pressure, self.spaces.degree - 1))

    def with_unseen(self, posterior: Posterior) -> Posterior:
        modes, norm = self._unknowns.initial_state, self.spaces.norm
        hidden = UNSEEN_FLOW * self._size if self._lacks_steady_flow else self._driven
        # Probes of the velocity size the force's prior by the flow inside, so that the posterior has it all.
        hidden *= not self._experiment.has_velocity_probes
        held = norm(self.steady_pressure)
        widened = posterior.with_unseen(modes.shapes, modes.rates, norm, self.model_error, hidden, held)
        # What is hidden from taps or probes may still drag the wall.
        return widened if self._experiment.readings.counts["du_dn"] else replace(widened, hidden=0)

    @cached_property
    def integrals(self) -> WallIntegrals:
        return WallIntegrals(self.spaces.mesh, self.spaces.degree, self._run.flow.viscosity, all_tags(self.spaces.mesh))

    @cached_property
    def other_states(self) -> np.ndarray:
        """The states on elements of another degree; or our own, where those cannot follow the flow."""
        try:
            return self.other_degree().run(self._run.flow, self._run.times, [self._run.states[0]])
        except StepFailure:
            return self._run.states

    def numerical_errors(self, times: np.ndarray, states: np.ndarray, other_states: np.ndarray) -> np.ndarray:
        """A square root of their covariance in a driven flow. They move with it, so several times are taken.

        The elements' error is measured by those of another degree. And the model's error makes each eddy early or
        late, by that share of the time that it takes to travel L.
        """
        stepper = self.outcome.misfit.stepper
        speed = max(stepper.wall_speed, stepper.equation.speed(states[-1]))
        delay = FIELD_ERROR * self.model_error / max(speed, LINEAR_SPEED)
        errors = np.r_[other_states - states, delay * np.gradient(states, times, axis=0)].T / np.sqrt(len(times))
        errors[self._stokes.wall_rows] = 0
        return errors

    def drawn_tangents(self) -> Tangents:
        """A square root of the covariance after each step, from draws of the unknowns."""
        # The draws are turned back to the unknowns' own axes, so that no rounding in the root can change them.
        left, sizes, _ = np.linalg.svd(self._root, full_matrices=False)
        normal = np.random.default_rng(0).normal(size=(len(left), SAMPLES))
        draws = left * sizes @ (left.T @ normal) / np.sqrt(SAMPLES)
        first, *others = (block.variations.combined(draws[at]) for block, at in self._unknowns.slices.items())
        return Tangents(self.outcome.misfit.stepper.equation, self._run, [sum(others, first)])

    def _posteriors(self) -> Iterator[tuple[float, Posterior]]:
        """Time 0 has the pressure of the first step."""
        states, of_pressure = self._run.states, self.outcome.linear.jacobian.sensitivities.pressure @ self._root
        mean = State(self._run.flow.initial_velocity, self.state(states[1]).pressure)
        errors = (
            self._unknowns.initial_velocities(self._root),
            self.spaces.interpolated(of_pressure, self.spaces.degree - 1),
        )
        # A driven flow has come through the elements already, and starts with the error that they give it later.
        late, of_elements = slice(len(states) // 2, None), State(*(field[..., :0] for field in errors))
        if self.outcome.misfit.stepper.wall_speed:
            of_elements = self.state(
                self.numerical_errors(self._run.times[late], states[late], self.other_states[late])
            )
        of_layer = State(np.zeros((*mean.velocity.shape, self._missed.shape[1])), self._missed)
        yield 0.0, self.with_unseen(Posterior(mean, State(*errors)).widened(of_elements).widened(of_layer))
        instants = np.linspace(0, len(states) - 1, COURSE_SPANS).round()
        for n, draws in enumerate(self.drawn_tangents(), start=1):
            if n in instants:
                yield (
                    self._run.times[n],
                    self.with_unseen(Posterior(self.state(states[n]), self.state(draws)).widened(of_elements)),
                )


def _projection(basis: TimeBasis, times: np.ndarray) -> np.ndarray:
    """The matrix from values at these times to the coefficients of the spline through them, exact at time 0."""
    spline, (t, weights), start = CubicSpline(times, np.eye(len(times))), basis.quadrature(4 * basis.N), basis(0.0)
    nearest = (basis(t).T * weights) @ spline(t)
    return nearest + np.outer(start / (start @ start), spline(0.0) - start @ nearest)
