"""The likelihood of one observation in one window.

A channel's samples are first reduced to their weighted moments against a spline on a few knots in time, scaled so that
the noise leaves them independent and of unit variance. The other errors add U diag(σ²) Uᵀ to that covariance. The
columns of U are a model error that persists for some steps, the fast decays that the modes lack, and the channel's
gain, place and offset. The sizes σ are variance components, which MacKay's fixed point estimates from the residual.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fdcarleman.observe.model_error import WORST_RIG, Calibration
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.response import in_between, lagged
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import LEAST_NOISE, SIGNAL_TO_NOISE
from fdcarleman.runtime.arrays import ROUNDING_SQUARES

# The spline has a knot at every second time step, but no more than these.
MOST_KNOTS = 40
# The model error persists for this many time steps.
PERSISTENCE = 5.0
# When the flow has died away, that error is still that of readings of this share of the peak.
LATE_SIZE = 0.05
# The modes lack the decays at these multiples of their fastest rate, and the layer that convection starts on the wall.
FAST_RATES = np.geomspace(0.5, 16, 12)
# Those decays are expected to make this share of the first readings, or of the peak where `convection` is 1.
FAST_SHARE = 0.25
# A channel's calibration is expected to be off by this share of the worst rig's.
USUAL_RIG = 0.1
# From one window to the next, a number that lasts may drift by this share of its prior's deviation.
DRIFT = 0.03
# What is expected of a variance counts as much as this many readings of it.
PRIOR_COUNT = 2.0
# The error of a linearisation has about this many independent patterns, however many channels read it.
WRONG_PATTERNS = 10
# The model error has no more independent patterns along the wall than these, however many channels read it.
MOST_PATTERNS = 128


class ErrorSizes(NamedTuple):
    """These are the standard deviations of an observation's errors, as shares of its readings."""

    times: np.ndarray
    #: That of the model error that is new at each of the times.
    model: np.ndarray
    fast_decays: float
    calibration: Calibration
    #: A factor on the variance of each channel's errors, which is 1 unless it is an outlier.
    outliers: np.ndarray | float = 1.0


class OwnErrors(NamedTuple):
    """Earlier windows have left this normal distribution of each channel's gain, place and offset."""

    mean: np.ndarray
    covariance: np.ndarray
    #: What each window adds to the covariance.
    drift: np.ndarray


