"""How far to go along a Gauss-Newton step."""

from __future__ import annotations

from fdcarleman.inference.check import MISFIT_ALLOWED
from fdcarleman.inverse.newton.linearised import Linearised
from fdcarleman.inverse.newton.model import Model, Trial

# A step is as good as expected if it achieves this share of the fall that its linear model predicts.
SUFFICIENT_FALL = 0.7
# From a poor start a full step ends in a local minimum, so it is damped until that model keeps this share of the
# squared misfit.
KEPT_MISFIT = 0.04
# Where the prior has changed, the misfit is no guide to the damping, and the last resort is this many times more.
LAST_DAMPING = 30
# The valley of the misfit is narrow and curved. A step is bent back into it this many times, on the same Jacobian.
BENDS = 2


def line_search(model: Model, linear: Linearised, cautiously: bool = False) -> Trial | None:
    """The first of ever more damped steps that is as good as expected, or else the best that is any good.

    Far from a fast flow the two boldest nearly always fail, so `cautiously` leaves them out.
    """
    trial = linear.trial
    start, least = linear.objective(trial.point, trial.squares), linear.predicted(linear.step())
    if start - linear.expected(linear.step()) < 1:  # less than one datum is not worth a run
        return trial
    floor = max(least, KEPT_MISFIT * trial.squares)
    # A step that fails is damped to ask for no more than the sufficient fall, and then for no more than the rest.
    wanted = [floor + kept * (trial.squares - floor) for kept in (0, 1 - SUFFICIENT_FALL, SUFFICIENT_FALL)]
    dampings = [linear.damping_for(squares) for squares in wanted]
    best, lowest = None, start
    # A weak flow is nearly linear, so its full step is tried first.
    for damping in dict.fromkeys([0.0, *dampings, max(dampings[-1], 1) * LAST_DAMPING][2 * cautiously :]):
        step = bent = linear.step(damping)
        expected, last, bold, before = linear.expected(step), start, damping < dampings[0], lowest
        enough = start - SUFFICIENT_FALL * (start - expected)
        for _ in range(1 if bold else 1 + BENDS):
            found = model.moved(trial, bent)
            if found is None or (value := linear.objective(found.point, found.squares)) >= last:
                break
            if value <= enough and value < MISFIT_ALLOWED * max(expected, trial.likelihood.count):
                return found if value <= lowest else best
            if value < lowest and not bold:
                best, lowest = found, value
            bent, last = bent + linear.correction(step, found.misfit, damping), value
        if (best is not None and lowest == before) or lowest <= enough:
            break
    return best
