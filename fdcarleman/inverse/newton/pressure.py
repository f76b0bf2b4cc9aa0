"""The parts of the pressure that move no fluid, and that the readings alone fix: its level, and a steady part."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from scipy.interpolate import CubicSpline

from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.likelihood import in_between
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.hydrostatics import linear_part
from fdcarleman.observe.spans import mean_of_present, span_means
from fdcarleman.observe.tolerances import FLUX_WEIGHT
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.matrices import from_owned_rows, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options

# The weight of the pressure's first derivatives, in space and in time, beside that of its readings.
SLOPE_WEIGHT = 1e-3
# That of its curvature.
CURVATURE_WEIGHT = 1e-5


def unforced_pressure(
    experiment: Experiment, spaces: Spaces, times: np.ndarray, pressures: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The steady part that an unknown force adds to the pressures after these steps, and the level after each."""
    readings, sensors = experiment.readings, experiment.sensors
    steady, inside = np.zeros(spaces.size), readings.times <= times[-1]
    if np.isnan(readings.p[inside]).all():
        return steady, np.zeros(len(times) - 1)
    design, values = in_between(times, readings.times[inside]), sensors.values(spaces.continuous)
    misfits = readings.p[inside] - design @ values.read(pressures).T
    if experiment.problem.force is None:
        fluxes = np.full(sensors.count, np.nan)
        if readings.dp_dn is not None:
            model = design @ sensors.normal_derivatives(spaces.continuous).read(pressures).T
            fluxes = np.where(sensors.at_corner, np.nan, _late_mean(readings.dp_dn[inside] - model))
        steady = _steady_pressure(spaces, sensors, _late_mean(misfits), fluxes, options)
        misfits -= values.read(steady)
    levels = mean_of_present(misfits, axis=1)[:, 0]
    design, differences = design[~np.isnan(levels)], np.diff(np.eye(len(times) - 1), axis=0)
    normal = design.T @ design + SLOPE_WEIGHT * differences.T @ differences
    return steady, np.linalg.solve(normal, levels[~np.isnan(levels)] @ design)


def missed_at_the_start(
    experiment: Experiment, spaces: Spaces, times: np.ndarray, pressures: np.ndarray, steady: np.ndarray
) -> np.ndarray:
    """The multiple of the initial pressure by which it misses the taps' first readings, as a column.

    A flow that starts with shear grows a layer that the modes lack. Its pressure is soon gone, so the fit ignores it.
    """
    readings, taps = experiment.readings, experiment.sensors.values(spaces.continuous)
    present = ~np.isnan(readings.p) & (readings.times <= times[-1])[:, None]
    if not (has_differences := present.sum(axis=1) > 1).any():
        return pressures[:, :0]
    first = has_differences.argmax()
    fields = pressures @ in_between(times, np.array([0, readings.times[first]])).T
    at_taps = taps.read(fields)[present[first]]
    initial, (on_wall, model) = fields[:, :1] - at_taps[:, 0].mean(), (at_taps - at_taps.mean(axis=0)).T
    misfit = (readings.p[first] - taps.read(steady))[present[first]] - model
    # A swirl's pressure is uniform on the wall, where a misfit then says nothing of its size.
    size = max(np.mean(on_wall**2), (spaces.norm(initial) / spaces.norm(np.ones_like(initial))) ** 2)
    return share(np.mean(misfit * on_wall), size) * initial


def later_levels(
    experiment: Experiment, spaces: Spaces, times: np.ndarray, fields: list[np.ndarray]
) -> np.ndarray | None:
    """The level at each of the times of a long record's fields, from the readings nearest to it; None without any."""
    readings, taps = experiment.readings, experiment.sensors.values(spaces.continuous)
    inside = (times[0] <= readings.times) & (readings.times <= times[-1])
    if len(times) < 2 or np.isnan(readings.p[inside]).all():
        return None
    model = CubicSpline(times, [taps.read(values[:, -1]) for values in fields])(readings.times[inside])
    levels = mean_of_present(readings.p[inside] - model, axis=1)[:, 0]
    instants, levels = readings.times[inside][~np.isnan(levels)], levels[~np.isnan(levels)]
    starts = np.unique(
        np.searchsorted(instants, np.r_[times[0], (times[1:] + times[:-1]) / 2]).clip(max=len(levels) - 1)
    )
    return np.interp(times, span_means(instants, starts), span_means(levels, starts))


def _steady_pressure(
    spaces: Spaces, sensors: Sensors, p: np.ndarray, dp_dn: np.ndarray, options: Options
) -> np.ndarray:
    """The q that has these values, NaN where there are none, and whose force ∇q is as nearly uniform as can be."""
    if np.isnan(p).all():
        return np.zeros(spaces.size)
    slope = linear_part(sensors.points, p)
    p, dp_dn = p - sensors.points @ slope, dp_dn - sensors.normals @ slope
    rows = SLOPE_WEIGHT * (owned_rows(spaces.h1) - owned_rows(spaces.mass)) + CURVATURE_WEIGHT * spaces.curvature
    load = np.zeros(spaces.size)
    traces = sensors.values(spaces.continuous), sensors.normal_derivatives(spaces.continuous)
    for trace, values, weight in zip(traces, (p, dp_dn), (1.0, FLUX_WEIGHT), strict=True):
        weights = ~np.isnan(values) * weight * sensors.wall.area / sensors.count
        rows, load = rows + trace.gram(weights), load + trace.load(weights * np.nan_to_num(values))
    operator = from_owned_rows(rows, spaces.mass.comm)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    return LinearSolver(operator, options).solve(load) + spaces.positions @ slope


def _late_mean(misfits: np.ndarray) -> np.ndarray:
    """Each sensor's mean over the later half of the times, in which the model's error is least."""
    return mean_of_present(misfits[len(misfits) // 2 :])[0]
