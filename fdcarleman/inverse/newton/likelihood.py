"""The misfit between the readings and a flow on given time steps, scaled so that sound data leave unit variance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from fdcarleman.inverse.newton.channels import Channels, Quantity
from fdcarleman.observe.spans import mean_of_present

# The model's error on a good mesh, as a share of the readings at each time, and the steps over which it persists.
# Without it, the small but systematic errors of either discretisation would be fitted as if they were flow.
MODEL_ERROR, PERSISTENCE = 0.01, 5.0
# Walls that keep up a flow of this Reynolds number double it at the start.
LASTING_SPEED = 250.0
# It falls no lower than this share of its peak, when the flow has died away.
QUIETEST = 0.05
# The pressure's peak counts as at least this share of the shear's. A swirl's is uniform, but not the elements' errors.
LEAST_PRESSURE = 0.25
# Decays at these multiples of the fastest mode's rate are outside the model, and so is the boundary layer that
# convection starts. Their size is this share of the wall's peak, or of the channel's first readings.
FAST_RATES, FAST_SHARE = np.geomspace(0.8, 16, 12), 0.1
# A squared misfit of this many times what the noise and those errors explain marks a local minimum, or unsound data.
MISFIT_ALLOWED = 2.0
# A combination of steps with less than this share of the best one's information has no samples near.
UNSAMPLED = 1e-12
# Noise below this share of the readings is taken at this share, to keep the arithmetic sound.
LEAST_NOISE = 1e-4


class Model(NamedTuple):
    """What limits the model. `wall_speed` is the Reynolds number of the flow that the walls keep up."""

    mesh_error: float
    wall_speed: float
    fastest_mode: float
    known_force: bool

    def error(self, times: np.ndarray) -> np.ndarray:
        """A lasting flow has carried its errors from far upstream, and goes on gathering them as it travels."""
        return self.mesh_error * (1 + self.wall_speed / LASTING_SPEED * (1 + self.wall_speed * times))


def in_between(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """The matrix from values after each step to values at the instants. Time 0 has no pressure of its own."""
    return CubicSpline(times[1:], np.eye(len(times) - 1))(instants)


class Likelihood:
    """`data − whitened(readings)` is that misfit. The pressure's level is left free at every time."""

    def __init__(self, channels: Channels, times: np.ndarray, model: Model, begin: float = 0.0) -> None:
        """Of the readings from `begin` to the last of the times."""
        inside = (begin <= channels.times) & (channels.times <= times[-1] * (1 + UNSAMPLED))
        self.begin = begin
        design = in_between(times, channels.times.clip(max=times[-1]))
        self._whiteners, self._levels, data, self.count = [], [], [], 0
        least = LEAST_PRESSURE * channels.peak_shear
        for quantity in channels.quantities:
            roots, values = _information(quantity, design, inside)
            errors = _model_error(quantity, channels.times, times[1:], model, least if quantity.name == "p" else 0.0)
            factors = np.linalg.cholesky(np.eye(len(times) - 1) + roots @ errors @ roots.swapaxes(1, 2))
            whitener, whitened = np.split(
                np.linalg.solve(factors, np.concatenate([roots, values[..., None]], axis=2)), [-1], axis=2
            )
            if quantity.name == "p" and not model.known_force:  # its gradient part may add any steady pressure
                steady = whitener.sum(axis=2, keepdims=True)
                steady /= np.maximum(np.linalg.norm(steady, axis=1, keepdims=True), np.finfo(float).tiny)
                whitener, whitened = (part - steady @ (steady.swapaxes(1, 2) @ part) for part in (whitener, whitened))
                self.count -= int(steady.any(axis=1).sum())
            rows = whitener.reshape(-1, len(times) - 1)
            levels = scipy.linalg.orth(rows, UNSAMPLED**0.5) if quantity.name == "p" else rows[:, :0]
            self._whiteners.append(whitener)
            self._levels.append(levels)
            data.append(whitened.ravel() - levels @ (whitened.ravel() @ levels))
            self.count += int(roots.any(axis=2).sum()) - levels.shape[1]
        self.data = np.concatenate(data)
        self.is_shear = np.repeat([q.name == "du_dn" for q in channels.quantities], [len(part) for part in data])

    def whitened(self, readings: list[np.ndarray]) -> np.ndarray:
        """From an array of shape (channels, steps, ...) for each quantity."""
        parts = []
        for whitener, levels, values in zip(self._whiteners, self._levels, readings, strict=True):
            rows = (whitener @ values.reshape(*values.shape[:2], -1)).reshape(-1, *values.shape[2:])
            rows -= levels @ (levels.T @ rows)
            parts.append(rows)
        return np.concatenate(parts)


def _information(quantity: Quantity, design: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R and d for each channel, such that its samples' misfit to the step values x is |Rx − d|² and a constant."""
    noise, samples, steps = quantity.noise, quantity.samples, design.shape[1]
    least = LEAST_NOISE**2 * max(np.nanmean(samples**2), LEAST_NOISE**2) / noise.in_time.mean()
    deviations = np.sqrt(np.maximum(noise.by_sensor, least))
    present = ~np.isnan(samples) & inside[:, None]
    alike: dict[bytes, list[int]] = {}
    for channel, pattern in enumerate(present.T):
        alike.setdefault(pattern.tobytes(), []).append(channel)
    roots, values = np.zeros((len(deviations), steps, steps)), np.zeros((len(deviations), steps))
    for members in alike.values():
        if (counted := present[:, members[0]]).sum() < 2:
            continue
        weighted = noise.weighted(design, counted)
        sizes, vectors = np.linalg.eigh(weighted @ design)
        kept = sizes > UNSAMPLED * sizes[-1]
        sizes, vectors = np.sqrt(sizes[kept]), vectors[:, kept]
        roots[members, : len(sizes)] = (vectors * sizes).T
        values[members, : len(sizes)] = (weighted @ np.nan_to_num(samples[:, members])).T @ vectors / sizes
    return roots / deviations[:, None, None], values / deviations[:, None]


def _model_error(quantity: Quantity, instants: np.ndarray, times: np.ndarray, model: Model, least: float) -> np.ndarray:
    """For each channel, the covariance of what the model cannot fit, on the steps. The peak is at least `least`."""
    samples = quantity.samples
    if quantity.name == "p":
        samples = samples - mean_of_present(samples, axis=1)
    # The mean square of the readings around each step, blended between the channel's own and the wall's.
    edges = np.searchsorted(instants, np.r_[0, times]).clip(max=len(instants) - 1)
    squares = np.array([mean_of_present(samples[a : b + 1] ** 2)[0] for a, b in zip(edges, edges[1:], strict=False)])
    wall = np.nan_to_num(mean_of_present(squares, axis=1))
    peak = max(wall.max(), least**2)
    sizes = np.sqrt((np.where(np.isnan(squares), wall, squares) + wall) / 2 + QUIETEST**2 * peak).T

    steps, errors = np.arange(len(times)), model.error(times) * sizes
    covariance = errors[:, :, None] * errors[:, None] * np.exp(-np.abs(steps[:, None] - steps) / PERSISTENCE)
    fast = np.exp(-np.outer(times, FAST_RATES * model.fastest_mode))
    covariance += FAST_SHARE**2 * np.maximum(sizes[:, :1, None] ** 2, peak) * (fast @ fast.T / len(FAST_RATES))
    return quantity.doubt[:, None, None] * covariance + quantity.noise.offset_variance
