"""A later window: the last analysis in its leading directions, with new model noise and new changes of the inflow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdcarleman.assimilate import outlets
from fdcarleman.assimilate.analysis import Gaussian
from fdcarleman.assimilate.channels import ChannelErrors, carried_on
from fdcarleman.assimilate.controls import RANK, Control, Controls, Hyperparameter, ModelNoise, Parameter
from fdcarleman.assimilate.likelihood import DRIFT
from fdcarleman.assimilate.steps import Pace, StepLimit
from fdcarleman.assimilate.unknown_inflow import DEVELOPMENT, Accelerations, GoingOn, Lagging, slopes
from fdcarleman.assimilate.unknown_wall import WallChanges
from fdcarleman.assimilate.window import Window
from fdcarleman.flow.bdf import ORDER
from fdcarleman.flow.variations import Variations, summed
from fdcarleman.runtime.arrays import share, total

# A later window has this many time steps.
WINDOW_STEPS = 10
# The size of a fresh control keeps this share of what the last window found, so that in a gap it returns to its prior.
MEMORY = 0.75


class Carried(Control):
    """These are the directions in which the last window left the flow, and its lasting inputs, least certain."""

    name, hyperprior = "carried", (Hyperparameter.held(0.0),)

    def __init__(self, variations: Variations, channels: dict[str, ChannelErrors]) -> None:
        self.variations, self.miscalibration = variations, {name: one.shared for name, one in channels.items()}


class Sequence:
    """This makes each window from the last. `lasting` is the posterior of the first window's lasting amplitudes."""

    def __init__(self, first: Window) -> None:
        self._model, self._pace, self._rng = first.model, Pace(first.model), np.random.default_rng(0)
        self.controls = Controls(first.controls.background, [one for one in first.controls.blocks if one.lasts])
        rows = first.controls.where(lambda block: block.lasts)
        self.lasting = Gaussian(first.amplitudes[rows], first.posterior.root[rows])
        self._numbers = [
            self.controls.rows[one.name].start for one in self.controls.blocks if one.variations.count == 1
        ]
        self._root, self._coming = np.empty((0, 0)), dict[str, ChannelErrors]()
        #: The errors of the channels as the last fitted window took them on.
        self.channels = self._coming
        sizes = (np.full(one.variations.count, one.shape * isinstance(one, Parameter)) for one in self.controls.blocks)
        self._drift = DRIFT * np.diag(np.concatenate([[], *sizes]))
        self._drift = self._drift[:, self._drift.any(axis=0)]
        _hand_on(first)

    def after(self, last: Window) -> tuple[Window, np.ndarray]:
        """Return the next window, and the directions that it carries, in the columns of the last posterior's root."""
        model, end = self._model, self._model.experiment.readings.times[-1]
        past, states = last.times[-ORDER:], last.states[-ORDER:]
        roots, leading, self._coming = self.carried_from(last)
        pressures = outlets.continued(model, model.fields(roots[-1]))
        velocities, roots = (
            np.array([model.equations.velocity(state) for state in states]),
            np.array([model.equations.velocity(root) for root in roots]),
        )
        self._root = self.lasting.root @ leading
        self._root[:, leading.shape[1] - self._drift.shape[1] :] = self._drift
        last.known.own |= {name: one.own for name, one in self._coming.items()}

        limit = StepLimit(model).following(past, states)
        longest = self._pace.longest(past[-1], min(limit(past[-1]), 4 * (past[-1] - past[-2])), WINDOW_STEPS)
        # A remainder of less than half a window joins this one.
        times = limit.steps(past, end, 3 * WINDOW_STEPS // 2, longest)
        times = times if times[-1] == end else times[: ORDER + WINDOW_STEPS]

        inlets = range(model.walls.profiles.shape[2])
        developments = [last.known.priors.get(f"development of inflow {k}", np.array(DEVELOPMENT)) for k in inlets]
        going, lasting = GoingOn(model, past, times[-1] - past[-1], developments), self.controls.combined(self._root)
        carried = Variations(leading.shape[1], roots, wall=going.wall(roots, lasting.wall), outlets=pressures)
        carried += replace(lasting, initial_velocity=None, wall=None)
        fresh: list[Control] = [ModelNoise(model, past, velocities, self._rng)]
        speed = max(model.equations.speed(states[-1]), model.experiment.readings.speeds[1].max())
        fresh += [
            Accelerations(going, k, WINDOW_STEPS, speed, slope)
            for k, slope in enumerate(slopes(model, past, velocities))
        ]
        fresh += [
            outlets.PressureChanges(model, k, past[-1], times[-1], WINDOW_STEPS, speed)
            for k in model.walls.unknown_outlets
        ]
        if model.experiment.problem.conditions.unknown_walls:
            fresh.append(WallChanges(model, past[-1], times[-1], WINDOW_STEPS, speed))
        for one in fresh:
            if one.name in last.known.priors:
                usual, *others = one.hyperprior
                mean = MEMORY * last.known.priors[one.name][0] + (1 - MEMORY) * usual.mean
                one.hyperprior = (
                    usual._replace(mean=mean, deviation=usual.deviation * np.sqrt(1 - MEMORY**2)),
                    *others,
                )

        flow = self.controls.flow(self.lasting.mean)
        held = outlets.continued(model, model.fields(states[-1:].T)[..., 0])
        wall = going.wall(velocities, flow.wall)
        background = replace(flow, initial_velocity=velocities, wall=wall, outlets=summed(flow.outlets, held))
        controls = Controls(background, [Carried(carried, self._coming), *fresh])
        window = Window(
            model,
            controls,
            np.zeros(controls.count),
            times,
            (past, states),
            last.known,
            last.stated,
            times[-1],
            longest,
        )
        return window, leading

    def carried_from(self, last: Window) -> tuple[np.ndarray, np.ndarray, dict[str, ChannelErrors]]:
        """Return the last states' changes in the directions to carry, those directions, and the channels' errors."""
        model, posterior = self._model, Gaussian(last.amplitudes, last.posterior.root)
        roots = np.array([one.times(posterior.root) for one in list(last.tangents.values())[-ORDER:]], dtype=float)
        leading = self._leading(last.times[-ORDER:], np.array([model.equations.velocity(root) for root in roots]))
        # The further columns are new, for the drift of the given numbers.
        leading = np.pad(leading, ((0, 0), (0, self._drift.shape[1])))
        terms = {term.likelihood.moments.observation.name: term for term in last.terms}
        rows = last.controls.rows.get(Carried.name, slice(0))
        channels = {
            name: carried_on(self.channels.get(name), terms.get(name), posterior, rows, leading)
            for name in terms | self.channels
        }
        return roots @ leading, leading, channels

    def learn(self, window: Window) -> None:
        """Update the lasting amplitudes by a window that `after` made, once it is fitted."""
        _hand_on(window)
        rows, self.channels = window.controls.rows[Carried.name], self._coming
        self.lasting = Gaussian(
            self.lasting.mean + self._root @ window.amplitudes[rows], self._root @ window.posterior.root[rows]
        )

    def _leading(self, past: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """Return the leading directions in L², with those of each lasting number and each inflow's slope among them."""
        model = self._model
        gram = total(model.comm, np.tensordot(roots[-1], model.spaces.mass(roots[-1]), ((0, 1), (0, 1))))
        # A force that the present flow does not show still moves the next window's.
        if (forces := self.controls.combined(self.lasting.root).force) is not None:
            pushes = WINDOW_STEPS * (past[-1] - past[-2]) * forces
            gram += total(model.comm, np.tensordot(pushes, model.spaces.mass(pushes), ((0, 1), (0, 1))))
        weight = np.trace(gram)
        for row in (*self.lasting.root[self._numbers], *slopes(model, past, roots)):
            gram += weight * share(np.outer(row, row), row @ row)
        return np.linalg.eigh(gram)[1][:, -RANK:]


def _hand_on(window: Window) -> None:
    """Make what a window has found of each unknown inflow the prior of the next."""
    priors = window.known.priors
    for block in (one for one in window.controls.blocks if isinstance(one, Lagging)):
        own = Gaussian(*(part[window.controls.rows[block.name]] for part in window.posterior))
        priors |= block.handed_on(own, priors[block.name], WINDOW_STEPS * np.diff(window.times).max())
