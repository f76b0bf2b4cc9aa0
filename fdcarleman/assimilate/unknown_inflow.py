"""The course in time of an inflow whose speed is unknown.

Taps in a tube cannot see a flow that coasts to rest with no difference of pressure, so the prior decides how much of
that there is. In a first window it is a stationary Gaussian process whose spectrum the readings size. A later window
has a state, which holds the speed and its slope, and adds white noise to the acceleration.

A developed profile lags as Womersley's does if the feed pipe is long, and keeps its shape behind a nozzle or in a
simulation. The share of that lag which an inlet has is its `development`, and is unknown too.
"""

from __future__ import annotations

import numpy as np

from fdcarleman.assimilate.analysis import Gaussian
from fdcarleman.assimilate.controls import UNKNOWN_SHARE, Control, Hyperparameter
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.past import Past
from fdcarleman.flow.bdf import differences
from fdcarleman.flow.variations import Flow, Variations, WallVelocity
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, total

# The fastest change of a wall takes so many time steps for half a wave.
STEPS_A_WAVE = 3
# A window's frequencies are so many half waves apart. Less would make the course no freer.
SPACING = 1.6
# An inflow is expected to swing by this share of its speed.
SWING = 0.3
# On each time scale longer than the window it may always drift by this share, which taps hardly show.
DRIFT = 0.05
# Beforehand, an inlet's development has this mean and deviation.
DEVELOPMENT = 1.0, 0.6
# In a later window a slope fades over so many of its spans, or a gap in the readings would send the speed off.
FADING = 1.5


class Lagging(Control):
    """Its amplitudes change one inflow's speed, except for the last, which changes its development from `mean`.

    The `rigid` variations hold if the profile keeps its shape, and a fully developed inlet adds the `lags`.
    """

    lasts = False

    def __init__(self, inlet: int, rigid: Variations, lags: Variations, mean: float) -> None:
        self._inlet, self._rigid, self._lagging, self._mean = inlet, rigid, lags, mean
        self.variations = self.linearised(np.zeros(rigid.count))

    def varied(self, flow: Flow, amplitudes: np.ndarray) -> Flow:
        return flow.varied(self._rigid, amplitudes).varied(self._lagging, (self._mean + amplitudes[-1]) * amplitudes)

    def linearised(self, amplitudes: np.ndarray) -> Variations:
        unit = np.eye(len(amplitudes))
        amounts = (self._mean + amplitudes[-1]) * unit + np.outer(amplitudes, unit[-1])
        return self._rigid + self._lagging.combined(amounts)

    def handed_on(self, posterior: Gaussian, hyperparameters: np.ndarray, span: float) -> dict[str, np.ndarray]:
        """Return the priors of a next window of this span, from the posterior of this block's amplitudes."""
        development = np.array([self._mean + posterior.mean[-1], posterior.deviations[-1]])
        return {f"development of inflow {self._inlet}": development}


