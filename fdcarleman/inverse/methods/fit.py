"""The figures of a Carleman-Picard iterate's fit, for the check."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdcarleman.inference.check import GROSS_MISFIT, MISFIT_ALLOWED, NOTABLE_ERROR, Fit
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.discrete.velocity import Targets
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.observe.model_error import (
    FIELD_ERROR,
    MODEL_ERROR,
    MOST_COARSENESS,
    WALL_SENSITIVITY,
    ModelError,
    corner_factors,
)
from fdcarleman.observe.time_space import in_time
from fdcarleman.runtime.arrays import columns, share

# The steps allow this misfit for a rig's calibration and for the model's error together.
UNCALIBRATED_MISFIT = 5 * MODEL_ERROR
# Of sound data they leave this share of the flow not divergence-free.
UNCALIBRATED_DIVERGENCE = 2 * MODEL_ERROR
# This much of the steady flow counts towards the size, which keeps the divergence's share finite without a transient.
STEADY_SHARE = 0.3


def fit_of(algorithm: CarlemanPicard, iterate: Iterate, model_error: ModelError) -> Fit:
    """The misfit is √J over the size of the shear. Probes are judged apart, or their weight might swamp the wall's."""
    step, cauchy = algorithm.velocity_step, algorithm.cauchy
    signal = step.functional.shear.energy(cauchy.du_dn)
    noise = share(step.functional.shear.energy(cauchy.noise("du_dn", np.random.default_rng(0))), signal)
    remaining = step.remaining(iterate.targets, iterate.minimiser)
    source = max(step.functional.source_energy(remaining.source), 0)
    convection = float(MODEL_ERROR * np.sqrt(share(source, signal)))
    pairs = zip(step.functional.probes, remaining.probes, strict=True)
    inside = sum(term.energy(left - term.trace.read(iterate.minimiser.finite_element_part)) for term, left in pairs)
    misfit = float(np.sqrt(share(max(algorithm.functional(iterate) - inside, 0), signal)))
    of_mesh = UNCALIBRATED_MISFIT * min(model_error.coarseness, MOST_COARSENESS)
    of_mesh += WALL_SENSITIVITY * model_error.wall_error
    of_model = (of_mesh**2 + min(convection, MOST_COARSENESS * UNCALIBRATED_MISFIT) ** 2) / MISFIT_ALLOWED
    # The pressure's noise is taken to add no more than the shear's, unless that leaves the misfit unexplained.
    if misfit**2 > MISFIT_ALLOWED * (noise + of_model):
        noise = max(noise, share(_of_pure_noise(algorithm), signal))
    return Fit(cauchy.noise_levels, misfit, float(np.sqrt(noise)), float(np.sqrt(noise + of_model)), convection)


def is_convective(fit: Fit) -> bool:
    """Whether convection is what leaves more misfit than a weak flow may have."""
    weak = UNCALIBRATED_MISFIT**2 + MISFIT_ALLOWED * fit.from_noise**2
    return weak < fit.misfit**2 < GROSS_MISFIT * (fit.from_convection or 0) ** 2


def is_vague(fit: Fit) -> bool:
    """The steps give up the first instants of a flow that starts with shear, which may leave much of it open."""
    return (fit.uncertainty or 0) > NOTABLE_ERROR


def looks_miscalibrated(estimate: Estimate) -> bool:
    """Whether shear and pressure disagree by more than the model, the noise, convection and the factors explain.

    No rig's errors explain a fit beyond its allowance, so sizing them can never hide one.
    """
    if (fit := estimate.fit) is None or (preference := estimate.preference) is None or is_convective(fit):
        return False
    if max(fit.misfit, fit.divergence) > fit.allowed or is_vague(fit) or MISFIT_ALLOWED * preference.remaining < 1:
        return False
    of_corners = min(np.sqrt(corner_factors(estimate.experiment.sensors).mean()), MOST_COARSENESS)
    explained = FIELD_ERROR * np.hypot(of_corners * estimate.model_error, fit.from_noise / 2), fit.from_convection or 0
    return bool(fit.divergence > np.hypot(*explained))


def _of_pure_noise(algorithm: CarlemanPicard) -> float:
    """The least J for readings of nothing but noise."""
    cauchy, rng, spaces = algorithm.cauchy, np.random.default_rng(0), algorithm.spaces
    no_source = spaces.broken_values(np.zeros((spaces.size, algorithm.time.basis.N + 1)))
    pressure = algorithm.pressure_step.solve(no_source, cauchy.noise("p", rng), cauchy.noise("dp_dn", rng))
    return _least(algorithm, Targets(spaces.gradient(pressure), cauchy.noise("du_dn", rng)))


def shear_is_reversed(algorithm: CarlemanPicard) -> bool:
    """Whether the first, linear, step fits far better with the shear's sign changed, and perhaps that of dp_dn too."""
    cauchy, spaces = algorithm.cauchy, algorithm.spaces
    rest = algorithm.start(np.zeros((spaces.size, algorithm.time.size, spaces.dimension)))
    turned = algorithm.pressure_step.solve(rest.G, cauchy.p, -cauchy.dp_dn)
    sources = rest.targets.source, rest.targets.source + spaces.gradient(turned - rest.pressure)
    changed = min(_least(algorithm, replace(rest.targets, source=s, du_dn=-cauchy.du_dn)) for s in sources)
    return MISFIT_ALLOWED * changed < _least(algorithm, rest.targets)


def _least(algorithm: CarlemanPicard, targets: Targets) -> float:
    return algorithm.velocity_step.value(targets, algorithm.solve_velocity(targets))


def divergence(
    algorithm: CarlemanPicard, velocity: np.ndarray, solenoidal: np.ndarray, coarseness: float, noise: float
) -> tuple[float, float]:
    """The share of the transient that is not divergence-free, and how large it may be.

    It is small only if pressure and shear agree. A coarse mesh adds to it, at one order less than to the misfit.
    """
    norm = algorithm.spaces.norm
    size = np.hypot(norm(velocity[:, 1:]), STEADY_SHARE * norm(velocity[:, 0]))
    allowed = np.hypot(UNCALIBRATED_DIVERGENCE * np.sqrt(min(coarseness, MOST_COARSENESS)), noise / 2)
    return float(share(norm((solenoidal - velocity)[:, 1:]), size)), float(allowed)


def with_probes(fit: Fit, algorithm: CarlemanPicard, velocity: np.ndarray) -> Fit:
    """With each set's misfit to the velocity that is returned, and what its noise and the model's error explain."""
    noise, apart = dict(fit.noise), {}
    of_model = fit.expected**2 - fit.from_noise**2
    for one, term in zip(algorithm.probes, algorithm.velocity_step.functional.probes, strict=True):
        observation = one.observation
        fitted = columns(in_time(algorithm.time(observation.times), term.trace.read(velocity)).swapaxes(0, 1))
        left = share(np.nansum((observation.samples - fitted) ** 2), np.nansum(observation.samples**2))
        noise[observation.name] = level = observation.noise_level
        apart[observation.name] = float(np.sqrt(left)), float(np.sqrt(level**2 + of_model))
    return replace(fit, noise=noise, apart=apart)
