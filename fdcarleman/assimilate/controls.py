"""The blocks of unknowns: what each does to the flow's inputs, and its prior."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fdcarleman.assimilate.model import Model
from fdcarleman.checks import require_distinct
from fdcarleman.flow.modes import StokesModes
from fdcarleman.flow.variations import Flow, Variations
from fdcarleman.runtime.arrays import total

# The size of the initial state's prior is that of a mode with this decay rate.
REFERENCE_RATE = 100.0
# A force drives a steady flow that falls as 1/κ, so this share of the modes holds all that matters of it.
FORCE_MODES = 0.25
# Until the readings say otherwise, what is unknown of a flow is taken to be this share of it.
UNKNOWN_SHARE = 0.1
# An unknown force is expected to drive this share of a flow.
FORCED_SHARE = 0.03
# So many directions carry a flow's uncertainty from window to window, and so many forces stand for the model error.
RANK = 24
# A tolerance is this many deviations of a prior.
TOLERANCE_DEVIATIONS = 3
# What the sensors cannot see of a field is taken to be this many times as strong as what they can.
UNSEEN = 2.0


class Hyperparameter(NamedTuple):
    """A prior depends on this number, which is normal beforehand, within bounds. Sizes enter by their logarithm."""

    mean: float
    deviation: float
    lowest: float = -np.inf
    highest: float = np.inf

    @classmethod
    def held(cls, value: float) -> Hyperparameter:
        return cls(value, 1.0, value, value)


class Control:
    """Its amplitudes add `variations` to a flow. A new kind needs a `name` and those, and may leave the rest.

    Beforehand the amplitudes are independent and normal, with a mean of zero. Their deviations depend on a few
    hyperparameters, which the marginal likelihood of the readings chooses.
    """

    name: str
    variations: Variations
    #: The first hyperparameter is the logarithm of a common size, which by default may be anything.
    hyperprior: tuple[Hyperparameter, ...] = (Hyperparameter(0.0, 10.0),)
    #: The amplitudes' deviations for a size of 1.
    shape: np.ndarray | float = 1.0
    #: Whether it goes on acting after its own window.
    lasts = True
    #: Whether it is held until the iteration is near the minimum, because it would stand in for a flow that is far off.
    waits = False
    #: Whether it, or each amplitude, corrects something given, and so moves only if the readings clearly call for that.
    given: np.ndarray | bool = False
    #: Whether so few numbers size its prior that the deviations must allow for their doubt.
    has_few_data = False
    #: Whether it is an error of the model, which the check of the fit does not allow for.
    is_error = False
    #: By observation, what the amplitudes add to each channel's gain, place and offset, as (channels, those, count).
    miscalibration: Mapping[str, np.ndarray] = MappingProxyType({})

    def log_deviations(self, hyperparameters: np.ndarray) -> np.ndarray:
        return hyperparameters[0] + np.log(self.shape) + np.zeros(self.variations.count)

    def varied(self, flow: Flow, amplitudes: np.ndarray) -> Flow:
        return flow.varied(self.variations, amplitudes)

    def linearised(self, amplitudes: np.ndarray) -> Variations:
        """Return the derivatives of `varied`, which differ from the `variations` only if it is not linear."""
        return self.variations

    def unseen(self, hyperparameters: np.ndarray) -> np.ndarray:
        """Return those that the posterior's covariance is to have, where the readings cannot size all directions."""
        return hyperparameters


class Parameter(Control):
    """This is a given number, or a few, whose prior may widen if the readings call for that, but never narrows."""

    def __init__(self, name: str, variations: Variations, deviation: float) -> None:
        self.name, self.variations, self.shape = name, variations, deviation
        self.given = variations.log_viscosity is not None or variations.log_gain is not None
        # What was given is more often right than what was guessed, so it takes more to widen its prior.
        self.hyperprior = (Hyperparameter(-1.0 if self.given else 0.0, 1.0, lowest=0.0),)
        self.waits = variations.initial_velocity is None


