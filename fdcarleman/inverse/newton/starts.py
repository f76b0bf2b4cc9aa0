"""A start for the search where no guess fits: parts of the window, each fitted from the last one's flow."""

from __future__ import annotations

import numpy as np

from fdcarleman.flow.implicit import LINEAR_SPEED
from fdcarleman.inference.check import GROSS_MISFIT, MISFIT_ALLOWED
from fdcarleman.inverse.newton.model import FEWEST_READINGS, Trial
from fdcarleman.inverse.newton.search import Outcome, Search
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.spans import COURSE_SPANS, mean_of_present, span_means, spans
from fdcarleman.runtime.arrays import columns, share

# The first part ends when the fluid has gone the length L, and each further one is this many times as long.
WIDENING = 2.0


class UnfittedPart(Exception):
    """A part of the window could not be fitted, and a longer one would only be worse."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def speed_guesses(readings: Readings, end: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Times, and guesses at the peak speed: Bernoulli's from the pressure, a boundary layer's, or the probes' own."""
    count = int(np.searchsorted(readings.times, end, side="right"))
    starts = spans(readings.times[:count], COURSE_SPANS)
    p, shear = (columns(span_means(series[:count], starts)) for series in (readings.p, readings.du_dn))
    bernoulli = np.sqrt(2 * np.nan_to_num(np.fmax.reduce(p, axis=1) - np.fmin.reduce(p, axis=1)))
    layer = np.nan_to_num(mean_of_present(shear**2, axis=1))[:, 0] ** (1 / 3)
    return readings.times[starts], np.maximum.reduce(
        [bernoulli, layer, (readings.probe_speeds + 0 * readings.times)[starts]]
    )


def from_background(search: Search, readings: Readings) -> Trial | None:
    """Backwards in time if the readings see the flow slow down, and otherwise forwards. A slow flow needs no parts."""
    zero, wall_speed = np.zeros(search.model.unknowns.size), search.model.stepper.wall_speed
    times, speeds = speed_guesses(readings, search.model.misfit.times[-1])
    speed = max(wall_speed, float(speeds.max()))
    if speed < LINEAR_SPEED:
        return None if wall_speed else search.model.start(zero)  # a driven one has been tried from there
    slowed = times[np.maximum.accumulate(speeds[::-1])[::-1] < LINEAR_SPEED]
    if not wall_speed and len(slowed) and slowed[0] < readings.times[-1] / 2:
        return _backwards(search, zero, float(slowed[0]), speed)
    return _forwards(search, zero, speed)


def _forwards(search: Search, point: np.ndarray, speed: float) -> Trial:
    times, travel = search.model.misfit.times, 1.0
    end = max(share(travel, speed), times[:FEWEST_READINGS][-1])
    while end * WIDENING**0.5 < times[-1]:
        point = _fitted_part(search, point, 0.0, end)
        whole, travel = search.model.start(point), WIDENING * travel
        if travel * WIDENING**0.5 > whole.trajectory.travel[-1] or WIDENING * end > whole.trajectory.times[-1]:
            return _fitted_whole(search, whole)
        end = max(whole.trajectory.times[whole.trajectory.travel > travel][0], WIDENING**0.5 * end)
    return search.model.start(point)


def _backwards(search: Search, point: np.ndarray, begin: float, speed: float) -> Trial:
    """A fast flow's pressure is quadratic in it, so the early readings alone cannot tell which way a vortex turns."""
    while begin * speed > 1 / WIDENING:
        point, begin = _fitted_part(search, point, begin, np.inf), begin / WIDENING
    return _fitted_whole(search, search.model.start(point))


def _fitted_whole(search: Search, trial: Trial) -> Trial:
    """The last part is the whole window, unless that fits already."""
    return trial if trial.excess < MISFIT_ALLOWED else search.model.start(search.approach(trial.point).trial.point)


def _fitted_part(search: Search, point: np.ndarray, begin: float, end: float) -> np.ndarray:
    outcome = search.approach(point, begin, end)
    if outcome.trial.excess > GROSS_MISFIT or search.exhausted:
        raise UnfittedPart(outcome)
    return outcome.trial.point
