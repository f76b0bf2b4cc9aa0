"""The minimum over one window, by all-at-once Gauss-Newton steps.

The iterate is a set of amplitudes and a whole trajectory, which need not solve the equations until it has converged.
A sweep linearises about it, the analysis solves the linear problem, and both move to that solution. Far from the
minimum the linear model fits badly, so the analysis finds a large model error, which tempers the step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.assimilate.analysis import Hyperparameters, Term, analyse
from fdcarleman.assimilate.controls import Controls, Force, InitialState
from fdcarleman.assimilate.likelihood import Likelihood, Moments
from fdcarleman.assimilate.model import LAYER_SPEED, Model
from fdcarleman.assimilate.signs import is_reversed
from fdcarleman.assimilate.steps import StepLimit
from fdcarleman.assimilate.unresolved import RoughFit
from fdcarleman.flow.bdf import ORDER
from fdcarleman.flow.frames import interpolation
from fdcarleman.flow.modes import StokesModes
from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.sweep import CREEPING_SPEED, LAG, LINEAR_SPEED, Tangent, is_near, run, sweep, sweep_near_rest
from fdcarleman.flow.variations import Flow
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.observation import Observation
from fdcarleman.runtime.arrays import dot, share, total
from fdcarleman.runtime.log import log

# Memory and time grow with the time steps, so a window ends after this many.
MOST_STEPS = 300
# The trust region: a step changes the flow, or a logarithm among its inputs, by no more than this share.
LONGEST_STEP = 0.5
# The iteration has converged when what is left to go is this share of the posterior's deviation.
CONVERGED = 0.3
# It is near the minimum when what is left is this share of the flow.
NEAR = 0.15


@dataclass
class Stopped(Exception):
    """The user has interrupted a first window, which has its last step's analysis."""

    window: Window


@dataclass
class Linearisation:
    """This holds the derivatives with respect to the amplitudes, at the states `about` and at this viscosity."""

    about: np.ndarray
    log_viscosity: float
    #: Those of each observation's moments, of shape (channels, knots, amplitudes).
    jacobians: list[np.ndarray]
    #: Those of the states, at every second step and at the window's ends.
    tangents: dict[int, Tangent]

    def serves(self, equations: NavierStokes, states: np.ndarray, flow: Flow) -> bool:
        """Tell whether this flow is near enough. The modes are told apart by their rates, which must be exact."""
        has_same_rates = abs(flow.log_viscosity - self.log_viscosity) < MODEL_ERROR
        # The derivative by the viscosity is proportional to the flow, however slow that is.
        is_like = equations.sizes((states - self.about).T).max() <= LONGEST_STEP * equations.sizes(states.T).max()
        pairs = zip(states, self.about, strict=True)
        return has_same_rates and is_like and all(is_near(equations, *pair, LAG * equations.slack) for pair in pairs)


