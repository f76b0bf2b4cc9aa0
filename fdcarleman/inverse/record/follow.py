"""The loop over the windows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import replace

import firedrake as fd
import numpy as np

from fdcarleman.flow.implicit import FLOW_CHANGE, ORDER, STEP_FACTOR
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.inference.check import GROSS_MISFIT
from fdcarleman.inference.posterior import SAMPLES
from fdcarleman.inverse.record.window import Fixed, Window, WindowPrior
from fdcarleman.observe.excerpt import Pace
from fdcarleman.runtime.arrays import peak, share

# A window has this many time steps.
WINDOW_STEPS = 8
# In one the fluid travels no further than this. Longer steps would damp a growing disturbance before it shows.
LONGEST_TRAVEL = 0.25
# A window's readings also correct this many windows before it.
SMOOTHED_WINDOWS = 4
# The flow is stored after every so many steps.
STORED_EVERY = 2


def windows(
    fixed: Fixed, handed: WindowPrior, end: float, keep: Callable[[np.ndarray, np.ndarray], None]
) -> Generator[Window, None, None]:
    """To the record's end. `keep` gets the times and states to store, once no later window will change them.

    Raises:
        StepFailure: The flow cannot be run on. All before that has been kept.
    """
    pace, forces, excess = Pace(fixed.misfit.observations), _RandomForces(fixed), 1.0
    # The times and states of the last windows, and their derivatives by the amplitudes of the handed root.
    recent: deque[list[np.ndarray]] = deque()
    stepper, first_speed = fixed.misfit.stepper, fixed.misfit.stepper.wall_speed
    try:
        while handed.times[-1] < end:
            # The model's error grows with the walls' speed, and stays in the flow when they slow down.
            on_wall = stepper.stokes.unpacked(handed.states[-1])[0][stepper.stokes.nodes]
            stepper.wall_speed = max(stepper.wall_speed, peak(stepper.stokes.comm, on_wall))
            window = _next(fixed, handed, end, _step(fixed, handed, pace, end), np.sqrt(excess) * forces(handed))
            amplitudes, excess = window.amplitudes[: handed.root.shape[2]], np.clip(window.excess, 1, GROSS_MISFIT)
            handed, leading, back = window.handed_on()
            for earlier in recent:
                earlier[1:] = earlier[1] + earlier[2] @ amplitudes, earlier[2] @ back
            stored = slice(ORDER - 1 + STORED_EVERY, None, STORED_EVERY)
            recent.append([window.times[stored], window.states[stored], window.root[stored] @ leading])
            if len(recent) > SMOOTHED_WINDOWS:
                keep(*recent.popleft()[:2])
            yield window
    finally:
        stepper.wall_speed = first_speed
        for times, states, _ in recent:
            keep(times, states)


def _step(fixed: Fixed, handed: WindowPrior, pace: Pace, end: float) -> float:
    """The last one's length, unless the flow or the readings call for a shorter one or allow a longer."""
    stepper, now, last = fixed.misfit.stepper, handed.times[-1], handed.times[-1] - handed.times[-2]
    speed, step = stepper.equation.speed(handed.states[-1]), STEP_FACTOR * last
    longest = min(share(LONGEST_TRAVEL, speed), stepper.smooth_step(handed.times, handed.states))
    while step > longest or not pace.resolves(step, now, now + WINDOW_STEPS * step):
        step /= STEP_FACTOR
    # A gap in the readings may hide what a given wall does. One that jumps gets the first window's steps.
    while step > stepper.longest_step and _wall_change(fixed, now, step, end) > FLOW_CHANGE * stepper.wall_speed:
        step /= STEP_FACTOR
    return step


def _wall_change(fixed: Fixed, now: float, step: float, end: float) -> float:
    """The most by which the given velocities change in such a step, at their fastest in the coming window."""
    walls = np.array(
        [fixed.flow.wall(t) for t in (now + step * np.linspace(0, WINDOW_STEPS, WINDOW_STEPS**2 + 1)).clip(max=end)]
    )
    return WINDOW_STEPS * peak(fixed.misfit.stepper.stokes.comm, np.abs(np.diff(walls, axis=0)).max(axis=0))


def _next(fixed: Fixed, handed: WindowPrior, end: float, step: float, forces: np.ndarray) -> Window:
    """With shorter steps, if it cannot be run on these."""
    now = handed.times[-1]
    for tried in step / STEP_FACTOR ** np.array([0, 2, 4]):
        steps = now + tried * np.arange(1, WINDOW_STEPS + 1)
        if end - steps[-1] < WINDOW_STEPS * tried / 2:  # too little would be left for another
            count = STORED_EVERY * max(int(np.ceil((end - now) / tried / STORED_EVERY)), 2)
            steps = np.linspace(now, end, count + 1)[1:]
        try:
            return Window(fixed, handed, steps, forces)
        except StepFailure:
            continue
    raise StepFailure


class _RandomForces:
    """The model's error, as a share of the flow's acceleration and of its speed times the peak's over L.

    They are as many as the posterior's directions. With fewer, how well a wake is followed depends on the draw.
    """

    def __init__(self, fixed: Fixed) -> None:
        self._misfit, self._rng = fixed.misfit, np.random.default_rng(0)
        space = fixed.misfit.stepper.stokes.spaces.velocity
        self._x = np.array(fd.Function(space).interpolate(fd.SpatialCoordinate(space.mesh())).dat.data_ro)

    def __call__(self, handed: WindowPrior) -> np.ndarray:
        stepper, d = self._misfit.stepper, self._x.shape[1]
        before, now = (stepper.stokes.unpacked(state)[0] for state in handed.states[-2:])
        rate = (now - before) / (handed.times[-1] - handed.times[-2])
        speed = stepper.equation.speed(handed.states[-1])
        size, error = speed * np.linalg.norm(now, axis=1), replace(self._misfit.model_error, peak_speed=speed)
        # Plane waves, unlike random nodal values, are the same however the mesh is partitioned.
        waves = self._rng.normal(size=(d, SAMPLES * (d + 1))) / stepper.stokes.spaces.cell_width / np.sqrt(d)
        phases = self._rng.uniform(0, 2 * np.pi, waves.shape[1])
        fields = np.cos(self._x @ waves + phases).reshape(len(self._x), d + 1, SAMPLES)
        forces = size[:, None, None] * fields[:, :d] + rate[..., None] * fields[:, d:]
        return error.share() * forces * np.sqrt(2 / SAMPLES)
