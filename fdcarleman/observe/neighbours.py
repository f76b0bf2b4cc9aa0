"""What a sensor's neighbours along the wall say of it. This needs no model of the flow, only that it is smooth."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sparse

from fdcarleman.runtime.arrays import columns
from fdcarleman.wall.geometry import CORNER_ANGLE, search_tree
from fdcarleman.wall.interpolation import STENCIL, stencil
from fdcarleman.wall.sensors import Sensors

# A fault is one wrong sensor among sound ones. A steep flow disturbs its neighbours too, so setting the sensor aside
# must shrink the roughness around it this many times, and that roughness must be this many times the wall's usual.
ISOLATION, RARITY = 6.0, 10.0
# An error below this share of the readings around it does little harm, and may be the flow's own.
LEAST_ERROR = 0.25
# Fewer neighbours than this can show a steep flow as an isolated error by chance.
WITNESSES = 4
# Nor can neighbours that are further away than this, in L: a flow's own features may fit between them.
WIDEST_SPACING = 0.3
# A history is a flow's, and not noise, if it correlates this much from one time to the next.
SMOOTH = 0.5
# The candidates for a stencil are this many times its size: the rest may face another way.
CANDIDATES = 3
# At twice the spacing, the squared roughness of a signal that the sensors barely resolve is this many times larger.
SIGNAL_GROWTH = 4.0
# The roughness at two spacings can be compared if this many sensors have neighbours all round at both.
FEWEST_COMPARISONS = 20


class Neighbours:
    """`roughness` maps values at the `usable` sensors to what a local polynomial through the others leaves of each.

    Its rows have unit length, so that independent errors keep their size.
    """

    def __init__(self, sensors: Sensors, usable: np.ndarray) -> None:
        # The last digits depend on the partition, and would decide between neighbours that are equally near.
        self.usable, points = usable, sensors.points.round(10)
        self.surrounded = np.zeros(sensors.count, dtype=bool)
        self.nearest = np.arange(sensors.count)
        rows, cols, entries = [], [], []
        members = np.flatnonzero(usable)
        count = min(len(members), CANDIDATES * STENCIL[points.shape[1]][0])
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

    def at_odds(self, histories: np.ndarray, sizes: np.ndarray) -> dict[int, np.ndarray]:
        """The sensors whose history is an isolated error, and those errors. `sizes` are the readings' own.

        Histories have the shape (sensors, times, components), and may have one time only.
        """
        values = columns(histories)
        if not self.judged.any():
            return {}
        rough = self.roughness @ values
        lengths = np.maximum(np.asarray(self.roughness.power(2).sum(axis=0)).ravel(), np.finfo(float).tiny)
        errors = self.roughness.T @ rough / lengths[:, None]
        explained, squares = lengths * np.sum(errors**2, axis=1), np.sum(rough**2, axis=1)
        usual, wall_size = np.median(squares[self.judged]), np.median(sizes[self.usable])
        found = {}
        for sensor in np.flatnonzero(self.judged & (explained > RARITY**2 * usual)):
            around = self.roughness[:, sensor].indices
            others = around[around != sensor]
            if not len(others) or explained[sensor] < explained[others].max():
                continue
            isolated = explained[sensor] > ISOLATION**2 * (squares[around].sum() - explained[sensor])
            size = max(np.median(sizes[others]), wall_size)
            harmful = np.sqrt(np.mean(errors[sensor] ** 2)) > LEAST_ERROR * size
            # At the end of a row of sensors, or between distant ones, a steep flow looks like an error. Only a whole
            # history of the wrong sign cannot be one.
            own, expected = values[sensor], values[sensor] - errors[sensor]
            smooth = np.vdot(histories[sensor, 1:], histories[sensor, :-1]) > SMOOTH * own @ own
            turned = smooth and is_reversed(own, expected) and own @ values[self.nearest[sensor]] < 0
            if isolated and harmful and (turned or (self.surrounded[sensor] and len(others) >= WITNESSES)):
                found[int(sensor)] = errors[sensor].reshape(histories.shape[1:])
        return found

    def offset_variance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The variance of errors that two spans of time share, as far as neighbours can tell them from the signal.

        The roughness is taken again at twice the spacing. Independent errors keep their size, and a signal's grows.
        """
        # On an even row, the product of (1, 4, 6, 4, 1) and (1, −4, 6, −4, 1) is the latter on every second sensor.
        spread = abs(self.roughness)
        inner = self.surrounded & (spread @ ~self.surrounded == 0)
        if inner.sum() < FEWEST_COMPARISONS:
            return 0.0
        fine, coarse = (
            _shared_variance(rows.tocsr()[inner], first, second) for rows in (self.roughness, spread @ self.roughness)
        )
        return max(fine - max(coarse - fine, 0) / (SIGNAL_GROWTH - 1), 0.0)


def _shared_variance(rows: sparse.csr_matrix, first: np.ndarray, second: np.ndarray) -> float:
    shared = np.mean((rows @ first) * (rows @ second), axis=1) / (rows.power(2) @ np.ones(len(first)))
    # The median of a mean of k squares is about (1 − 2/9k)³ of its expectation.
    return float(np.median(shared) / (1 - 2 / (9 * first.shape[1])) ** 3)


def is_reversed(found: np.ndarray, expected: np.ndarray) -> bool:
    """Whether values are about the negative of those expected."""
    return bool(np.linalg.norm(found + expected) < np.linalg.norm(found - expected) / 2)
