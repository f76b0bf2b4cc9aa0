"""A dense set of probes is averaged over a few hundred patches, which keep all that the model can resolve."""

from __future__ import annotations

import heapq
import warnings
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sparse
from scipy.special import ndtri

from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.observe.glitches import ABSURD, LEAST_JUMP, SCATTERS
from fdcarleman.observe.tolerances import ROUNDING_SHARE

# In 2D, this many patches give about as many velocity components as there are Stokes modes.
MOST_PATCHES = 256
# A vector is judged among so many at least, since a plane through a few leaves no measure of their scatter.
FEWEST_COMPARED = 16


def patches(points: np.ndarray, kinds: np.ndarray) -> list[np.ndarray]:
    """Group the points by halving the largest group repeatedly. Points whose rows of `kinds` differ stay apart."""
    if len(points) <= MOST_PATCHES:
        return list(np.arange(len(points))[:, None])
    labels = np.unique(kinds, axis=0, return_inverse=True)[1]
    if labels.max() >= MOST_PATCHES:
        raise InputError(f"one set's probes point in more than {MOST_PATCHES} directions: keep fewer of them")
    groups = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
    heap = sorted((-len(members), members.min(), members) for members in groups)
    while len(heap) < MOST_PATCHES:
        members = heapq.heappop(heap)[2]
        widest = np.ptp(points[members], axis=0).argmax()
        for half in np.array_split(members[np.lexsort(np.roll(points[members], -1 - widest, axis=1).T)], 2):
            heapq.heappush(heap, (-len(half), half.min(), half))
    return [members for *_, members in sorted(heap, key=lambda entry: entry[1])]


def with_neighbours(points: np.ndarray, kinds: np.ndarray, groups: list[np.ndarray]) -> list[np.ndarray]:
    """Return each group's members, and after them the nearest points of their kind that a small group lacks."""
    if len(groups) == len(points):
        return groups
    centres = mean_matrix(groups, len(points)) @ points
    pairs = zip(groups, search_tree(points).query(centres, FEWEST_COMPARED)[1], strict=True)
    return [np.r_[own, np.setdiff1d(near[(kinds[near] == kinds[own[0]]).all(axis=1)], own)] for own, near in pairs]


def mean_matrix(groups: list[np.ndarray], count: int) -> sparse.csr_matrix:
    """Return the matrix that takes values at the points to their mean over each group."""
    sizes = np.array([len(members) for members in groups])
    entries = np.repeat(1 / sizes, sizes), np.concatenate(groups), np.r_[0, np.cumsum(sizes)]
    return sparse.csr_matrix(entries, shape=(len(groups), count))


def patch_mean(points: np.ndarray, samples: np.ndarray, size: float, count: int) -> tuple[np.ndarray, int]:
    """Return the robust mean of samples of shape (points, series) over the first `count`, and their outliers.

    `size` is a typical reading. A plane through the other points fills any gap, which would otherwise bias the mean.
    """
    if len(points) == 1:
        return samples[0], 0
    design = np.c_[np.ones(len(points)), (points - points[0]) / max(np.ptp(points, axis=0).max(), 1 / ABSURD)]
    present = ~np.isnan(samples)
    kept = present & (np.abs(samples) < ABSURD)
    values = np.where(kept, samples, np.nan)
    for misses in (lambda: values - _median(values), lambda: values - design @ _planes(design, values).T):
        sizes = np.abs(misses())
        # A few points may happen to scatter little in one of many series.
        scatter = np.fmax(_deviation(sizes), _deviation(sizes.ravel()))
        values[sizes > np.maximum(SCATTERS * scatter, LEAST_JUMP * size)] = np.nan
    own, is_sound = values[:count], ~np.isnan(values)
    counts = is_sound[:count].sum(axis=0)
    enough = (counts == count) | ((counts > count / 2) & (is_sound.sum(axis=0) > design.shape[1]))
    means = np.where(np.isnan(own), design[:count] @ _planes(design, values).T, own).mean(axis=0)
    return np.where(enough, means, np.nan), int(present[:count].sum() - counts.sum())


def variance_in_space(points: np.ndarray, samples: np.ndarray) -> float:
    """Estimate the noise variance of samples of shape (points, series), from the residuals of local quadratic fits.

    It is infinite if the points are too few to tell.
    """
    terms = list(combinations_with_replacement(range(points.shape[1] + 1), 2))
    if len(points) <= 2 * len(terms):
        return np.inf
    chosen, left = points[:: 1 + len(points) // MOST_PATCHES], []
    for near in search_tree(points).query(chosen, 2 * len(terms) + 1)[1]:
        offsets = points[near[1:]] - points[near[0]]
        factors = np.c_[np.ones(len(offsets)), offsets / max(np.abs(offsets).max(), 1 / ABSURD)]
        weights = np.linalg.pinv(factors[:, terms].prod(axis=2), ROUNDING_SHARE)[0]
        left.append(
            (samples[near[0]] - weights @ samples[near[1:]].clip(-ABSURD, ABSURD)) / np.hypot.reduce([1, *weights])
        )
    return float(np.nan_to_num(_deviation(np.abs(left).ravel()), nan=np.inf) ** 2)


def _planes(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each series the least-squares coefficients of a plane through the values that are not NaN."""
    present = ~np.isnan(values)
    grams = np.tensordot(present, design[:, :, None] * design[:, None], (0, 0))
    grams += ROUNDING_SHARE * np.diag([1 / ABSURD, *np.ones(design.shape[1] - 1)])
    return np.linalg.solve(grams, (np.where(present, values, 0).T @ design)[..., None])[..., 0]


def _deviation(sizes: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the Gaussian whose absolute values have the same median as these."""
    return _median(sizes) / ndtri(3 / 4)


def _median(values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a series that is all gaps
        return np.nanmedian(values, axis=0)
