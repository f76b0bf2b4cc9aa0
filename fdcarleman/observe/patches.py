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


def mean_matrix(groups: list[np.ndarray], count: int) -> sparse.csr_matrix:
    """Return the matrix that takes values at the points to their mean over each group."""
    sizes = np.array([len(members) for members in groups])
    entries = np.repeat(1 / sizes, sizes), np.concatenate(groups), np.r_[0, np.cumsum(sizes)]
    return sparse.csr_matrix(entries, shape=(len(groups), count))


def patch_mean(points: np.ndarray, samples: np.ndarray, size: float) -> tuple[np.ndarray, int]:
    """Return the robust mean of samples of shape (points, series) over a patch, and the number of outliers.

    `size` is a typical reading. A plane through the other points fills any gap, which would otherwise bias the mean.
    """
    if len(points) == 1:
        return samples[0], 0
    design = np.c_[np.ones(len(points)), (points - points.mean(axis=0)) / max(np.ptp(points, axis=0).max(), 1 / ABSURD)]
    present = ~np.isnan(samples)
    kept = present & (np.abs(samples) < ABSURD)
    values = np.where(kept, samples, np.nan)
    for misses in (lambda: values - _median(values), lambda: values - design @ _planes(design, values).T):
        sizes = np.abs(misses())
        values[sizes > np.maximum(SCATTERS * _deviation(sizes), LEAST_JUMP * size)] = np.nan
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    enough = (counts == len(points)) | (counts > max(len(points) / 2, design.shape[1]))
    return np.where(enough, _planes(design, values)[:, 0], np.nan), int(present.sum() - counts.sum())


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