class Moments:
    """`data` has those of the samples, as (channels, knots), and `of` gives those of a flow's readings.

    A flow is read after each step from `times[0]` on, since a state that is given has no pressure of its own.
    """

    def __init__(self, observation: Observation, times: np.ndarray) -> None:
        self.observation, self.steps, noise, samples = observation, times[1:], observation.noise, observation.samples
        lags = observation.lags + np.zeros(samples.shape[1])
        if not np.ptp(lags):  # or the taps would each see another level
            samples = observation.signal
        count = min(len(times) // 2 + 1, MOST_KNOTS)
        self.indices = np.unique(np.linspace(0, len(self.steps) - 1, count).round().astype(int))
        self.knots = self.steps[self.indices]
        tests = in_between(self.knots, observation.times)
        least = LEAST_NOISE**2 * max(np.nanmean(observation.signal**2), LEAST_NOISE**2) / noise.in_time.mean()
        deviations = np.sqrt(np.maximum(noise.by_sensor, least))[:, None]

        self._matrix = np.zeros((samples.shape[1], len(self.knots), len(self.steps)))
        self.data, self.count = np.zeros(self._matrix.shape[:2]), 0.0
        #: The moments of what a lagging channel remembers of a unit reading from before the window.
        self.memories = np.zeros_like(self.data)
        alike: dict[tuple[bytes, float], list[int]] = {}
        for channel, present in enumerate(~np.isnan(samples.T)):
            alike.setdefault((present.tobytes(), lags[channel]), []).append(channel)
        responses = {lag: lagged(times, observation.times, lag) for lag in set(lags)}
        for (_, lag), members in alike.items():
            if (present := ~np.isnan(samples[:, members[0]])).any():
                weighted = noise.weighted(tests, present)
                gram = weighted @ tests
                # The ridge leaves rows of zeros for the knots that have no samples near.
                root = np.linalg.cholesky(gram + np.diag(gram.diagonal() + gram.max()) * ROUNDING_SQUARES)
                rows = scipy.linalg.solve_triangular(root, weighted, lower=True)
                design, memory = responses[lag]
                self._matrix[members] = rows @ design / deviations[members, :, None]
                self.memories[members] = rows @ memory / deviations[members]
                self.data[members] = (rows @ np.nan_to_num(samples[:, members])).T / deviations[members]
                self.count += len(members) * np.trace(scipy.linalg.cho_solve((root, True), gram))

        # A channel's size is blended with that of all, or one that reads nothing would outweigh the rest.
        edges = np.searchsorted(observation.times, np.r_[times[0], self.knots]).clip(max=len(samples) - 1)
        signal = observation.signal
        squares = np.array([mean_of_present(signal[a : b + 1] ** 2)[0] for a, b in zip(edges, edges[1:], strict=False)])
        common = np.nan_to_num(mean_of_present(squares, axis=1))
        self.peak = max(float(np.sqrt(common.max())), observation.least_size)
        sizes = np.sqrt((np.where(np.isnan(squares), common, squares) + common) / 2 + (LATE_SIZE * self.peak) ** 2)
        #: The size of each channel's readings at each step.
        self.sizes = np.array([np.interp(self.steps, self.knots, series) for series in sizes.T])
        self.sizes = np.maximum(self.sizes, observation.shared_size(self.steps))

    def of(self, readings: np.ndarray) -> np.ndarray:
        """Return the moments of readings of shape (channels, steps, columns)."""
        return self._matrix @ readings


class Likelihood:
    """The covariance of the `moments`, for a flow that has these `fitted` readings and `slopes` along the wall.

    `expected` is the share of the readings that the model error should have. It is never found below `least`,
    since the fit takes up much of it. The `sizes` hold the model error at each knot, and then the fast decays, the
    gain, the place and the offset. `is_far` says that the flow is only roughly known yet. The channels' `own`
    errors take the place of those last three sizes. The elements leave each channel with a further error of
    calibration, whose deviation is `unresolved`, as (channels, kinds).
    """

    def __init__(
        self,
        moments: Moments,
        fitted: np.ndarray,
        slopes: list[np.ndarray],
        expected: float,
        least: float,
        fastest_rate: float,
        stated: Mapping[str, float],
        last: ErrorSizes | None = None,
        is_far: bool = False,
        convection: float = 0.0,
        own: OwnErrors | None = None,
        unresolved: np.ndarray | None = None,
    ) -> None:
        self._is_far, self._first_found = is_far, last.calibration if own and last else None
        self.moments, observation, count = moments, moments.observation, len(moments.knots)
        hats = np.array([np.interp(moments.steps, moments.knots, row) for row in np.eye(count)]).T
        kept = np.exp(-np.abs(np.subtract.outer(moments.indices, moments.indices)) / PERSISTENCE)
        factors = np.sqrt(np.reshape(observation.error_factors, (-1, 1, 1)))
        decays = np.exp(-np.outer(moments.steps, FAST_RATES * fastest_rate)) * observation.feels_fast_decays
        # A pressure's samples may have lost the flow's own steady slope, together with gravity's.
        lost = np.sqrt(max(observation.is_pressure * fitted.mean(axis=1).var() - moments.peak**2, 0))
        sizes, self._peak = np.hypot(moments.sizes, lost), np.hypot(moments.peak, lost)
        first = np.maximum(moments.sizes[:, :1, None], convection * moments.peak) / np.sqrt(len(FAST_RATES))
        shapes = [
            factors * sizes[..., None] * (hats @ np.linalg.cholesky(kept)),
            factors * first * decays,
            fitted[..., None],
            np.stack(slopes or [0 * fitted], axis=2),
            np.full((*fitted.shape, 1), self._peak),
        ]
        self._shapes = moments.of(np.concatenate(shapes, axis=2))
        #: The moments of each channel's errors of gain, place and offset, for unit sizes.
        self.calibration = moments.of(np.dstack([*shapes[2:4], np.ones_like(shapes[4])]))
        self._unresolved = (0 * self.calibration[:, 0] if unresolved is None else unresolved)[..., None]
        self._fixed = np.dstack([moments.memories * moments.peak, self.calibration @ self._unresolved])
        if own:
            variances, axes = np.linalg.eigh(own.covariance)
            self._fixed = np.dstack([self._fixed, self.calibration @ (axes * np.sqrt(variances.clip(0))[:, None])])
        self._component = np.r_[np.arange(count), count + np.repeat(np.arange(4), [s.shape[2] for s in shapes[1:]])]
        self._levels = moments.of(np.broadcast_to(in_between(moments.knots, moments.steps), shapes[0].shape))
        self._levels = self._levels[..., : count * observation.is_pressure]

        lowest, highest = np.array(Calibration(**stated)), np.array(WORST_RIG._replace(**stated))
        usual = np.multiply(USUAL_RIG, WORST_RIG)
        if len(observation.times) == 1 and np.isnan(observation.stated_noise).all():
            highest[-1] = max(highest[-1], WORST_RIG.offset)  # one reading cannot tell its noise from its offset
        if observation.hydrostatics is not None:
            uniform = np.broadcast_to(
                observation.hydrostatics[:, None], (*fitted.shape, observation.hydrostatics.shape[1])
            )
            self._levels = np.concatenate([self._levels, moments.of(uniform)], axis=2)
        if observation.feels_force:  # beyond gravity, its gradient part gives each channel an offset of any size
            usual[-1], highest[-1] = WORST_RIG.offset, WORST_RIG.offset if is_far else 1.0
            if observation.shear is None:  # nothing else tells those offsets from the pressure of a steady flow
                lowest[-1] = highest[-1]
        lowest, highest = (bound * (own is None) for bound in (lowest, highest))
        self.expected = np.r_[np.full(count, expected), FAST_SHARE, usual.clip(lowest, highest)]
        self._bounds = np.r_[np.full(count, least), FAST_SHARE, lowest], np.r_[np.full(count + 1, np.inf), highest]
        self.outliers = np.ones(len(fitted)) * (last.outliers if last else 1)
        if last is None:
            self.weigh(self.expected)
        else:
            self.weigh(np.r_[np.interp(moments.knots, last.times, last.model), last.fast_decays, last.calibration])

    @property
    def error_sizes(self) -> ErrorSizes:
        calibration = self._first_found or Calibration(*map(float, self.sizes[-3:]))
        return ErrorSizes(self.moments.knots, self.sizes[:-4], self.sizes[-4], calibration, self.outliers)

    @property
    def calibration_covariance(self) -> np.ndarray:
        """This is the prior covariance of the amounts of `calibration`, for each channel."""
        gain, place, offset = self.sizes[-3:]
        sizes = np.r_[gain, [place] * (self.calibration.shape[2] - 2), offset * self._peak]
        return np.diag(sizes**2) + self._unresolved @ self._unresolved.swapaxes(1, 2)

    @property
    def is_worst(self) -> np.ndarray:
        """This tells whether each error of calibration is as large as it may be, and as any working rig's."""
        return self.sizes[-3:] >= np.maximum(self._bounds[1][-3:], WORST_RIG)

    @property
    def count(self) -> float:
        """This is the number of independent data."""
        return self.moments.count - self.free_levels.shape[1]

    def weigh(self, sizes: np.ndarray, coherent: bool = True) -> None:
        """Give the errors these sizes. If they are `coherent` along the wall, each channel counts for less."""
        self.sizes = np.clip(sizes, *self._bounds)
        # Far from the minimum, the error beyond what is expected is the linearisation's. It does not average away.
        excess = np.r_[(self.sizes**2 - self.expected**2)[:-3].clip(0), np.zeros(3)] * self._is_far
        self.variances = self.sizes**2 + excess * max(len(self._shapes) / WRONG_PATTERNS - 1, 0)
        self.variances[:-3] *= max(coherent * len(self._shapes) / MOST_PATTERNS, 1)
        #: The errors' shapes, with the outliers' widened.
        self._widened = self._shapes * np.sqrt(self.outliers**coherent)[:, None, None]
        errors = np.concatenate([self._widened * np.sqrt(self.variances)[self._component], self._fixed], axis=2)
        roots = np.linalg.cholesky(np.eye(errors.shape[1]) + errors @ errors.swapaxes(1, 2))
        self.whitener = np.array([scipy.linalg.lapack.dtrtri(root, lower=True)[0] for root in roots])
        levels = (self.whitener @ self._levels).reshape(self.moments.data.size, self._levels.shape[2])
        self.free_levels = scipy.linalg.orth(levels, ROUNDING_SQUARES**0.5) if levels.size else levels

    def whitened(self, moments: np.ndarray) -> np.ndarray:
        """Return R^(-1/2) times moments of shape (channels, knots, columns), in rows, and without any free level."""
        return self.levelled((self.whitener @ moments).reshape(-1, moments.shape[2]))

    def levelled(self, rows: np.ndarray) -> np.ndarray:
        return rows - self.free_levels @ (self.free_levels.T @ rows) if self.free_levels.size else rows

    def score(self, residual: np.ndarray, probes: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the square of a whitened residual along each error's shapes, and what the covariance expects of it.

        The part that the fit takes up is estimated as by Girard, from white `probes` and what is `fitted` of them.
        """
        shapes = (self.whitener @ self._widened).swapaxes(1, 2)
        left, white, taken = (
            shapes @ rows.reshape(*self.whitener.shape[:2], -1) for rows in (residual, probes, fitted)
        )
        expected = np.sum(shapes**2, axis=(0, 2)) - np.sum(white * taken, axis=0).mean(axis=1)
        return np.bincount(self._component, np.sum(left**2, axis=(0, 2))), np.bincount(
            self._component, expected.clip(0)
        )

    def reweighted(self, residual: np.ndarray) -> np.ndarray:
        """Return the `outliers` after one step of Huber's reweighting, so that a faulty channel cannot drag the fit."""
        squares = np.sum(residual.reshape(len(self.outliers), -1) ** 2, axis=1)
        allowed = (1 + SIGNAL_TO_NOISE * np.sqrt(max(np.median(squares), len(self.moments.knots)))) ** 2
        return np.maximum(self.outliers * squares / allowed, 1)

    def likelier(self, seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the sizes after one step of MacKay's fixed point, from a `score`. Neighbouring knots are pooled."""
        variances, pool = self.variances, np.eye(len(self.sizes))
        pool[:-4, :-4] += (np.eye(len(pool) - 4, k=1) + np.eye(len(pool) - 4, k=-1)) / 2
        squares, counts = pool @ (variances**2 * seen), pool @ (variances * expected)
        return np.clip(np.sqrt((squares + PRIOR_COUNT * self.expected**2) / (counts + PRIOR_COUNT)), *self._bounds)
