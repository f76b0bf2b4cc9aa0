"""The likelihood and the analysis, against dense Gaussians."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats
from scipy.interpolate import CubicSpline

from fdcarleman.assimilate.analysis import likeliest
from fdcarleman.assimilate.controls import Control, Hyperparameter
from fdcarleman.assimilate.likelihood import FAST_RATES, PERSISTENCE, Likelihood, Moments
from fdcarleman.flow.variations import Variations
from fdcarleman.observe.noise import Correlation, Noise
from fdcarleman.observe.observation import Observation

CHANNELS, FASTEST_RATE = 5, 8.0
TIMES, STEPS = np.linspace(0, 1, 61), np.linspace(0, 1, 15) ** 1.3
GAIN, PLACE, OFFSET = 0.03, 0.02, 0.01
KINDS = pytest.mark.parametrize("kind", ["shear", "pressure", "pressure under an unknown force"])


class Channels(Observation):
    """The noise differs by channel and in time, and is correlated. One channel has a long gap, and two have holes."""

    name = "channels"

    def __init__(self, kind, rng):
        samples = cubics(TIMES, rng, 1)[..., 0].T + 0.1 * rng.normal(size=(len(TIMES), CHANNELS))
        samples[20:29, 1] = samples[::4, 2] = samples[::4, 3] = np.nan
        super().__init__(TIMES, samples)
        self.is_pressure, self.error_factors = kind != "shear", rng.uniform(1, 3, CHANNELS)
        self.hydrostatics = rng.normal(size=(CHANNELS, 2)) if "force" in kind else None
        self.feels_force = "force" in kind
        self.noise = Noise(TIMES, 1 + TIMES, rng.uniform(0.005, 0.02, CHANNELS), Correlation(0.6, 0.05), 0 * samples)

    def operator(self, spaces):
        raise NotImplementedError


def cubics(times, rng, columns):
    return np.vander(times, 4) @ rng.normal(size=(CHANNELS, 4, columns))


def spline(nodes):
    return CubicSpline(nodes, np.eye(len(nodes)))(TIMES)


class Dense:
    """This has a row for each sample that is present, channel after channel."""

    def __init__(self, kind, model_error, fast_decays):
        rng = np.random.default_rng(0)
        one = Channels(kind, rng)
        one.feels_fast_decays = fast_decays
        self.moments = moments = Moments(one, STEPS)
        self.present = ~np.isnan(one.samples.T).ravel()
        self.samples = one.signal.T.ravel()[self.present]
        fitted, *slopes = np.moveaxis(cubics(moments.steps, rng, 3), 2, 0)
        stated = {"gain": GAIN, "place": PLACE, "offset": OFFSET}
        self.likelihood = Likelihood(moments, fitted, slopes, model_error, model_error, FASTEST_RATE, stated)
        sizes = self.likelihood.error_sizes

        in_time = 0.6 * np.eye(len(TIMES)) + 0.4 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 0.05)
        in_time *= np.sqrt(np.outer(1 + TIMES, 1 + TIMES))
        self.noise = np.kron(np.diag(one.noise.by_sensor), in_time)[np.ix_(self.present, self.present)]

        hats = np.array([np.interp(moments.steps, moments.knots, row) for row in np.eye(len(moments.knots))])
        persistent = hats.T @ np.exp(-np.abs(moments.indices[:, None] - moments.indices) / PERSISTENCE) @ hats
        decays = fast_decays * np.exp(-np.outer(moments.steps, FASTEST_RATE * FAST_RATES))
        blocks = []
        for c, size in enumerate(moments.sizes):
            block = model_error**2 * np.outer(size, size) * persistent
            block += (sizes.fast_decays * size[0]) ** 2 * decays @ decays.T / len(FAST_RATES)
            block = one.error_factors[c] * block + GAIN**2 * np.outer(fitted[c], fitted[c])
            block += PLACE**2 * sum(np.outer(slope[c], slope[c]) for slope in slopes)
            block += (sizes.calibration.offset * moments.peak) ** 2
            blocks.append(spline(moments.steps) @ block @ spline(moments.steps).T)
        self.covariance = self.noise + scipy.linalg.block_diag(*blocks)[np.ix_(self.present, self.present)]

        levels = np.tile(spline(moments.knots), (CHANNELS, 1))[:, : len(moments.knots) * one.is_pressure]
        if one.hydrostatics is not None:
            levels = np.c_[levels, np.repeat(one.hydrostatics, len(TIMES), axis=0)]
        self.levels = levels[self.present]
        if one.is_pressure:
            # A level in between the knots reaches the samples through the steps.
            through = spline(moments.steps) @ CubicSpline(moments.knots, np.eye(len(moments.knots)))(moments.steps)
            self.stepped_levels = np.c_[np.tile(through, (CHANNELS, 1)), levels[:, len(moments.knots) :]][self.present]
        else:
            self.stepped_levels = self.levels

    def sampled(self, readings):
        return (spline(self.moments.steps) @ readings).reshape(len(self.present), -1)[self.present]

    def products(self, readings):
        """Return the inner products of the data and the readings, as the likelihood has them."""
        rows = self.likelihood.whitened(np.dstack([self.moments.data, self.moments.of(readings)]))
        return rows.T @ rows


def products(columns, covariance, free):
    """Return the inner products under this covariance, of the contrasts that the `free` columns leave as they are."""
    contrasts = scipy.linalg.null_space(free.T).T if free.size else np.eye(len(columns))
    return (contrasts @ columns).T @ np.linalg.solve(contrasts @ covariance @ contrasts.T, contrasts @ columns)


@KINDS
def test_the_likelihood_is_the_gaussian_of_the_samples_weighted_moments(kind):
    dense = Dense(kind, 0.05, fast_decays=True)
    readings = np.random.default_rng(1).normal(size=(CHANNELS, len(STEPS) - 1, 4))
    weights = np.linalg.solve(dense.noise, np.kron(np.eye(CHANNELS), spline(dense.moments.knots))[dense.present]).T
    columns = weights @ np.c_[dense.samples, dense.sampled(readings)]
    wanted = products(columns, weights @ dense.covariance @ weights.T, weights @ dense.stepped_levels)
    np.testing.assert_allclose(dense.products(readings), wanted, atol=1e-6 * np.abs(wanted).max())
    assert dense.likelihood.count == pytest.approx(len(weights) - dense.levels.shape[1])


@KINDS
def test_the_moments_lose_nothing_that_the_samples_say_of_a_smooth_flow(kind):
    dense = Dense(kind, 0.0, fast_decays=False)
    readings = cubics(dense.moments.steps, np.random.default_rng(1), 4)
    # The samples' own square also holds the noise that the moments leave out, which no flow changes.
    wanted = products(np.c_[dense.samples, dense.sampled(readings)], dense.covariance, dense.levels)[1:]
    np.testing.assert_allclose(dense.products(readings)[1:], wanted, atol=1e-4 * np.abs(wanted).max())


class Block(Control):
    def __init__(self, name, shape, hyperparameter):
        self.name, self.shape, self.hyperprior = name, shape, (hyperparameter,)
        self.variations = Variations(len(shape))


def test_the_analysis_is_the_dense_posterior_under_the_likeliest_prior():
    rng, shape = np.random.default_rng(0), 1 / np.arange(1.0, 31)
    blocks = [
        Block("large", shape, Hyperparameter(0.0, 2.0)),
        Block("small", shape[:20], Hyperparameter(1.0, 1.5)),
        Block("held", shape[:5], Hyperparameter.held(-1.0)),
    ]

    def prior(sizes):
        return np.concatenate([np.exp(size) * one.shape for size, one in zip(sizes, blocks, strict=True)])

    # There are fewer data than amplitudes, so that some directions keep their prior.
    jacobian = 10 * rng.normal(size=(50, 55))
    data = jacobian @ (prior([2, -1, -1]) * rng.normal(size=55)) + rng.normal(size=50)

    def covariance(sizes):
        return np.eye(len(data)) + jacobian * prior(sizes) ** 2 @ jacobian.T

    def surprise(sizes):
        evidence = scipy.stats.multivariate_normal(cov=covariance([*sizes, -1])).logpdf(data)
        return -evidence - scipy.stats.norm([0, 1], [2, 1.5]).logpdf(sizes).sum()

    priors = {}
    mean, root = likeliest(jacobian.T @ jacobian, data @ jacobian, blocks, priors)
    found, least = np.concatenate([priors[one.name] for one in blocks]), scipy.optimize.minimize(surprise, [0, 1]).fun
    assert found[2] == -1
    # The search stops within a fraction of the hyperparameters' own deviation, and starts far from there.
    assert surprise(found[:2]) - least < 0.25 < (surprise([0, 1]) - least) / 100

    gain = np.linalg.solve(covariance(found), jacobian * prior(found) ** 2).T
    np.testing.assert_allclose(mean, gain @ data, atol=1e-7)
    np.testing.assert_allclose(root @ root.T, (np.eye(55) - gain @ jacobian) * prior(found) ** 2, atol=1e-7)
