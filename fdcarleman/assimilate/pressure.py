"""The parts of the pressure that move no fluid, and that the readings alone fix: its level, and a steady part.

The taps also supply the fast decays that the initial pressure lacks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from fdcarleman.assimilate.model import Model
from fdcarleman.flow.frames import Frames
from fdcarleman.mesh.wall.sensors import Sensors, Trace
from fdcarleman.observe.response import in_between, lagged
from fdcarleman.observe.screening import linear_part
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import FLUX_WEIGHT
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.spaces import Spaces
from fdcarleman.runtime.arrays import multiply, share
from fdcarleman.runtime.matrices import from_owned_rows, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options

# The pressure's first derivatives, in space and in time, have this weight beside its readings.
SLOPE_WEIGHT = 1e-3
# Its curvature has this one.
CURVATURE_WEIGHT = 1e-5
# The initial pressure's gradient has this one, which smooths its readings over that length.
LAYER_WEIGHT = 0.02


def with_free_pressure(
    model: Model, frames: Frames, options: SolverOptions, earlier: Sequence[np.ndarray] = ()
) -> tuple[Frames, np.ndarray, np.ndarray]:
    """Return the flow with those parts; and the steady one, with its gradient, which is a part of an unknown force.

    A flow that carries another on keeps those two as they were `earlier`.
    """
    experiment = model.experiment
    readings, sensors, times, values = experiment.readings, experiment.sensors, frames.times, frames.values.copy()
    steady, gradient = earlier or (0 * values[0, :, -1], 0 * values[0, :, :-1])
    inside = (times[0] <= readings.times) & (readings.times <= times[-1])
    if np.isnan(readings.p[inside]).all():
        return frames, steady, gradient

    def left_by(trace: Trace, measured: np.ndarray) -> np.ndarray:
        read, lags = trace.read(values[..., -1].T).T, readings.lag + np.zeros(sensors.count)
        fitted = in_between(times, readings.times[inside], read)
        for lag in set(lags) - {0}:
            fitted[:, lags == lag] = lagged(times, readings.times[inside], lag)[0] @ read[1:, lags == lag]
        return measured[inside] - fitted

    spaces = Spaces(frames.mesh, frames.degree)
    taps = sensors.values(spaces.continuous)
    misfits = left_by(taps, readings.p)
    if experiment.problem.force is None and not earlier:
        fluxes = np.full(sensors.count, np.nan)
        if readings.dp_dn is not None:
            left = left_by(sensors.normal_derivatives(spaces.continuous), readings.dp_dn)
            fluxes = np.where(sensors.at_corner, np.nan, _late_mean(left))
        steady = _steady_pressure(spaces, sensors, _late_mean(misfits), fluxes, options("pressure"))
        gradient = LinearSolver(spaces.mass, options("mass")).solve(
            multiply(spaces.source_mass, spaces.gradient(steady))
        )
    elif not earlier:
        slope = linear_part(sensors.points @ experiment.verticals.T, _late_mean(misfits)) @ experiment.verticals
        steady, gradient = spaces.positions @ slope, gradient + slope
    misfits -= taps.read(steady)

    levels = mean_of_present(misfits, axis=1)[:, 0]
    if len(times) == 1:
        values[..., -1] += steady + levels[0]
        return replace(frames, values=values), steady, gradient
    first, noise = misfits[0] - levels[0], next(one.noise for one in model.observations if one.name == "p")
    first = np.where(readings.lag, np.nan, first)
    if not (earlier or np.isnan(first).all()):
        # This is Wiener's filter, which keeps what stands out from the noise.
        kept = 1 - min(share(noise.in_time[0] * np.nanmean(noise.by_sensor), np.nanmean(first**2)), 1)
        # A decay's pressure is harmonic, so it is largest at the wall.
        missed = _extended(
            spaces, sensors, LAYER_WEIGHT * owned_rows(spaces.h1), [(taps, kept * first, 1.0)], options("pressure")
        )
        values[..., -1] += np.outer(np.exp(-times / times[:3][-1]), missed)
    read = ~np.isnan(levels)
    hats = BSpline.design_matrix(readings.times[inside][read], np.pad(times, 1, "edge"), 1)
    slopes = sparse.eye(len(times) - 1, len(times), 1) - sparse.eye(len(times) - 1, len(times))
    level = spsolve(sparse.csc_matrix(hats.T @ hats + SLOPE_WEIGHT * slopes.T @ slopes), levels[read] @ hats)
    values[..., -1] += steady + level[:, None]
    return replace(frames, values=values), steady, gradient


def _steady_pressure(
    spaces: Spaces, sensors: Sensors, p: np.ndarray, dp_dn: np.ndarray, options: Options
) -> np.ndarray:
    """Return the q that has these values, where they are not NaN, and whose force ∇q is most nearly uniform."""
    if np.isnan(p).all():
        return np.zeros(spaces.size)
    slope = linear_part(sensors.points, p)
    p, dp_dn = p - sensors.points @ slope, dp_dn - sensors.normals @ slope
    rows = CURVATURE_WEIGHT * (spaces.curvature + SLOPE_WEIGHT * owned_rows(spaces.h1))
    taps, fluxes = sensors.values(spaces.continuous), sensors.normal_derivatives(spaces.continuous)
    data = [(taps, p, 1.0), (fluxes, dp_dn, FLUX_WEIGHT)]
    return _extended(spaces, sensors, rows, data, options) + spaces.positions @ slope


def _extended(
    spaces: Spaces,
    sensors: Sensors,
    rows: sparse.csr_matrix,
    data: list[tuple[Trace, np.ndarray, float]],
    options: Options,
) -> np.ndarray:
    """Return the field that minimises the norm with these `rows` plus its weighted misfits on the wall."""
    load = np.zeros(spaces.size)
    for trace, values, weight in data:
        weights = ~np.isnan(values) * weight * sensors.wall.area / sensors.count
        rows, load = rows + trace.gram(weights), load + trace.load(weights * np.nan_to_num(values))
    operator = from_owned_rows(rows, spaces.mass.comm)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    return LinearSolver(operator, options).solve(load)


def _late_mean(misfits: np.ndarray) -> np.ndarray:
    """Return each sensor's mean over the later half of the times, in which the model's error is least."""
    return mean_of_present(misfits[len(misfits) // 2 :])[0]
