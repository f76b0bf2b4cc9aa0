"""Faulty sensors are found by comparing each with its neighbours along the wall, where any flow is smooth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve

from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, search_tree
from fdcarleman.mesh.wall.interpolation import STENCIL, stencil
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.tolerances import LEAST_VARIANCE_SHARE, NOISE_CORRELATION, ROUNDING_SHARE
from fdcarleman.runtime.arrays import columns

# Correcting a faulty sensor shrinks the roughness around it this many times. A steep flow is rough at several sensors.
FAULT_ISOLATION = 6.0
# A lone fault's roughness is this many times the wall's usual, which the sensors' own offsets never are.
FAULT_RARITY = 10.0
# An error below this share of the readings around it does little harm, and may be the flow's own.
LEAST_ERROR = 0.25
# Neighbours that are further away than this, in L, cannot vouch for a sensor: a flow's features fit between them.
WIDEST_SPACING = 0.3
# The candidates for a stencil are this many times its size: the rest may face another way.
STENCIL_CANDIDATES = 3
# At twice the spacing, the squared roughness of a signal that the sensors barely resolve is this many times larger.
SIGNAL_GROWTH = 4.0
# The roughness at two spacings can be compared if this many sensors have neighbours all round at both.
FEWEST_COMPARISONS = 20


class Neighbours:
    """The matrix `roughness` gives each usable sensor's residual from a local polynomial through its neighbours.

    Its rows have unit length, so that independent errors keep their variance.
    """

    def __init__(self, sensors: Sensors, usable: np.ndarray) -> None:
        # The last digits depend on the partition, and would decide between neighbours that are equally near.
        self.usable, points = usable, sensors.points.round(10)
        self._normals = sensors.normals
        self.surrounded = np.zeros(sensors.count, dtype=bool)
        self.nearest = np.arange(sensors.count)
        rows, cols, entries = [], [], []
        members = np.flatnonzero(usable)
        count = min(len(members), STENCIL_CANDIDATES * STENCIL[points.shape[1]][0])
        around = members[search_tree(points[members]).query(points[members], count)[1]] if count > 2 else []
        for sensor, near in zip(members, around, strict=False):
            near = near[(near != sensor) & (sensors.normals[near] @ sensors.normals[sensor] > np.cos(CORNER_ANGLE))]
            chosen, weights = stencil(points[sensor], sensors.normals[sensor], points, near)
            if len(chosen) > points.shape[1]:
                offsets = points[chosen] - points[sensor]
                close = np.linalg.norm(offsets[1]) < WIDEST_SPACING * sensors.wall.length
                self.surrounded[sensor] = close and not (offsets @ offsets.sum(axis=0) > 0).all()
                self.nearest[sensor] = chosen[0]
                rows += [sensor] * (len(chosen) + 1)
                cols += [sensor, *chosen]
                entries += list(np.r_[1, -weights] / np.sqrt(1 + weights @ weights))
        self.roughness = sparse.csc_matrix((entries, (rows, cols)), shape=(sensors.count,) * 2)
        self.judged = np.isin(np.arange(sensors.count), rows)
        #: Row s marks the sensors whose roughness sensor s has a part in.
        self._reach = (self.roughness != 0).T.astype(float)
        self._gram = (self.roughness.T @ self.roughness).tocsr()
        # Fewer than two neighbours each way can show a steep flow as an isolated error by chance.
        self._witnessed = self.surrounded & (self._reach.getnnz(axis=1) > 2 * points.shape[1])

    def filled(self, means: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """Replace the `unknown` entries of means, of shape (spans, sensors, components), by the smoothest values."""
        means = means.copy()
        unknown = unknown & self.judged[:, None]
        for span, component in np.argwhere(unknown.any(axis=1)):
            values, gaps = means[span, :, component], np.flatnonzero(unknown[span, :, component])
            rows = self._gram[gaps]
            values[gaps] -= spsolve(rows[:, gaps] + LEAST_VARIANCE_SHARE * sparse.identity(len(gaps)), rows @ values)
        return means

    def at_odds(self, histories: np.ndarray, sizes: np.ndarray) -> dict[int, np.ndarray]:
        """Return the estimated error of each sensor that alone disagrees with its neighbours.

        Histories have the shape (sensors, times, components), and may have one time only. `sizes` has the root mean
        square of each sensor's readings.
        """
        values, found = columns(histories), {}
        for sensor, error, isolated in self._outliers(histories, sizes, FAULT_RARITY):
            # At the end of a row of sensors, or between distant ones, a steep flow looks like an error. Only a whole
            # history of the wrong sign cannot be one.
            own = values[sensor]
            smooth = np.vdot(histories[sensor, 1:], histories[sensor, :-1]) > NOISE_CORRELATION * own @ own
            turned = smooth and is_reversed(own, own - error.ravel()) and own @ values[self.nearest[sensor]] < 0
            if isolated and (turned or self._witnessed[sensor]):
                found[sensor] = error
        return found

    def swapped(self, histories: np.ndarray, trend: np.ndarray, sizes: np.ndarray) -> list[int]:
        """Return two sensors whose exchange removes the roughness at both, or an empty list.

        `trend` is what was subtracted from each history. An exchange has no free parameter, so the factors by which it
        reduces the roughness at two separate places multiply as evidence.
        """
        values = columns(histories)
        squares, slopes = np.sum((self.roughness @ values) ** 2, axis=1), self._gram @ values
        before, lengths, as_read = self._reach @ squares, self._gram.diagonal(), values + trend[:, None]
        best, pair = FAULT_ISOLATION**2, []
        for sensor, _, _ in self._outliers(histories, sizes, FAULT_ISOLATION):
            changes = as_read - as_read[sensor]
            squared = np.sum(changes**2, axis=1)
            here = 2 * changes @ slopes[sensor] + lengths[sensor] * squared
            there = lengths * squared - 2 * np.sum(changes * slopes, axis=1)
            shared = self._reach @ (squares * self._reach[sensor].toarray()[0])
            both = here + there - 2 * self._gram[sensor].toarray()[0] * squared
            gains = _gain(before[sensor], here), _gain(before, there)
            # A sensor that is merely reversed may have a twin elsewhere, whose place gains nothing.
            apart = gains[0] * gains[1] * (np.minimum(*gains) > 2)
            evidence = np.where(shared > 0, _gain(before[sensor] + before - shared, both), apart)
            evidence *= self._witnessed & self._witnessed[sensor]
            if evidence.max() > best:
                best, pair = evidence.max(), sorted([sensor, int(evidence.argmax())])
        return pair

    def _outliers(
        self, histories: np.ndarray, sizes: np.ndarray, rarity: float
    ) -> Iterator[tuple[int, np.ndarray, bool]]:
        """Yield each sensor at a large peak of the roughness, its least-squares error, and whether that explains it."""
        if not self.judged.any():
            return
        rough, lengths = self.roughness @ columns(histories), np.maximum(self._gram.diagonal(), np.finfo(float).tiny)
        errors = self.roughness.T @ rough / lengths[:, None]
        explained, squares = lengths * np.sum(errors**2, axis=1), np.sum(rough**2, axis=1)
        usual, wall_size = np.median(squares[self.judged]), np.median(sizes[self.usable])
        for sensor in np.flatnonzero(self.judged & (explained > rarity**2 * usual)):
            around = self._reach.indices[slice(*self._reach.indptr[sensor : sensor + 2])]
            others = around[around != sensor]
            if not len(others) or explained[sensor] < explained[others].max():
                continue
            error = harm = errors[sensor].reshape(histories.shape[1:])
            if error.shape[1] > 1:  # no flow answers to a shear across the wall, such as a solver's skewed cell writes
                harm = error - np.outer(error @ self._normals[sensor], self._normals[sensor])
            if np.sqrt(np.mean(harm**2)) > LEAST_ERROR * max(np.median(sizes[others]), wall_size):
                left = squares[around].sum() - explained[sensor]
                # What the last sensor of a row explains as well may be a steep flow in the corner.
                rival = explained[others[~self.surrounded[others]]].max(initial=0) * self.surrounded[sensor]
                margin = min(explained[sensor] / FAULT_ISOLATION, explained[sensor] - rival)
                yield int(sensor), error, bool(margin > FAULT_ISOLATION * left)

    def offset_variance(self, means: np.ndarray) -> float:
        """Return the variance of the errors in these means over time, as far as neighbours tell them from the signal.

        The roughness is taken again at twice the spacing. Independent errors keep their size, and a signal's grows.
        """
        # On an even row, the product of (1, 4, 6, 4, 1) and (1, −4, 6, −4, 1) is the latter on every second sensor.
        spread = abs(self.roughness)
        inner = self.surrounded & (spread @ ~self.surrounded == 0)
        if inner.sum() < FEWEST_COMPARISONS:
            return 0.0
        fine, coarse = (_variance(rows.tocsr()[inner], means) for rows in (self.roughness, spread @ self.roughness))
        return max(fine - max(coarse - fine, 0) / (SIGNAL_GROWTH - 1), 0.0)


def _gain(before: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the factor by which a sum of squares shrinks when `change` is added to it."""
    return before / np.maximum(before + change, ROUNDING_SHARE * before + np.finfo(float).tiny)


def _variance(rows: sparse.csr_matrix, means: np.ndarray) -> float:
    squares = np.mean((rows @ means) ** 2, axis=1) / (rows.power(2) @ np.ones(len(means)))
    # The median of a mean of k squares is about (1 − 2/9k)³ of its expectation.
    return float(np.median(squares) / (1 - 2 / (9 * means.shape[1])) ** 3)


def is_reversed(found: np.ndarray, expected: np.ndarray) -> bool:
    """Say whether values are about the negative of those expected."""
    return bool(np.linalg.norm(found + expected) < np.linalg.norm(found - expected) / 2)
