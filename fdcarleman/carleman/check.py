"""The check on a result of Carleman-Picard alone.

J cannot judge one, since a strong weight or a short time basis leaves J small for a poor flow. So the smoother fits
the same readings, and the result is set against that fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdcarleman.assimilate.first_window import fit_first_window
from fdcarleman.assimilate.fit import first_fit
from fdcarleman.flow.sweep import BlowUp
from fdcarleman.problem.check import Fit
from fdcarleman.problem.estimate import Estimate
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.resolution import DEGREES, smoother_degree
from fdcarleman.problem.settings import Settings
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.log import log, percent
from fdcarleman.runtime.memory import TooLarge


def check(estimate: Estimate, settings: Settings, options: SolverOptions, advice: str) -> None:
    """Give the estimate its `fit`, and a warning that ends with the `advice` if it is poor. Its flow stays as it is."""
    experiment, frames = replace(estimate.experiment, monitor=None, check_elements=lambda *_: None), estimate.frames
    log(experiment.sensors.comm, "checking the result against the smoother's fit of the same readings")
    degree = min(smoother_degree(experiment.sensors), max(frames.degree, DEGREES[0]))
    held = Settings(degree=degree, modes=settings.modes, viscosity_tolerance=0, inflow_tolerance=0)
    try:
        window, converged = fit_first_window(experiment, held, options, frames, [])
    except (BlowUp, TooLarge):
        converged = False
    if not converged:
        estimate.fit = Fit({}, {}, departure=np.inf)
        estimate.warnings.append("the smoother could not fit the readings to check this result, so do not trust it")
        return
    fitted = window.states[0]
    gap, size = window.model.equations.sizes(np.c_[window.model.states(frames)[0] - fitted, fitted])
    estimate.fit = fit = replace(first_fit(window), departure=float(share(gap, max(size, window.size))))
    if fit.is_poor and not fit.contradictions:
        estimate.warnings.insert(
            0,
            f"poor fit: the initial velocity is {percent(fit.departure or 0, 0)} from the one that fits the readings, "
            f"so do not trust this result: {advice}",
        )
