"""The flow that the wall conditions keep up, from which the search starts and on which its prior is centred."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.forward.implicit import Dynamics, Flow
from fdcarleman.inverse.newton.channels import Channels
from fdcarleman.inverse.newton.likelihood import Likelihood
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.log import log

# The run from the Stokes flow lasts until the fluid has travelled this far, in L, or for this long, in L²/ν.
RUN_UP_TRAVEL, RUN_UP_TIME = 50.0, 2.0
# It has become steady when the flow changes by less than this share in a travel of L, or in the time L²/ν.
STEADY = 1e-3
# A flow that does not is compared with the readings over this many steps at most, from each of the last so many.
COMPARED_STEPS, CANDIDATES = 40, 160
PROGRESS_STEPS = 100


def background(
    dynamics: Dynamics, channels: Channels, likelihood: Callable[[np.ndarray], Likelihood], force: np.ndarray
) -> Flow:
    """Rest, if nothing drives a flow; the steady flow, if one is reached; or else the instant that fits best."""
    stokes = dynamics.stokes
    flow = Flow(stokes.driven_by_wall(dynamics.walls.at(0.0)), force)
    if not dynamics.walls.speed or not dynamics.walls.steady:
        return flow
    steps = round(RUN_UP_TRAVEL / dynamics.step_travel)
    times: list[float] = []
    states: list[np.ndarray] = []
    for step, (t, state, speed) in enumerate(islice(dynamics.march(flow, RUN_UP_TIME), steps + 1)):
        if step % PROGRESS_STEPS == 0:
            log(stokes.comm, f"newton: running up the flow that the walls drive, step {step} of at most {steps}")
        times, states = [*times[-COMPARED_STEPS - CANDIDATES :], t], [*states[-COMPARED_STEPS - CANDIDATES :], state]
        if step and (
            t == RUN_UP_TIME
            or peak(stokes.comm, stokes.unpacked(state - states[-2])[0])
            < STEADY * speed * max(speed, 1) * (t - times[-2])
        ):
            return replace(flow, initial_velocity=stokes.unpacked(state)[0])

    clock = np.array(times)
    window = np.linspace(0, min(channels.times[-1], clock[-1] - clock[CANDIDATES]), COMPARED_STEPS + 1)
    compared = likelihood(window)
    series = [CubicSpline(clock, values, axis=1) for values in channels.read(np.array(states).T, 1.0)]
    misfits = [
        np.linalg.norm(compared.data - compared.whitened([y(t + window[1:]) for y in series]))
        for t in clock[:CANDIDATES]
    ]
    return replace(flow, initial_velocity=stokes.unpacked(states[int(np.argmin(misfits))])[0])