class InitialState(Control):
    """These Stokes modes have the prior ε Σ ((κ + rate) / (100 + rate))^order z², which is a Sobolev norm."""

    name, lasts = "initial state", False

    def __init__(self, modes: StokesModes, size: float, order: float | None, rate: float | None) -> None:
        self.modes, self.rates = modes, modes.rates
        self.variations = Variations(len(modes.rates), initial_velocity=modes.velocities)
        self.hyperprior = (
            Hyperparameter(np.log(UNKNOWN_SHARE * size), 2.0),
            Hyperparameter.held(order) if order else Hyperparameter(4.0, 2.0, 2.0, 12.0),
            Hyperparameter(np.log(REFERENCE_RATE), 1.0, np.log(10), np.log(2000))
            if rate is None
            else Hyperparameter.held(np.log(max(rate, np.finfo(float).eps))),
        )

    def log_deviations(self, hyperparameters: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        size, order, rate = *hyperparameters[:2], np.exp(hyperparameters[2])
        return size - order / 2 * np.log(((self.rates if rates is None else rates) + rate) / (REFERENCE_RATE + rate))

    def unseen(self, hyperparameters: np.ndarray) -> np.ndarray:
        """The readings size the prior near the sensors, and a flow's detail is stronger away from a wall."""
        return hyperparameters + [np.log(UNSEEN), 0, 0]


class Force(Control):
    """This is the divergence-free part of a smooth, steady force. The rest moves no fluid.

    Unless the readings can show a steady flow, it is held near zero, and acts on the deviations alone.
    """

    name, waits = "force", True

    def __init__(self, modes: StokesModes, size: float, is_seen: bool) -> None:
        rates = modes.rates[: max(round(FORCE_MODES * len(modes.rates)), 1)]
        self.variations = Variations(len(rates), force=modes.velocities[..., : len(rates)])
        # The size is that of the steady flow which the slowest mode drives.
        self.shape = rates[0] / np.sqrt((1 + rates / rates[0]) / 2)
        self._least = np.log((FORCED_SHARE if is_seen else FORCED_SHARE * UNSEEN) * size)
        self.hyperprior = (Hyperparameter(self._least, 1.5) if is_seen else Hyperparameter.held(self._least - 6),)

    def unseen(self, hyperparameters: np.ndarray) -> np.ndarray:
        """A force that the wall sees little of may still drive a flow that vanishes near it."""
        return np.maximum(hyperparameters + np.log(UNSEEN), self._least)


class ModelNoise(Control):
    """These random forces stand for the model error, as a share of the flow's acceleration and convection."""

    name, lasts = "model noise", False

    def __init__(self, model: Model, times: np.ndarray, velocities: np.ndarray, rng: np.random.Generator) -> None:
        spaces, d, now = model.spaces, model.spaces.dimension, velocities[-1]
        speed = model.equations.speed(model.stokes.packed(now))
        # Plane waves, unlike random nodal values, are the same however the mesh is partitioned.
        waves = rng.normal(size=(d, RANK * (d + 1))) / spaces.cell_width / np.sqrt(d)
        fields = np.cos(spaces.positions @ waves + rng.uniform(0, 2 * np.pi, RANK * (d + 1))).reshape(-1, d + 1, RANK)
        convection, acceleration = speed * np.linalg.norm(now, axis=1), (now - velocities[-2]) / (times[-1] - times[-2])
        forces = convection[:, None, None] * fields[:, :d] + acceleration[..., None] * fields[:, d:]
        self.variations, self.shape = Variations(RANK, force=forces), model.error(speed) * np.sqrt(2 / RANK)
        self.hyperprior = (Hyperparameter(0.0, 0.5),)


class Controls:
    """These blocks lie one after the other in a vector of amplitudes, and vary the `background`."""

    def __init__(self, background: Flow, blocks: list[Control]) -> None:
        require_distinct("unknowns", [block.name for block in blocks])
        self.background, self.blocks = background, blocks
        edges = np.cumsum([0, *(block.variations.count for block in blocks)])
        self.rows = {block.name: slice(*edges[k : k + 2]) for k, block in enumerate(blocks)}
        self.count = int(edges[-1])

    def flow(self, amplitudes: np.ndarray) -> Flow:
        flow = self.background
        for block in self.blocks:
            flow = block.varied(flow, amplitudes[self.rows[block.name]])
        return flow

    def combined(self, amounts: np.ndarray) -> Variations:
        """Return the change of the inputs for each column of amplitudes."""
        parts = (block.variations.combined(amounts[self.rows[block.name]]) for block in self.blocks)
        return sum(parts, Variations(amounts.shape[1]))

    def where(self, holds: Callable[[Control], np.ndarray | bool]) -> np.ndarray:
        """Mark the amplitudes of the blocks of which this holds."""
        marks = (np.broadcast_to(holds(block), block.variations.count) for block in self.blocks)
        return np.concatenate([np.zeros(0, dtype=bool), *marks])

    @property
    def initial_state(self) -> InitialState:
        """This is the block of Stokes modes, which only a first window has."""
        return next(block for block in self.blocks if isinstance(block, InitialState))

    def row(self, name: str) -> np.ndarray:
        """Return the derivative of a scalar input with respect to the amplitudes."""
        parts = ((getattr(block.variations, name), block.variations.count) for block in self.blocks)
        return np.concatenate([np.zeros(count) if part is None else part for part, count in parts] or [[]])

    def nearest(self, model: Model, amplitudes: np.ndarray, name: str, part: str, field: np.ndarray) -> np.ndarray:
        """Change the amplitudes of a block of Stokes modes, so that an input comes nearest to this field in L²."""
        found = amplitudes.copy()
        for block in (block for block in self.blocks if block.name == name):
            moments = model.spaces.mass(field - getattr(self.flow(amplitudes), part))
            found[self.rows[name]] += total(model.comm, np.tensordot(moments, getattr(block.variations, part), 2))
        return found
