"""The linear Bayesian problem of one sweep: the posterior of the amplitudes, and the hyperparameters it has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from firedrake.petsc import PETSc

from fdcarleman.assimilate.controls import Control
from fdcarleman.assimilate.likelihood import ErrorSizes, Likelihood, OwnErrors

# The errors' sizes are estimated afresh at most this many times for one sweep.
MOST_ESTIMATES = 5
# They have settled when none changes by more than this share.
SETTLED = 0.1
# So many random vectors estimate a trace.
PROBES = 16
# The model error has about this many independent patterns in a window, however many channels read it.
ERROR_PATTERNS = 30
# A given number moves only if the readings put it this many deviations off.
SIGNIFICANT = 1.5
# A normal number exceeds its mean by this many deviations one time in ten.
UPPER_DECILE = 1.28


class Gaussian(NamedTuple):
    """This is the distribution of mean + root · ξ, where ξ is standard normal."""

    mean: np.ndarray
    root: np.ndarray

    @property
    def deviations(self) -> np.ndarray:
        return np.linalg.norm(self.root, axis=-1)


@dataclass
class Hyperparameters:
    """These are the last estimates, by the name of the control or the observation. Each analysis starts from them."""

    priors: dict[str, np.ndarray] = field(default_factory=dict)
    errors: dict[str, ErrorSizes] = field(default_factory=dict)
    own: dict[str, OwnErrors] = field(default_factory=dict)
    #: The prior deviations of the amplitudes, as the last posterior's covariance has them.
    sizes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: The power of the marginal likelihood of a number that all the channels share.
    power: float = 1.0


class Term(NamedTuple):
    """One observation says that `data` = `jacobian` · amplitudes, up to the errors of its likelihood."""

    likelihood: Likelihood
    jacobian: np.ndarray
    data: np.ndarray

    def residual(self, amplitudes: np.ndarray) -> np.ndarray:
        return (self.data - self.jacobian @ amplitudes)[..., None]


@PETSc.Log.EventDecorator("fdc_newton_analysis")
def analyse(
    terms: Sequence[Term],
    controls: Sequence[Control],
    known: Hyperparameters,
    given: np.ndarray,
    held: np.ndarray,
    is_first: bool,
) -> Gaussian:
    """Return the posterior under the likeliest priors and errors, which are left in `known` and in the likelihoods.

    The rows of `given` turn the amplitudes into the corrections of given numbers, such as the viscosity. The
    amplitudes that are `held` stay at zero.
    """
    free, observations = ~held, [term.likelihood.moments.observation for term in terms]
    count = sum(control.variations.count for control in controls)
    for remaining in reversed(range(MOST_ESTIMATES)):
        rows = [term.likelihood.whitened(term.jacobian) for term in terms]
        data = [term.likelihood.whitened(term.data[..., None])[:, 0] for term in terms]
        information = sum((part.T @ part for part in rows), np.zeros((count, count)))
        load = sum((values @ part for values, part in zip(data, rows, strict=True)), np.zeros(count))
        information, load = information * np.outer(free, free), load * free
        posterior = likeliest(information, load, controls, known.priors, known.power)
        posterior.root[~free] = 0

        sizes, outliers, rng, modelled = [], [], np.random.default_rng(0), 0.0
        for term, part, values in zip(terms, rows, data, strict=True):
            probes = rng.choice([-1.0, 1.0], (len(part), PROBES))
            fitted = part @ (posterior.root @ (posterior.root.T @ (part.T @ probes)))
            fitted += probes - term.likelihood.levelled(probes)
            seen, expected = term.likelihood.score(values - part @ posterior.mean, probes, fitted)
            sizes.append(term.likelihood.likelier(seen, expected))
            outliers.append(term.likelihood.reweighted(values - part @ posterior.mean))
            modelled += term.likelihood.variances @ expected
        known.power = 1 / (1 + modelled / ERROR_PATTERNS)
        news = list(zip((term.likelihood for term in terms), sizes, outliers, strict=True))
        if not remaining or all(
            np.allclose(new, one.sizes, SETTLED, SETTLED * one.expected[0]) and np.allclose(factors, one.outliers, 0.5)
            for one, new, factors in news
        ):
            break
        for one, new, factors in news:
            one.outliers = factors
            one.weigh(new)
    known.errors |= {one.name: term.likelihood.error_sizes for one, term in zip(observations, terms, strict=True)}
    known.sizes = _doubted(information, controls, known.priors)
    posterior = Gaussian(posterior.mean, (free * known.sizes)[:, None] * _inverse_root(information, known.sizes).T)
    return tempered(posterior, given * free, known.sizes, known.power, is_first)


def _doubted(information: np.ndarray, controls: Sequence[Control], priors: dict[str, np.ndarray]) -> np.ndarray:
    """Return the prior deviations for the posterior's covariance.

    A size that few numbers have set is taken at its upper decile, by Fisher's information on it.
    """
    logs = [one.log_deviations(one.unseen(priors[one.name])) for one in controls]
    if any(one.has_few_data for one in controls):
        inverse, edges = _inverse_root(information, np.exp(np.concatenate(logs))), np.cumsum([0, *map(len, logs)])
        for k, one in (pair for pair in enumerate(controls) if pair[1].has_few_data):
            part = inverse[:, edges[k] : edges[k + 1]]
            chain = scipy.optimize.approx_fprime(priors[one.name], one.log_deviations).reshape(len(logs[k]), -1)
            fisher = 2 * chain.T @ (np.eye(len(chain)) - part.T @ part) ** 2 @ chain
            fisher += np.diag([prior.deviation**-2 for prior in one.hyperprior])
            logs[k] += UPPER_DECILE * np.sqrt(np.sum(chain.T * np.linalg.solve(fisher, chain.T), axis=0))
    return np.exp(np.concatenate(logs))


def tempered(posterior: Gaussian, rows: np.ndarray, prior_sizes: np.ndarray, power: float, is_first: bool) -> Gaussian:
    """Return the posterior in which the marginal likelihood of the numbers `rows` · amplitudes has this power.

    The likelihood takes the model error for independent from channel to channel. In truth it has few patterns, and
    does not average away from a number that all the channels share. Nor does it from window to window, so a later
    window counts only as far as it moves a number, and otherwise leaves their prior, as in the Schmidt-Kalman filter.
    """
    if not len(rows := rows[rows.any(axis=1)]):
        return posterior
    mean, root = rows @ posterior.mean, rows @ posterior.root
    precision, of_prior = (np.linalg.pinv(part @ part.T, hermitian=True) for part in (root, rows * prior_sizes))
    covariance, gain = np.linalg.pinv(of_prior + power * (precision - of_prior)), posterior.root @ root.T @ precision
    wanted = power * covariance @ precision @ mean
    # A given number is more often right than not, so Breiman's garrote takes off a change that barely shows.
    doubts = SIGNIFICANT**2 * covariance.diagonal()
    taken_off = (doubts + np.finfo(float).tiny) / (np.maximum(wanted**2, doubts) + np.finfo(float).tiny)
    if not is_first:
        return tempered(posterior, rows, prior_sizes, power * (1 - taken_off.min()), is_first=True)
    left = wanted * taken_off
    # What the garrote takes off is an error that the deviations must cover.
    variances, axes = np.linalg.eigh(covariance + np.outer(left, left) - root @ root.T)
    widened = np.c_[posterior.root, gain @ (axes * np.sqrt(variances.clip(0)))]
    return Gaussian(posterior.mean + gain @ (wanted - left - mean), widened)


def likeliest(
    information: np.ndarray,
    load: np.ndarray,
    controls: Sequence[Control],
    priors: dict[str, np.ndarray],
    power: float = 1.0,
) -> Gaussian:
    """Return the posterior for the likelihood exp(loadᵀa − aᵀ information a / 2), and update the hyperparameters.

    These maximise the marginal likelihood times their own prior, as in MacKay's evidence framework. For those of
    what was given it has this `power`.
    """
    mean, deviation, lowest, highest = np.transpose([one for control in controls for one in control.hyperprior])
    counts = [len(control.hyperprior) for control in controls]
    is_shared = [np.all(one.given) for one in controls]
    edges, stiffness = np.cumsum(counts)[:-1], np.repeat(np.where(is_shared, 1 / power, 1), counts)

    def log_deviations(scaled: np.ndarray) -> np.ndarray:
        pairs = zip(controls, np.split(mean + deviation * scaled, edges), strict=True)
        return np.concatenate([control.log_deviations(values) for control, values in pairs])

    def solved(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sizes = np.exp(log_deviations(scaled))
        inverse = _inverse_root(information, sizes)
        return sizes, inverse, inverse @ (sizes * load)

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        _, inverse, half = solved(scaled)
        slopes = 1 - np.einsum("ij,ij->j", inverse, inverse) - (half @ inverse) ** 2
        chain = scipy.optimize.approx_fprime(scaled, log_deviations).reshape(len(slopes), -1)
        value = (stiffness @ scaled**2 - half @ half) / 2 - np.log(inverse.diagonal()).sum()
        return value, stiffness * scaled + slopes @ chain

    start = np.concatenate([priors.get(one.name, [row.mean for row in one.hyperprior]) for one in controls])
    # No hyperparameter is sought more than eight deviations out.
    bounds = ((np.c_[lowest, highest] - mean[:, None]) / deviation[:, None]).clip(-8, 8)
    found = scipy.optimize.minimize(
        objective, ((start - mean) / deviation).clip(*bounds.T), jac=True, bounds=bounds, options={"gtol": 1, "ftol": 0}
    ).x
    priors |= dict(zip((one.name for one in controls), np.split(mean + deviation * found, edges), strict=True))
    sizes, inverse, half = solved(found)
    return Gaussian(sizes * (half @ inverse), sizes[:, None] * inverse.T)


def _inverse_root(information: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the inverse of the Cholesky factor of the Hessian, in amplitudes that are divided by their prior sizes."""
    hessian = sizes[:, None] * information * sizes
    # A prior so wide that rounding outweighs the identity must not stop the search.
    hessian[np.diag_indices_from(hessian)] += 1 + len(sizes) * np.finfo(float).eps * hessian.diagonal()
    factor = scipy.linalg.cholesky(hessian, lower=True, overwrite_a=True, check_finite=False)
    return scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
