"""Run the flow on from a recovered state: a check against the readings, and the flow past the window."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline, make_lsq_spline

from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.forecasting.agreement import comparable_series, compare_all
from fdcarleman.forward import ForwardProblem, ForwardSolver, Simulation
from fdcarleman.forward.resolution import chosen_degree
from fdcarleman.inverse.result import Reconstruction, checked_result
from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import log, warn
from fdcarleman.wall.interpolation import WallInterpolation
from fdcarleman.wall.sensors import Sensors

# A mesh coarse enough for a high-degree reconstruction needs a high degree here too.
HIGHEST_DEGREE = 6
WALL_KNOTS, READINGS_A_KNOT = 100, 8


class Forecast:
    """The flow that follows from a recovered state, and how it compares with the data; see docs/forecast.md."""

    def __init__(self, run: Simulation, measured: BoundaryData, sensors: Sensors, viscosity: float) -> None:
        self._run, self._series = run, comparable_series(run.data, measured, sensors)
        self.data, self.kept_times = run.data, run.kept_times
        self.final_velocity, self.final_pressure = run.final_velocity, run.final_pressure
        if not self._series:
            raise InputError("no sensor away from a corner has readings to compare with the forecast")
        self.readings = compare_all(self._series, measured.times - run.kept_times[0], viscosity, sensors.wall.length)
        excesses = [
            f"{name} by {figures['mismatch']:.0%} (at most {figures['allowed']:.0%} is expected)"
            for name, figures in self.readings.items()
            if not figures["mismatch"] <= figures["allowed"]
        ]
        self.agrees = not excesses
        message = (
            f"the forecast misses the readings of {', '.join(excesses)}: check the viscosity, the sign of the "
            "normal and that the force is steady, or try a finer mesh"
        )
        self.warnings = [message] if excesses else []

    def __repr__(self) -> str:
        return f"<Forecast to t = {self.kept_times[-1]:.9g}: {'agrees' if self.agrees else 'disagrees'} with the data>"

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.final_velocity.function_space().mesh()

    def velocity(self, t: float) -> fd.Function:
        return self._run.velocity(t)

    def pressure(self, t: float) -> fd.Function:
        return self._run.pressure(t)


@PETSc.Log.EventDecorator("fdc_forecast")
@entry_point
def forecast(
    result: Reconstruction,
    data: BoundaryData,
    *,
    final_time: float | None = None,
    keep: ArrayLike = (),
    outflow: int | Iterable[int] = (),
    degree: int | None = None,
    steps: int | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "fdc_forward_",
) -> Forecast:
    """Solve forward from the recovered velocity and force, and compare the wall readings with `data`.

    The run ends at the last reading, or at a later `final_time`. The fields are kept there, at the start and at
    the times in `keep`. Walls move as the data's `u` says, except on the `outflow` tags. A disagreement warns.
    """
    mesh, start = checked_result(result).mesh, result.window[0]
    if not isinstance(data, BoundaryData):
        raise InputError(f"the data must be a BoundaryData, not a {type(data).__name__}")
    if data.times[0] < start - time_tolerance(*result.window):
        raise InputError(f"the data start at t = {data.times[0]:.12g}, before the result does at {start:.12g}")
    end, sensors = checked_end(data, final_time), Sensors(mesh, data.points)
    if degree is None:
        degree = max(chosen_degree(mesh, None), min(result.settings["degree"], HIGHEST_DEGREE))
    problem = ForwardProblem(
        mesh,
        result.initial_velocity,
        viscosity=result.viscosity,
        start_time=start,
        final_time=end,
        force=result.body_force,
        wall_velocity=_wall_velocity(data, sensors, chosen_degree(mesh, degree)),
        outflow=outflow,
    )
    solver = ForwardSolver(
        problem, degree=degree, steps=steps, solver_parameters=solver_parameters, options_prefix=options_prefix
    )
    made = Forecast(solver.solve(sensors=data.points, times=data.times, keep=keep), data, sensors, result.viscosity)
    mismatches = ", ".join(f"{name} {figures['mismatch']:.1%}" for name, figures in made.readings.items())
    log(mesh.comm, f"the forecast {'agrees' if made.agrees else 'disagrees'} with the readings: {mismatches} off")
    for message in made.warnings:
        warn(mesh.comm, message)
    return made


def checked_end(data: BoundaryData, final_time: float | None) -> float:
    last = float(data.times[-1])
    end = last if final_time is None else real_number("the forecast's final time", final_time)
    if end < last - time_tolerance(data.times[0], last):
        raise InputError(f"the forecast's final time, {end:.12g}, is before the last reading at t = {last:.12g}")
    return max(end, last)


def _wall_velocity(data: BoundaryData, sensors: Sensors, degree: int) -> Callable[[float], fd.Function] | None:
    """The data's `u` on the wall at any time. Outside the readings it keeps its first or last value."""
    if data.u is None or not np.nan_to_num(data.u).any():
        return None
    mesh, times, series = sensors.wall.mesh, data.times, columns(data.u).copy()
    for column in series.T:
        present = ~np.isnan(column)
        column[:] = np.interp(times, times[present], column[present]) if present.any() else 0
    count = min(WALL_KNOTS, len(times) // READINGS_A_KNOT)
    if count < 2:
        in_time = make_interp_spline(times, series, k=min(3, len(times) - 1))
    else:  # smoothed, because the pressure follows the wall's acceleration
        knots = np.quantile(times, np.linspace(0, 1, count))
        in_time = make_lsq_spline(times, series, np.pad(knots, 3, mode="edge"), method="norm-eq")
    to_nodes = WallInterpolation(
        sensors, fd.FunctionSpace(mesh, "CG", degree), (~np.isnan(data.u)).any(axis=0).all(axis=1)
    )
    field = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree))

    def at(t: float) -> fd.Function:
        field.dat.data_wo[:] = to_nodes(in_time(np.clip(t, times[0], times[-1])).reshape(data.points.shape))
        return field

    return at