class Window:
    """The `times` begin with those of the background's initial velocity, and `states` is the iterate at them.

    The `guess` has states at its own times, to begin with. Where it ends early, the first sweep runs on from it.
    """

    states: np.ndarray
    linear: Linearisation | None
    _moments: list[Moments]
    #: The spin-up's patterns at the taps, which no reading has shaped.
    spun_up_patterns: np.ndarray | None = None
    #: The fit that this one refines, until the first step has been compared with it.
    rough: RoughFit | None = None

    def __init__(
        self,
        model: Model,
        controls: Controls,
        amplitudes: np.ndarray,
        times: np.ndarray,
        guess: tuple[np.ndarray, np.ndarray],
        known: Hyperparameters,
        stated: dict[str, float],
        end: float,
        longest: float,
        limit: StepLimit | None = None,
    ) -> None:
        self.model, self.controls, self.amplitudes, self.known, self.stated = model, controls, amplitudes, known, stated
        #: The index of the last state that is given.
        self.first = int(np.prod(controls.background.initial_velocity.shape[:-2])) - 1
        self.end, self.longest, self._limit = end, longest, limit or StepLimit(model)
        self._modes = next((one for one in controls.blocks if isinstance(one, InitialState)), None)
        self.history: list[dict[str, Any]] = []
        self._unresolved: dict[str, np.ndarray] = {}
        self._logarithms = np.array([controls.row(name) for name in ("log_viscosity", "log_gain")])
        given = np.eye(controls.count)[controls.where(lambda block: block.given)]
        self._tempered = self._logarithms if self.first else given
        self._waiting = controls.where(lambda block: block.waits)
        self._waiting &= not amplitudes[self._waiting].any()
        self._last_change, self._relaxation = 0 * model.spaces.positions, 1.0
        self._set_times(times, *guess)

    def minimise(self, most: int) -> bool:
        """Take at most so many steps, and tell whether they converged. The last one's analysis stays."""
        last, is_rough = np.inf, self._limit.stride > 1
        for _ in range(most):
            change, nonlinearity = self._step()
            # Each step leaves about this share of the way, so that the rest of them add up as a geometric series.
            ratio, last = min(max(nonlinearity, share(change, last)), 0.9), change
            # Steps that swing about the minimum are damped, to about the way that is left.
            left = change * (ratio / (1 - ratio) if self._relaxation > 0.6 else self._relaxation)
            is_close = left <= CONVERGED * self.spread and (is_rough or not self._waiting.any())
            if converged := is_close and self._steps_suffice():
                self.states, self.amplitudes = self._undamped
            self._record(*self._taken)
            if not self.first and self.model.experiment.told_to_stop():
                raise Stopped(self)
            if converged:
                return True
            if self._waiting.any() and not is_rough and left <= max(NEAR * self.size, self.spread):
                if is_reversed(self.terms, self.controls):  # no gain or force can mend a sign
                    return True
                # The errors have stood in for the controls that were held, and would go on doing so.
                self._waiting[:] = False
                self.known.errors.clear()
        return False

    @property
    def modes(self) -> StokesModes:
        """These are the Stokes modes of a first window."""
        return self.controls.initial_state.modes

    def doubts(self) -> list[str]:
        """Return the reasons to doubt a first window that fits.

        In a tank, a force shows by itself only in what is left once the flow has slowed. Before that, the misfit has a
        long, curved valley, along which a Gaussian posterior does not reach.
        """
        model, experiment = self.model, self.model.experiment
        is_seen = model.walls.is_driven or any(not one.is_pressure for one in experiment.probes)
        if experiment.problem.force is not None or is_seen or model.equations.speed(self.states[-1]) < LINEAR_SPEED:
            return []
        return [
            "the unknown force leaves the result in doubt: the flow is still fast when the readings end, and at this "
            "speed the wall cannot tell a force from the initial velocity. Give force= if you know it, even as zero"
        ]

    def tap_patterns(self) -> np.ndarray:
        """Return the patterns that the equations allow the pressure, with a row for each sensor."""
        model, found = self.model, self.spun_up_patterns
        patterns = np.zeros((model.experiment.sensors.count, len(self.states) - 1 if found is None else found.shape[1]))
        for one in (one for one in model.observations if one.name == "p"):
            patterns[getattr(one, "places", [])] = model.read(one, self.states[1:].T) if found is None else found
        return patterns

    @property
    def tangents(self) -> dict[int, Tangent]:
        """These are the last step's derivatives of the states, by the index of their time."""
        return self.linear.tangents if self.linear else {}

    @property
    def flow(self) -> Flow:
        flow = self.controls.flow(self.amplitudes)
        if self._modes is None:
            return flow
        # The wall shows fine detail only where the modes' readings nearly cancel, so their decay must be exact.
        modes, viscosity, model = self._modes.modes, np.exp(flow.log_viscosity), self.model
        steady = total(model.comm, np.tensordot(model.spaces.mass(flow.force), modes.velocities, 2)) / (
            viscosity * modes.rates
        )
        decaying = self.amplitudes[self.controls.rows[self._modes.name]] - steady
        return replace(flow, defects=modes.defects(decaying, viscosity, self.times))

    def _step(self) -> tuple[float, float]:
        """Return the size of the full step, and the share by which the Jacobian may be off over it."""
        model, equations, before = self.model, self.model.equations, self.states
        if len(before) == len(self.times) and not self._steps_suffice():
            limit = self._limit.following(self.times, self.states)
            self._set_times(
                limit.steps(self.times[: self.first + 1], self.end, MOST_STEPS, self.longest), self.times, before
            )
        # A Jacobian serves while the flow stays near the one that it was taken at, as in the chord method.
        linear, flow = self.linear, self.flow
        if linear and linear.serves(equations, self.states, flow):
            solved = run(equations, flow, self.times, self.states)
        else:
            self.linear = linear = None  # frees the last tangents first
            solved, linear = self._linearise(flow)
        self.linear, about = linear, np.r_[self.states, solved[len(self.states) :]]
        speed = max(map(equations.speed, about))
        if model.experiment.is_open or not self.first:
            model.measure(about[self.first + 1 :])
        if self.rough:
            self._unresolved, self.rough = self.rough.unresolved(model, self.times, solved), None
        self.terms = [
            self._term(*pair, flow, solved, speed) for pair in zip(self._moments, linear.jacobians, strict=True)
        ]
        self.posterior = posterior = analyse(
            self.terms, self.controls.blocks, self.known, self._tempered, self._waiting, not self.first
        )

        step, kept = posterior.mean - self.amplitudes, list(linear.tangents)
        moved = np.array([tangent.times(step) for tangent in linear.tangents.values()])
        change = solved - about + interpolation(self.times[kept], self.times) @ moved
        changes, wanted = equations.sizes(change.T), self.controls.flow(posterior.mean)
        lengths = [self._length(change, about)]
        lengths += [abs(wanted.log_viscosity - flow.log_viscosity), abs(wanted.log_gain - flow.log_gain)]
        # Gauss-Newton steps swing to and fro where the readings barely see the flow, which Aitken's relaxation damps.
        final, last = equations.velocity(change[-1]), self._last_change
        repeated = np.clip(share(dot(model.comm, final, last), dot(model.comm, last, last)), -1, 0.5)
        self._relaxation = min(self._relaxation / (1 - repeated), 1)
        trusted = min(1.0, share(LONGEST_STEP, max(lengths)))
        taken, self._last_change = min(self._relaxation, trusted), final
        # The last step is not damped, since the norm that judges it barely sees the first instant's pressure.
        self._undamped = about + trusted * change, self.amplitudes + trusted * step
        self.states, self.amplitudes = about + taken * change, self.amplitudes + taken * step
        #: The root mean squares of the largest state, and of the posterior's deviation where the step is largest.
        self.size = float(equations.sizes(self.states.T).max())
        worst = min(kept, key=lambda n: abs(n - changes.argmax()))
        self.spread = float(np.linalg.norm(equations.sizes(linear.tangents[worst].times(posterior.root))))
        self._taken = share(taken * changes.max(), self.size), taken * change
        jump = max(map(equations.speed, change))
        return float(changes.max()), LAG + jump / max(speed, LINEAR_SPEED) + sum(lengths[1:])

    def _length(self, change: np.ndarray, states: np.ndarray) -> float:
        """Return the size of a trajectory's change, as the trust region measures it."""
        sizes = self.model.equations.sizes
        return float(sizes(change.T).max() / max(sizes(states.T).max(), LINEAR_SPEED / 2))

    def _steps_suffice(self) -> bool:
        return self._limit.following(self.times, self.states).is_met(self.times[self.first :])

    def _set_times(self, times: np.ndarray, guess_times: np.ndarray, guess: np.ndarray) -> None:
        self.times, self.states = times, interpolation(guess_times, times[times <= guess_times[-1]]) @ guess
        parts = (one.during(times[self.first], times[-1]) for one in self.model.observations)
        self._moments = [Moments(part, times[self.first :]) for part in parts if part]
        self.linear = None

    @PETSc.Log.EventDecorator("fdc_newton_linearise")
    def _linearise(self, flow: Flow) -> tuple[np.ndarray, Linearisation]:
        model, controls, first, last = self.model, self.controls, self.first, len(self.times) - 1
        observations = [one.observation for one in self._moments]
        readings = [np.empty((one.samples.shape[1], last - first, controls.count), "f4") for one in observations]
        states, tangents, basis = [], {}, None
        for n, (state, tangent) in enumerate(self._sweep(flow)):
            states.append(state.copy())
            if n <= ORDER + 1 or (n - first) % 2 or n > last - ORDER:
                tangents[n] = tangent.stored()
            if tangent.basis is not basis:
                basis, of_basis = tangent.basis, [model.read(one, tangent.basis) for one in observations]
            for one, series, read in zip(observations, readings, of_basis, strict=True) if n > first else ():
                mixed = read[:, : tangent.mixing.shape[0]] @ tangent.mixing
                series[:, n - first - 1] = np.c_[mixed, model.read(one, tangent.columns)]

        solved = np.array(states)
        about = np.r_[self.states, solved[len(self.states) :]]
        jacobians = [
            _gain(one.observation, flow) * one.of(series) for one, series in zip(self._moments, readings, strict=True)
        ]
        return solved, Linearisation(about, flow.log_viscosity, jacobians, tangents)

    def _sweep(self, flow: Flow) -> Iterator[tuple[np.ndarray, Tangent]]:
        equations, blocks = self.model.equations, self.controls.blocks
        variations = [one.linearised(self.amplitudes[self.controls.rows[one.name]]) for one in blocks]
        if self._modes and max(map(equations.speed, self.states)) < CREEPING_SPEED:
            forces = [one.variations.count for one in blocks if isinstance(one, Force)]
            others = variations[1 + len(forces) :]
            return sweep_near_rest(equations, flow, self.times, self.states, self._modes.modes, sum(forces), others)
        # A step leaves ripples that solve no equation. In the derivatives, their drift would pass for news of the flow.
        if len(self.states) == len(self.times):
            change = run(equations, flow, self.times, self.states) - self.states
            self.states = self.states + min(1.0, share(LONGEST_STEP, self._length(change, self.states))) * change
        # The roughest prior falls as the inverse of a mode's rate.
        sizes = 1 / (self._modes.rates + self._modes.rates[0]) if self._modes else None
        return sweep(equations, flow, self.times, self.states, variations, sizes)

    def _term(self, moments: Moments, jacobian: np.ndarray, flow: Flow, solved: np.ndarray, speed: float) -> Term:
        model, one, states = self.model, moments.observation, solved[self.first + 1 :].T
        gain, known = _gain(one, flow), one.taken_off(moments.steps)
        signal = moments.of((gain * (model.read(one, states) + known))[..., None])
        data = moments.data[..., None] + moments.of((known + 0 * moments.sizes)[..., None])
        of_stress = model.stress_error * one.is_stress
        likelihood = Likelihood(
            moments,
            model.read(one, states),
            model.slopes(one, states),
            max(model.error(speed), of_stress),
            max(model.least_error(speed), of_stress),
            # A stream also sweeps the detail that the modes lack away from its sensors.
            self._modes.rates[-1] + model.experiment.is_open * speed if self._modes else np.inf,
            self.stated,
            self.known.errors.get(one.name),
            is_far=self._limit.stride > 1,
            convection=speed / (speed + LAYER_SPEED),
            own=(own := self.known.own.get(one.name)),
            unresolved=self._unresolved.get(one.name),
        )
        if own:
            data = data - likelihood.calibration @ own.mean[..., None]
        # A gain shows only in the part of the model's readings that the data share. The rest is the elements' ripple.
        modelled, measured = likelihood.whitened(signal), likelihood.whitened(data)
        shared = np.clip(share(np.vdot(modelled, measured), np.vdot(modelled, modelled)), 0, 1)
        jacobian = jacobian + shared * signal * (one.powers @ self._logarithms)
        left = (data - signal)[..., 0] + jacobian @ self.amplitudes
        for block in (block for block in self.controls.blocks if one.name in block.miscalibration):
            jacobian[..., self.controls.rows[block.name]] += likelihood.calibration @ block.miscalibration[one.name]
        return Term(likelihood, jacobian, left)

    def _record(self, relative_change: float, change: np.ndarray) -> None:
        comm, rows = self.model.comm, np.s_[self.first + 1 :, self.model.stokes.split :]
        pressures = share(dot(comm, change[rows], change[rows]), dot(comm, self.states[rows], self.states[rows]))
        self.history.append({"relU": float(relative_change), "relP": float(np.sqrt(pressures)), "stage": "newton"})
        if self._modes:
            self.history[-1]["epsilon"] = float(np.exp(-2 * self.known.priors[self._modes.name][0]))
        if not self.first:
            log(
                comm,
                f"newton: degree {self.model.degree}, {len(self.times) - 1} time steps, relU {relative_change:.1e}",
            )
            if monitor := self.model.experiment.monitor:
                monitor(self.history[-1], self.model.frames(self.times, self.states), self.flow.force, self.model)


def _gain(observation: Observation, flow: Flow) -> float:
    return float(np.exp(np.dot(observation.powers, (flow.log_viscosity, flow.log_gain))))
