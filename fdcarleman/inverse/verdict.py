"""What the user is told of an estimate: the figures of the fit, and the warnings."""

from __future__ import annotations

from fdcarleman.inverse import viscosity
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.prior.fit import contradictions, fit_warnings
from fdcarleman.runtime.log import log

REVERSED = (
    "all the shear readings have the wrong sign, or else all the pressures do: they fit each other far better with "
    "one of them reversed. du_dn is the derivative along the normal that points out of the fluid, and tau the stress "
    "of the fluid on the wall"
)
# What a rig without one quantity cannot show, if the force is unknown.
BLIND = {
    "du_dn": "pressure taps alone cannot see a steady flow, so none is recovered, and the deviations allow for one",
    "p": "shear alone cannot show the pressure's level, nor any pressure that a force holds: its mean is set to zero",
}


def judge(estimate: Estimate, experiment: Experiment, tolerance: float) -> None:
    """Complete the estimate's `fit` and `warnings`."""
    problem, screening, comm = experiment.problem, experiment.screening, experiment.sensors.comm
    fit, unit, given = estimate.fit, experiment.scales.viscosity, experiment.problem.viscosity
    for note in screening.notes:
        log(comm, note)
    limits = [
        text
        for name, text in BLIND.items()
        if not experiment.readings.counts[name] and (name == "p" or problem.force is None)
    ]
    for text in limits:
        log(comm, text)
    if experiment.is_corrected(estimate.viscosity):
        log(comm, f"the data correct the viscosity from {given:.4g} to {unit * estimate.viscosity:.4g}")

    doubts = []
    if estimate.converged:
        likelier = estimate.likelier_viscosity
        if (
            likelier is None
            and not tolerance
            and estimate.preference
            and estimate.preference.clear
            and not contradictions(fit)
        ):
            likelier = estimate.preference.factor
        doubts = (
            fit_warnings(fit) if likelier is None else [viscosity.beyond_tolerance(given, unit * likelier, tolerance)]
        )
        if estimate.reversed_shear:
            doubts = [f"poor fit: the data contradict the model, so do not trust this result: {REVERSED}"]
        fit["consistent"] = not (contradictions(fit) or likelier)
        fit |= screening.figures | {
            "given_viscosity": given,
            "viscosity_corrected": experiment.is_corrected(estimate.viscosity),
            "cannot_show": limits,
        }
    elif estimate.failure and estimate.reversed_shear:
        estimate.failure = f"no convergence in {len(estimate.history)} iterations: {REVERSED}"
    estimate.warnings[:0] = doubts + screening.warnings(problem.data.points)