class InflowCourse(Lagging):
    """These are the waves of one inflow's speed in a first window, its past, and last its development.

    The waves have Matérn's spectrum, with a size, a corner frequency and an order. Readings that repeat, with a `pulse`
    of this period and these harmonics, add lines to it. An inlet that `is_held` stays fully developed.
    """

    has_few_data = True

    def __init__(
        self, past: Past, inlet: int, steps: int, pulse: tuple[float, np.ndarray] | None, is_held: bool
    ) -> None:
        walls, end, speed = past.model.walls, past.end, past.speed
        self._end, self._speed, self._doubt = end, speed, ROUNDING_SQUARES if is_held else DEVELOPMENT[1] ** 2
        self._profile, self._modes, self._rates = walls.profiles[..., inlet], walls.modes[inlet], past.rates
        self.name = f"course of inflow {inlet}"
        # The slowest are in geometric progression.
        self._band = SPACING * np.pi * np.logaddexp(0, np.arange(-2, steps / STEPS_A_WAVE / SPACING))
        # These are the spectrum's size, its corner in radians a window, its order, and the lines' size.
        self.hyperprior = (
            Hyperparameter(np.log(SWING * speed), 1.5),
            Hyperparameter(np.log(np.pi), 2.0, -2.0, 5.0),
            Hyperparameter(3.0, 2.0, 1.5, 8.0),
            Hyperparameter(np.log(SWING * speed), 1.0),
        )
        period, sizes = pulse or (1.0, np.zeros(0))
        orders = np.arange(1, len(sizes) + 1)
        # Inertia makes a flow's harmonics fall faster than its pressure's.
        self._lines = np.maximum(sizes / orders / np.max(sizes / orders, initial=0), np.finfo(float).eps)
        self._frequencies = np.r_[self._band / end, 2 * np.pi * orders / period]

        starts = past.left_by(lambda rate: np.dstack([self._profile, self._modes.memory(np.array([rate]), 0.0)]))
        starts = np.pad(starts, ((0, 0), (0, 0), (0, 0), (2 * len(self._frequencies), 1)))
        rigid = Variations(starts.shape[3], starts[:, :, 0], wall=lambda t: self._profile[..., None] * self._speeds(t))
        super().__init__(inlet, rigid, Variations(rigid.count, starts[:, :, 1], wall=self._lags), DEVELOPMENT[0])
        self.given = np.arange(self.variations.count) == self.variations.count - 1

    def log_deviations(self, hyperparameters: np.ndarray) -> np.ndarray:
        (size, corner, _, of_lines), order, band = np.exp(hyperparameters), hyperparameters[2], self._band
        spectrum = size**2 / corner * (1 + (band / corner) ** 2 / order) ** -order
        spectrum += (DRIFT * self._speed) ** 2 / band / (1 + band**2) ** 2
        waves = np.r_[spectrum * np.gradient(band), (of_lines * self._lines) ** 2]
        # The past has changed as much as those waves do on each of its time scales.
        pasts = waves @ (2 / (1 + 2 * np.outer(1 / self._frequencies, self._rates[1:]) ** 2))
        return np.log(np.r_[waves, waves, pasts, self._doubt]) / 2

    def nearest(self, times: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Return the amplitudes that change the speed by about so much at these times, to begin with."""
        instants = np.linspace(0, self._end, 4 * len(self._band))
        sizes = np.exp(self.log_deviations(np.array([one.mean + one.deviation / 2 for one in self.hyperprior])))
        design = np.array([self._speeds(t) for t in instants]) * sizes
        ridge = (UNKNOWN_SHARE * self._speed) ** 2 * np.eye(len(sizes))
        return sizes * np.linalg.solve(design.T @ design + ridge, np.interp(instants, times, changes) @ design)

    def handed_on(self, posterior: Gaussian, hyperparameters: np.ndarray, span: float) -> dict[str, np.ndarray]:
        waves = np.exp(self.log_deviations(hyperparameters))[: len(self._frequencies)]
        size = np.log([np.linalg.norm(waves * self._frequencies**2) * np.sqrt(span)])
        return super().handed_on(posterior, hyperparameters, span) | {f"acceleration of inflow {self._inlet}": size}

    def _speeds(self, t: float) -> np.ndarray:
        return np.r_[np.cos(self._frequencies * t) - 1, np.sin(self._frequencies * t), np.zeros(len(self._rates))]

    def _lags(self, t: float) -> np.ndarray:
        waves, pasts = self._modes.lag(1j * self._frequencies, t), self._modes.memory(self._rates, t)
        return np.dstack([waves.real, waves.imag, pasts[..., 1:] - pasts[..., :1], 0 * self._profile])


class Accelerations(Lagging):
    """These cosines make up one inlet's acceleration in a later window, in which its speed begins with this `slope`."""

    def __init__(self, going: GoingOn, inlet: int, steps: int, speed: float, slope: float) -> None:
        walls, span, (development, doubt) = going.model.walls, going.span, going.developments[inlet]
        # There is one for each knot of the readings. The first is all but constant.
        waves = np.pi * np.arange(1.0 + steps // 2).clip(0.1) / span

        def rigid(t: float) -> np.ndarray:
            changes = walls.profiles[..., [inlet]] * (1 - np.cos(waves * (t - going.begin)))
            return np.dstack([changes / waves**2, slope * going.lag(inlet, t)])

        def lags(t: float) -> np.ndarray:
            changes = -walls.modes[inlet].lag(1j * waves, t - going.begin).real
            return np.dstack([changes / waves**2, 0 * walls.profiles[..., inlet]])

        self.name, count = f"acceleration of inflow {inlet}", len(waves) + 1
        super().__init__(inlet, Variations(count, wall=rigid), Variations(count, wall=lags), development)
        # The size is the noise's intensity, which does not depend on the window's length.
        self.shape, self._doubt = np.full(len(waves), np.sqrt(2 / span)), doubt
        self.hyperprior = (Hyperparameter(np.log(UNKNOWN_SHARE * speed / span**1.5), 2.0),)

    def log_deviations(self, hyperparameters: np.ndarray) -> np.ndarray:
        return np.r_[hyperparameters[0] + np.log(self.shape), np.log(self._doubt)]


class GoingOn:
    """This carries what is unknown on the wall from the last `times` through a later window of this `span`."""

    def __init__(self, model: Model, times: np.ndarray, span: float, developments: list[np.ndarray]) -> None:
        self.model, self._times, self.begin, self.span, self.developments = model, times, times[-1], span, developments

    def wall(self, velocities: np.ndarray, known: WallVelocity | None) -> WallVelocity:
        """Return the wall's velocity after these velocities, or their variations, of which a part is `known`."""
        walls, fading = self.model.walls, FADING * self.span
        values, rates = velocities[:, walls.nodes], slopes(self.model, self._times, velocities)
        last = walls.unknown_part(values[-1])
        slope = walls.unknown_part(np.tensordot(differences(self._times), values, 1))
        # The rest is an inlet's lag, which decays at its own rates, or else is forgotten over a few spans.
        rest = values[-1] - last - (known(self.begin) if known else 0)
        amounts = [total(self.model.comm, np.tensordot(one.weights, rest, ((0, 1), (0, 1)))) for one in walls.modes]
        rest = rest - sum(one.shapes @ part for one, part in zip(walls.modes, amounts, strict=True))

        def wall(t: float) -> np.ndarray:
            age = t - self.begin
            found = last + slope * fading * np.sin(age / fading) + rest * np.exp(-age / fading)
            for k, modes in enumerate(walls.modes):
                found += (modes.shapes * np.exp(-modes.rates * age)) @ amounts[k]
                found += np.multiply.outer(self.developments[k][0] * self.lag(k, t), rates[k])
            return found + known(t) if known else found

        return wall

    def lag(self, inlet: int, t: float) -> np.ndarray:
        """Return that of a fully developed inlet whose speed has a fading slope of 1."""
        fading = FADING * self.span
        return fading * self.model.walls.modes[inlet].lag(np.array([1j / fading]), t - self.begin)[..., 0].imag


def speeds(model: Model, velocities: np.ndarray) -> np.ndarray:
    """Return those of the unknown inflows, as (times, inlets, ...), from velocities of shape (times, nodes, d, ...)."""
    return total(model.comm, np.einsum("ndi,tnd...->ti...", model.walls.meters, velocities[:, model.walls.nodes]))


def slopes(model: Model, times: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Return the derivative of `speeds` at the last of the times."""
    return np.tensordot(differences(times), speeds(model, velocities), 1)
