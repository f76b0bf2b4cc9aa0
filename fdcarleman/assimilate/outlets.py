"""The controls on the outlets whose pressure is unknown, as it is wherever branches have loads of their own.

A pressure goes as an inflow's acceleration does, so its prior in time is Brownian motion. A state holds it, in its mean
pressure on the outlet, and hands it on to the next window.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fdcarleman.assimilate.controls import UNKNOWN_SHARE, Control, Hyperparameter, Parameter
from fdcarleman.assimilate.inflow import Inflows
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.past import Past
from fdcarleman.assimilate.unknown_inflow import STEPS_A_WAVE
from fdcarleman.assimilate.window import Window
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.variations import Variations, WallVelocity
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.observe.tolerances import SIGNAL_TO_NOISE
from fdcarleman.runtime.arrays import total


class PressureChanges(Control):
    """These make up one outlet's change of pressure in a window. A first window adds the changes before it."""

    lasts = False

    def __init__(
        self, model: Model, outlet: int, begin: float, end: float, steps: int, speed: float, past: Past | None = None
    ) -> None:
        unit, span = np.eye(len(model.stokes.outflow))[:, [outlet]], end - begin
        waves = np.pi * (0.5 + np.arange(1 + steps // STEPS_A_WAVE))
        # The size is the intensity of the noise that the pressure sums.
        self.name, self.shape, initial = f"change of outlet {outlet}", np.sqrt(2 * span) / waves, None
        if past:
            rest = 0 * model.walls.at(0.0)[..., None]
            initial = np.pad(past.left_by(lambda _: rest, unit)[:, :, 0], ((0, 0), (0, 0), (len(waves), 0)))
            self.shape, waves = np.r_[self.shape, past.rates[1:] ** -0.5], np.r_[waves, 0 * past.rates[1:]]
        self.variations = Variations(len(waves), initial, outlets=lambda t: unit * np.sin(waves * (t - begin) / span))
        self.hyperprior = (Hyperparameter(np.log(UNKNOWN_SHARE * _likely(model, speed) / np.sqrt(span)), 2.0),)


def first_pressures(inflows: Inflows, steps: int) -> list[Control]:
    """Return the controls of a first window of so many steps. A steady flow has none."""
    model, found = inflows.model, list[Control]()
    for outlet in model.walls.unknown_outlets:
        unit = np.eye(len(model.stokes.outflow))[:, [outlet]]
        initial = inflows.held(0 * model.walls.at(0.0)[..., None], unit)
        held = Variations(1, initial, outlets=lambda _, unit=unit: unit)  # type: ignore[misc]
        found.append(Parameter(f"pressure of outlet {outlet}", held, _likely(model, inflows.speed)))
        found[-1].lasts = False
        found += [PressureChanges(model, outlet, 0.0, inflows.end, steps, inflows.speed, inflows.past)] if steps else []
    return found


def is_pumped(window: Window) -> bool:
    """Tell whether the open walls' mean pressures clearly differ, though none is said to let fluid in."""
    walls, posterior = window.model.walls, window.posterior
    if walls.is_fed or not walls.unknown_outlets:
        return False
    pressures = window.controls.combined(np.c_[posterior.mean, posterior.root]).outlets
    assert pressures is not None
    means = np.mean([pressures(t) for t in np.linspace(0, window.times[-1], len(window.times))], axis=0)
    return bool((np.abs(means[:, 0]) > SIGNAL_TO_NOISE * np.linalg.norm(means[:, 1:], axis=1)).any())


def continued(model: Model, fields: np.ndarray) -> WallVelocity | None:
    """Return the unknown pressures that hold on after a state with these fields, or after each along a further axis."""
    if not (unknown := model.walls.unknown_outlets):
        return None
    pressures = np.zeros((len(model.stokes.outflow), *fields.shape[2:]))
    pressures[unknown] = _means(model, fields[:, -1])[unknown]
    return lambda _: pressures


def found_pressures(model: Model, frames: Frames) -> dict[int, Any]:
    """Return the pressure that a flow has on each unknown outlet, as a value for `outflow` in the user's units."""
    experiment, walls, tags = model.experiment, model.walls, model.stokes.outflow
    if not tags:
        return {}
    means, times = _means(model, frames.values[..., -1].T), experiment.clock(frames.times)
    known = next(k for k in range(len(tags)) if k not in walls.unknown_outlets)
    level = np.array([walls.pressures(t)[known] for t in frames.times]) - means[known]
    found = {tags[k]: experiment.scales.pressure * (means[k] + level) for k in walls.unknown_outlets}
    held = {tag: 0.0 for tag, given in experiment.problem.conditions.pressures.items() if isinstance(given, str)}
    return held | {tag: (times, values) if len(times) > 1 else float(values[0]) for tag, values in found.items()}


def _means(model: Model, pressure: np.ndarray) -> np.ndarray:
    """Return the mean over each open wall of a pressure at the velocity's nodes."""
    loads = model.stokes.outlet_loads
    weights = np.einsum("ndk,dk->kn", loads, total(model.comm, loads.sum(axis=0)))
    return total(model.comm, weights / total(model.comm, weights.sum(axis=1))[:, None] @ pressure)


def _likely(model: Model, speed: float) -> float:
    """Return the differences of pressure that the taps show, or that inertia and friction make at this speed."""
    length = np.linalg.norm(np.ptp(bounding_box(model.spaces.mesh), axis=0))
    return float(max(model.experiment.readings.peak_pressure, speed * (speed + length)))
