"""What the user is told of an estimate: the figures of the fit, and the warnings."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdcarleman.inference.causes import likely_causes, swapped_pair
from fdcarleman.inference.parameters import INFLOW, SHEAR_GAIN, VISCOSITY, Parameter, listed
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.fitted_readings import FittedReadings, fitted_readings
from fdcarleman.observe.calibration import Calibration
from fdcarleman.observe.screening import SWAPPED
from fdcarleman.runtime.log import log, position

POOR_FIT = "poor fit: the data contradict the model"
REVERSED = (
    "all the shear readings have the wrong sign, or else all the pressures do: they fit each other far better with "
    "one of them reversed. du_dn is the derivative along the normal that points out of the fluid, and tau the stress "
    "of the fluid on the wall"
)
POOR_FIT_ADVICE = (
    "Check the viscosity, the units, the wall conditions, that normals point out of the fluid, that the force is "
    "steady, and that the mesh fits the wall and resolves the flow"
)
# What a rig without one quantity cannot show, if the force is unknown.
BLIND = {
    "du_dn": "pressure taps alone cannot see a steady flow, so none is recovered, and the deviations allow for one",
    "p": "without taps the readings cannot show the pressure's level, nor any pressure that a force holds: its mean is "
    "set to zero",
}


def judge(estimate: Estimate) -> dict[str, Any]:
    """Complete the estimate's warnings and its failure, and return the result's `fit`."""
    experiment, fit = estimate.experiment, estimate.fit
    problem, screening, comm = experiment.problem, experiment.screening, experiment.sensors.comm
    is_blind = {"du_dn": estimate.lacks_steady_flow, "p": not experiment.readings.counts["p"]}
    limits = [text for name, text in BLIND.items() if is_blind[name]]
    for text in [*screening.notes, *limits, *_corrections(estimate)]:
        log(comm, text)
    if estimate.failure and estimate.reversed_shear:
        estimate.failure = f"no convergence in {len(estimate.history)} iterations: {REVERSED}"
    elif estimate.failure:
        estimate.failure += _causes(estimate)
    estimate.warnings[:0] = _fit_warnings(estimate) + screening.warnings(problem.data.points)
    if fit is None:
        return {}

    if not estimate.rest and (last := estimate.last_time) < problem.data.times[-1]:
        log(comm, f"the result ends at t = {last:.6g}, before the readings do")
    report = fit.report() | screening.figures
    report |= {
        "consistent": not (fit.contradictions or estimate.likelier or (estimate.rest and estimate.rest.report["lost"])),
        "calibration": _calibration(estimate),
        "given_viscosity": problem.viscosity,
        "viscosity_corrected": estimate.factors.get(VISCOSITY, 1) != 1,
        "shear_gain": estimate.factors.get(SHEAR_GAIN, 1.0),
        "inflow_factor": estimate.factors.get(INFLOW, 1.0),
        "cannot_show": limits,
    }
    if estimate.rest:
        report["record"] = estimate.rest.report
    if preference := estimate.preference:
        report["viscosity_deviation"] = preference.by_name(np.linalg.norm(preference.root, axis=1)).get(VISCOSITY, 0.0)
    return report | ({"unknowns": estimate.amplitudes} if estimate.amplitudes else {})


def _corrections(estimate: Estimate) -> list[str]:
    given = estimate.experiment.problem.viscosity
    texts = {
        VISCOSITY: lambda factor: f"the data correct the viscosity from {given:.4g} to {given * factor:.4g}",
        SHEAR_GAIN: lambda factor: (
            f"the shear reads {factor:.4g} times what goes with the pressure; that is allowed for"
        ),
        INFLOW: lambda factor: f"the data correct the inflow to {factor:.4g} times the given one",
    }
    return [texts[name](factor) for name, factor in estimate.factors.items() if name in texts and factor != 1]


def _calibration(estimate: Estimate) -> dict[str, dict[str, float]]:
    """With the places in the user's units."""
    assert estimate.fit is not None
    sizes = {name: estimate.fit.calibration.get(name, Calibration()) for name in estimate.fit.noise}
    length = estimate.experiment.scales.length
    return {name: size._replace(place=length * size.place)._asdict() for name, size in sizes.items()}


def _fit_warnings(estimate: Estimate) -> list[str]:
    if (fit := estimate.fit) is None:
        return []
    if estimate.reversed_shear:
        return [f"{POOR_FIT}, so do not trust this result: {REVERSED}"]
    if estimate.likelier:
        factors = (_likelier(estimate, *pair) for pair in estimate.likelier.items())
        return [f"{POOR_FIT}, so do not trust this result{_causes(estimate)}. {' '.join(factors)}"]
    if fit.contradictions:
        signs = "; ".join(fit.contradictions)
        return [f"{POOR_FIT} ({signs}), so do not trust this result{_causes(estimate)}. {POOR_FIT_ADVICE}"]
    if (preference := estimate.preference) and not preference.settled:
        wanted = listed(preference.by_name(preference.wanted))
        return [f"the data prefer {wanted}, but no fit was reached there, so this result may be far off"]
    return fit.weaknesses


def _causes(estimate: Estimate) -> str:
    causes = likely_causes(estimate.experiment.with_factors({})) or _swaps(fitted_readings(estimate))
    return f". The likeliest cause: {'; or '.join(causes)}" if causes else ""


def _swaps(readings: FittedReadings) -> list[str]:
    """The screening cannot see these where sensors are few, or at the end of a row."""
    pairs = {name: swapped_pair(*y) for name in ("du_dn", "p") if (y := getattr(readings, name)) is not None}
    return [
        f"{name} at {' and '.join(map(position, readings.points[pair]))} {SWAPPED}"
        for name, pair in pairs.items()
        if pair
    ]


def _likelier(estimate: Estimate, parameter: Parameter, factor: float) -> str:
    given = estimate.experiment.problem.viscosity
    beyond = f"beyond {parameter.name}_tolerance = {parameter.tolerance:g}"
    return {
        VISCOSITY: f"The likelier viscosity is {given * factor:.4g} and not {given:.4g}, {beyond}: check its value and "
        "the units, or raise the tolerance.",
        INFLOW: f"The likelier inflow is {factor:.3g} times the given one, {beyond}: check that its speed is the peak "
        "and not the mean, and the units, or raise the tolerance.",
        SHEAR_GAIN: f"The shear reads {factor:.3g} times what goes with the pressure: check the units of both, the "
        "density, and the probes' calibration.",
    }[parameter.name]
