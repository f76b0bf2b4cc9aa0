"""How much of the record of a driven flow is fitted in full, with all the modes."""

from __future__ import annotations

import numpy as np

from fdcarleman.flow.implicit import HALVING_SPEED, TRAVEL
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.model import FEWEST_READINGS, Misfit
from fdcarleman.inverse.newton.starts import WIDENING, speed_guesses
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.observe.excerpt import Pace
from fdcarleman.runtime.arrays import peak

# It has about this many time steps. Later readings say little more of the start.
FIRST_STEPS = 80


def first_window(experiment: Experiment, walls: ForwardWalls, misfit: Misfit) -> Misfit:
    """Where the walls vary, this also shortens the stepper's steps until they follow the readings."""
    times, is_unknown = misfit.times, bool(experiment.problem.conditions.unknown)
    if is_unknown:
        starts, speeds = speed_guesses(experiment.readings)
    else:  # in a narrow place the fluid outruns the walls
        speed = max(walls.speed, peak(walls.stokes.comm, walls.stokes.driven_by_wall(walls.at(0.0))))
        starts, speeds = np.zeros(1), np.array([speed])
    clock = np.r_[starts, times[-1]]
    steps = np.r_[0, np.cumsum(np.diff(clock) * speeds * (1 + speeds / HALVING_SPEED) / TRAVEL)]
    end = float(np.interp(FIRST_STEPS, steps, clock))
    if is_unknown or not walls.steady:
        pace = Pace(misfit.observations)
        while not pace.resolves(end / FIRST_STEPS, 0.0, end):
            end /= WIDENING**0.5
        misfit.stepper.longest_step = WIDENING**0.5 * end / FIRST_STEPS
    read = np.unique(np.concatenate([one.times[~np.isnan(one.samples).all(axis=1)] for one in misfit.observations]))
    end = read[min(max(int(np.searchsorted(read, end)), FEWEST_READINGS), len(read) - 1)]
    return misfit if WIDENING**0.5 * end >= times[-1] else misfit.during(0.0, end)[0]
