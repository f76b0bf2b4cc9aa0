"""A first guess at an inflow in time, from a lumped model of the rig: a resistance and an inertance in series."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fdcarleman.assimilate.model import Model
from fdcarleman.observe.spans import span_means
from fdcarleman.runtime.arrays import share

# The readings are averaged over so many spans of time.
SPANS = 200
# An inflow that grows this many times faster than the horizon passes meets inertia alone.
SUDDEN = 1e6


class LumpedRig:
    """This compares the readings, at even `times` up to a horizon, with those of a steady flow."""

    def __init__(self, model: Model, horizon: float) -> None:
        self.times = np.linspace(0, horizon, SPANS)
        usable = [one for one in model.observations if not one.feels_force]
        # Shear and velocities follow the flow rate, where a pressure follows its acceleration too.
        self._observation = one = min(usable, key=lambda one: one.is_pressure, default=None)
        if one is None:
            return
        starts = np.unique(np.searchsorted(one.times, self.times).clip(max=len(one.times) - 1))
        rows = slice(starts[-1] + 1)
        times, series = span_means(one.times[rows], starts), span_means(one.signal[rows], starts).T
        self._weights = ~np.isnan(series).all(axis=1) / np.sqrt(one.error_factors)
        self._series = np.array(
            [
                np.interp(self.times, times[~np.isnan(y)], y[~np.isnan(y)]) if w else 0 * self.times
                for y, w in zip(series, self._weights, strict=True)
            ]
        )
        self._inertia = np.zeros(len(series))
        if one.is_pressure and model.walls.profiles.shape[2]:
            rest, wall = 0 * model.stokes.packed(model.flow.initial_velocity), model.walls.profiles.sum(axis=2)
            model.equations.factorise(rest, SUDDEN / horizon, 1.0)
            response = model.equations.solve(rest[:, None].copy(), wall.reshape(-1, 1))
            self._inertia = model.read(one, response)[:, 0] * horizon / SUDDEN

    def tap_patterns(self, model: Model, state: np.ndarray) -> np.ndarray | None:
        """Return what each tap reads of a steady flow and of an acceleration, if the rig has taps alone."""
        if (one := self._observation) is None or one.name != "p":
            return None
        return np.c_[model.read(one, state[:, None]), self._inertia]

    def ratios(self, model: Model, state: np.ndarray, level: float) -> np.ndarray:
        """Return the inflow at the `times` over that of a steady flow, were the resistance the same as in that flow.

        The taps leave the first value open, so it is the one with which the inflow varies least.
        """
        if (one := self._observation) is None:
            return np.ones(SPANS)
        free = np.ones((len(self._weights), int(one.is_pressure)))
        free = free if one.hydrostatics is None else np.c_[free, one.hydrostatics]
        pattern, free = self._weights * model.read(one, state[:, None])[:, 0], self._weights[:, None] * free
        if free.size:
            pattern -= free @ scipy.linalg.lstsq(free, pattern)[0]
        if not pattern.any():
            return np.ones(SPANS)
        meter = self._weights * pattern / (pattern @ pattern)
        kept = np.exp(-share(self.times[1], level * meter @ self._inertia))
        decay = kept ** np.arange(SPANS)
        ratios, decay = (1 - kept) * np.convolve(decay, meter @ self._series)[:SPANS], kept * decay
        return ratios - decay * share(np.cov(ratios, decay)[0, 1], np.var(decay, ddof=1))
