"""How far to go along a Gauss-Newton step."""

from __future__ import annotations

from fdcarleman.inference.check import MISFIT_ALLOWED
from fdcarleman.inference.parameters import SMALL_STEP
from fdcarleman.inverse.newton.linearised import Linearised
from fdcarleman.inverse.newton.model import Model, Trial

# A step is as good as expected if it achieves this share of the fall that its linear model predicts.
SUFFICIENT_FALL = 0.7
# The valley of the misfit is narrow and curved. A step is bent back into it this many times, on the same Jacobian.
BENDS = 2


def line_search(model: Model, linear: Linearised, cautiously: bool = False) -> Trial | None:
    """The first of ever more damped steps that is as good as expected, or else the best that is any good.

    Far from a fast flow the full step fails, or ends in a local minimum, so `cautiously` leaves it out.
    """
    trial = linear.trial
    start, least = linear.objective(trial.point, trial.squares), linear.expected(linear.step())
    if start - least < 1:  # less than one datum is not worth a run
        return trial
    # A step that fails is damped to ask for no more than the sufficient fall, and then for no more than the rest.
    falls = SUFFICIENT_FALL, 1 - SUFFICIENT_FALL
    dampings = [0.0, *(linear.damping_for(start - fall * (start - least)) for fall in falls)]
    # The last resort is a far shorter step.
    dampings.append(linear.damping_to(SMALL_STEP * linear.length(dampings[-1])))
    best, lowest = None, start
    for damping in dict.fromkeys(dampings[cautiously:]):
        step = bent = linear.step(damping)
        expected, last, before = linear.expected(step), start, lowest
        enough = start - SUFFICIENT_FALL * (start - expected)
        for _ in range(1 + BENDS):
            found = model.moved(trial, bent)
            if found is None or (value := linear.objective(found.point, found.squares)) >= last:
                break
            if value <= enough and value < MISFIT_ALLOWED * max(expected, trial.likelihood.count):
                return found if value <= lowest else best
            if value < lowest:
                best, lowest = found, value
            bent, last = bent + linear.correction(step, found.misfit, damping), value
        if (best is not None and lowest == before) or lowest <= enough:
            break
    return best
