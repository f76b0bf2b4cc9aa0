"""The misfit between observations and a flow on given time steps, scaled so that sound data leave unit variance."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from fdcarleman.observe.model_error import ModelError
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.tolerances import LEAST_NOISE
from fdcarleman.runtime.arrays import ROUNDING_SQUARES


def in_between(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """The matrix from values after each step to values at the instants. Time 0 has no pressure of its own."""
    return CubicSpline(times[1:], np.eye(len(times) - 1))(instants)


class Term(NamedTuple):
    """One observation's part of the misfit, which is `data − whitened(readings)`."""

    #: Of shape (channels, steps, steps).
    whitener: np.ndarray
    #: Orthonormal columns that span what a change of the pressure's level does. They are left free.
    levels: np.ndarray
    data: np.ndarray
    #: The number of independent data.
    size: int

    def whitened(self, readings: np.ndarray) -> np.ndarray:
        """From the shape (channels, steps, ...)."""
        rows = (self.whitener @ readings.reshape(*readings.shape[:2], -1)).reshape(-1, *readings.shape[2:])
        rows -= self.levels @ (self.levels.T @ rows)
        return rows


class Likelihood:
    """Of the readings from `begin` to the last of the times. `calibration` is as for `Observation.covariance`."""

    def __init__(
        self,
        observations: Sequence[Observation],
        times: np.ndarray,
        model_error: ModelError,
        known_force: bool,
        begin: float = 0.0,
        calibration: Sequence[np.ndarray] | None = None,
    ) -> None:
        self.begin, self.terms = begin, list[Term]()
        #: The squared norm of the data, weighted as for a perfect rig. The misfit is reported as a share of it.
        self.signal = 0.0
        for k, observation in enumerate(observations):
            inside = (begin <= observation.times) & (observation.times <= times[-1] * (1 + ROUNDING_SQUARES))
            samples = _information(observation, in_between(times, observation.times.clip(max=times[-1])), inside)
            terms = [
                _term(observation, *samples, observation.covariance(times[1:], model_error, root), known_force)
                for root in ([None, calibration[k]] if calibration else [None])
            ]
            self.signal += float(terms[0].data @ terms[0].data)
            self.terms.append(terms[-1])
        self.data = np.concatenate([term.data for term in self.terms])
        self.count = sum(term.size for term in self.terms)

    def whitened(self, readings: Sequence[np.ndarray]) -> np.ndarray:
        """From an array of shape (channels, steps, ...) for each observation."""
        return np.concatenate([term.whitened(values) for term, values in zip(self.terms, readings, strict=True)])

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Whitened rows, in the shape (channels, steps, ...) for each observation."""
        parts = np.split(rows, np.cumsum([len(term.data) for term in self.terms[:-1]], dtype=int))
        return [part.reshape(*t.whitener.shape[:2], *rows.shape[1:]) for t, part in zip(self.terms, parts, strict=True)]


def _term(
    observation: Observation, roots: np.ndarray, values: np.ndarray, covariance: np.ndarray, known_force: bool
) -> Term:
    steps, size = roots.shape[1], int(roots.any(axis=2).sum())
    factors = np.linalg.cholesky(np.eye(steps) + roots @ covariance @ roots.swapaxes(1, 2))
    solved = map(partial(scipy.linalg.solve_triangular, lower=True), factors, np.dstack([roots, values]))
    whitener, data = np.split(np.array(list(solved)), [-1], axis=2)
    if observation.is_pressure and not known_force:
        steady = whitener.sum(axis=2, keepdims=True)
        steady /= np.maximum(np.linalg.norm(steady, axis=1, keepdims=True), np.finfo(float).tiny)
        whitener, data = (part - steady @ (steady.swapaxes(1, 2) @ part) for part in (whitener, data))
        size -= int(steady.any(axis=1).sum())
    rows = whitener.reshape(-1, steps)
    levels = scipy.linalg.orth(rows, ROUNDING_SQUARES**0.5) if observation.is_pressure else rows[:, :0]
    return Term(whitener, levels, data.ravel() - levels @ (data.ravel() @ levels), size - levels.shape[1])


def _information(observation: Observation, design: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R and d for each channel, such that its samples' misfit to the step values x is |Rx − d|² and a constant."""
    noise, samples, steps = observation.noise, observation.samples, design.shape[1]
    least = LEAST_NOISE**2 * max(np.nanmean(samples**2), LEAST_NOISE**2) / noise.in_time.mean()
    deviations = np.sqrt(np.maximum(noise.by_sensor, least))
    present = ~np.isnan(samples) & inside[:, None]
    alike: dict[bytes, list[int]] = {}
    for channel, pattern in enumerate(present.T):
        alike.setdefault(pattern.tobytes(), []).append(channel)
    roots, values = np.zeros((len(deviations), steps, steps)), np.zeros((len(deviations), steps))
    for members in alike.values():
        if not (counted := present[:, members[0]]).any():
            continue
        weighted = noise.weighted(design, counted)
        sizes, vectors = np.linalg.eigh(weighted @ design)
        kept = sizes > ROUNDING_SQUARES * sizes[-1]  # the other combinations of steps have no samples near
        sizes, vectors = np.sqrt(sizes[kept]), vectors[:, kept]
        roots[members, : len(sizes)] = (vectors * sizes).T
        values[members, : len(sizes)] = (weighted @ np.nan_to_num(samples[:, members])).T @ vectors / sizes
    return roots / deviations[:, None, None], values / deviations[:, None]
