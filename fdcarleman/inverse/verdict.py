"""What the user is told of an estimate: the figures of the fit, and the warnings."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdcarleman.inverse.causes import likely_causes
from fdcarleman.observe.model_error import WORST_RIG, Calibration
from fdcarleman.observe.record import sets_of
from fdcarleman.observe.tolerances import SIGNAL_TO_NOISE
from fdcarleman.problem.estimate import INFLOW, SHEAR_GAIN, VISCOSITY, Estimate
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.settings import Settings
from fdcarleman.runtime.log import log

POOR_FIT = "poor fit: the data contradict the model of a laminar flow"
REVERSED = (
    "all the shear readings have the wrong sign, or else all the pressures do: they fit each other far better with "
    "one of them reversed. du_dn is the derivative along the normal that points out of the fluid, and tau the stress "
    "of the fluid on the wall"
)
POOR_FIT_ADVICE = (
    "Check the viscosity, the units, the wall conditions, that normals point out of the fluid, that the force is "
    "steady, and that the mesh fits the wall and resolves the flow"
)
BEYOND = {
    VISCOSITY: "check its value and the units, or raise viscosity_tolerance",
    INFLOW: "check that its speed is the peak and not the mean, and the units, or raise inflow_tolerance",
    SHEAR_GAIN: "check the units of both, the density, and the sensors' calibration",
}
# This is what a rig without one quantity cannot show, if the force is unknown.
BLIND = {
    "du_dn": "pressure taps alone cannot see a steady flow, so none is recovered, and the deviations allow for one",
    "p": "without taps the readings cannot show the pressure's level, nor any pressure that a force holds: its mean is "
    "set to zero",
}


def judge(estimate: Estimate, settings: Settings, is_last: bool = True) -> dict[str, Any]:
    """Complete the estimate's warnings and its failure, and return the result's `fit`. Only the last one is logged."""
    experiment, fit, factors = estimate.experiment, estimate.fit, estimate.factors
    problem, screening = experiment.problem, experiment.screening
    limits = cannot_show(experiment, settings)
    tolerances = {
        VISCOSITY: settings.viscosity_tolerance,
        INFLOW: settings.inflow_tolerance,
        SHEAR_GAIN: WORST_RIG.gain,
    }
    beyond = [
        name for name in estimate.factor_deviations if 1 - min(factors[name], 1 / factors[name]) > tolerances[name]
    ]
    corrections = _corrections(estimate, beyond)
    for text in [*screening.notes, *limits, *corrections.values()] * is_last:
        log(experiment.sensors.comm, text)
    estimate.warnings[:0] = screening.warnings(problem.data.points)
    estimate.warnings += dict.fromkeys(text for one in sets_of(problem.data) for text in one.warnings)
    if estimate.failure:
        estimate.failure += _causes(estimate)
    if fit is None:
        return {}

    if fit.contradictions:
        signs = "; ".join(fit.contradictions)
        estimate.warnings.insert(
            0, f"{POOR_FIT} ({signs}), so do not trust this result{_causes(estimate)}. {POOR_FIT_ADVICE}"
        )
    else:
        changed = [f"{corrections[name]}, which is beyond {tolerances[name]:.0%}: {BEYOND[name]}" for name in beyond]
        estimate.warnings[:0] = changed + fit.weaknesses
    sizes = {name: fit.calibration.get(name, Calibration()) for name in fit.noise}
    report = fit.report() | screening.figures
    report |= {
        "consistent": not (fit.contradictions or fit.is_poor or (estimate.record and estimate.record["lost"])),
        "calibration": {
            name: one._replace(place=experiment.scales.length * one.place)._asdict() for name, one in sizes.items()
        },
        "given_viscosity": problem.viscosity,
        "viscosity_corrected": VISCOSITY in corrections,
        "viscosity_deviation": estimate.factor_deviations.get(VISCOSITY, 0.0),
        "shear_gain": factors[SHEAR_GAIN],
        "inflow_factor": factors[INFLOW],
        "cannot_show": limits,
    }
    return report | {
        name: part for name, part in {"record": estimate.record, "unknowns": estimate.amplitudes}.items() if part
    }


def cannot_show(experiment: Experiment, settings: Settings) -> list[str]:
    """Say what a rig with these kinds of sensor cannot see."""
    problem, counts = experiment.problem, experiment.readings.counts
    sees_flow = problem.force is not None or experiment.sees_steady_flow(settings)
    return [text for name, text in BLIND.items() if not {"du_dn": sees_flow, "p": counts["p"]}[name]]


def _corrections(estimate: Estimate, beyond: list[str]) -> dict[str, str]:
    """Describe the factors that differ clearly from 1, and those that are `beyond` their tolerance."""
    given, factors = estimate.experiment.problem.viscosity, estimate.factors
    texts = {
        VISCOSITY: f"the data correct the viscosity from {given:.4g} to {given * factors[VISCOSITY]:.4g}",
        SHEAR_GAIN: f"the shear reads {factors[SHEAR_GAIN]:.4g} times what goes with the pressure, and is corrected",
        INFLOW: f"the data correct the inflow to {factors[INFLOW]:.4g} times the given one",
    }
    deviations = estimate.factor_deviations
    changes = {name: factors[name] - 1 if name == INFLOW else np.log(factors[name]) for name in deviations}
    clear = [name for name in deviations if abs(changes[name]) > SIGNAL_TO_NOISE * deviations[name]]
    return {name: texts[name] for name in clear + beyond}


def _causes(estimate: Estimate) -> str:
    causes = [REVERSED] if estimate.fit and estimate.fit.is_reversed else likely_causes(estimate.experiment)
    return f". The likeliest cause: {'; or '.join(causes)}" if causes else ""
