"""Run the flow on from a recovered state: a check against the readings, and the flow past the window."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.flow import ForwardProblem, ForwardSolver, Simulation
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.inflow import Inflow
from fdcarleman.flow.resolution import chosen_degree
from fdcarleman.flow.sampling import SampledVelocity
from fdcarleman.forecasting.agreement import ComparedProbes, Comparison
from fdcarleman.inverse.result import Reconstruction, carried_to, checked_result, solution_of
from fdcarleman.mesh.functions import vector_integral
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.moving_wall import measured_motion, wall_term
from fdcarleman.observe.record import Sets, joined
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import log, percent, warn

# A mesh coarse enough for a high-degree reconstruction needs a high degree here too.
HIGHEST_DEGREE = 6


class Forecast:
    """A forecast is the flow that follows from a recovered state, with its comparison to the data.

    Attributes:
        agrees: Whether no quantity's mismatch exceeds what is allowed.
        readings: For each quantity, its `noise`, `misfit`, `mismatch` and `allowed`, as shares of the data.
            The misfit compares single readings, and the mismatch their means over spans of time. The pressure's level
            is not compared, nor is whatever the screening sets aside, nor are sensors near an inward corner.
        warnings: The message of a disagreement, and of an inflow that is held beyond its last known time.
        data: The predicted readings.
        kept_times: The times at which `velocity` and `pressure` have fields.
        final_velocity: The velocity at the last of them.
        final_pressure: The pressure then.
    """

    def __init__(
        self,
        run: Simulation,
        measured: BoundaryData,
        sensors: Sensors,
        result: Reconstruction,
        conditions: Conditions,
        probes: ComparedProbes,
    ) -> None:
        term = wall_term(measured, conditions, sensors)
        predicted = run.data if term is None else replace(run.data, du_dn=run.data.du_dn + term)
        gravity = vector_integral(solution_of(result).force, fd.dx) / sensors.wall.volume
        comparison = Comparison(predicted, measured, sensors, result.viscosity, result.fit, gravity)
        probes.add_to(comparison, run.probes)
        self._run, self._series, self.readings = run, comparison.series, comparison.figures
        self.data, self.kept_times = run.data, run.kept_times
        self._mesh, self._display = result.mesh, solution_of(result).display
        if not self._series:
            raise InputError("no sensor away from a corner has readings to compare with the forecast")
        excesses = [
            f"{name} by {percent(figures['mismatch'], 0)} (at most {percent(figures['allowed'], 0)} is expected)"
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
        """The mesh that the fields are on."""
        return self._mesh

    @cached_property
    def final_velocity(self) -> fd.Function:
        """Return the velocity at the last kept time."""
        return self._shown(self._run.final_velocity)

    @cached_property
    def final_pressure(self) -> fd.Function:
        """Return the pressure at the last kept time."""
        return self._shown(self._run.final_pressure)

    def velocity(self, t: float) -> fd.Function:
        """Return the velocity at a kept time.

        Args:
            t: One of `kept_times`.

        Raises:
            InputError: The fields at that time were not kept.
        """
        return self._shown(self._run.velocity(t))

    def pressure(self, t: float) -> fd.Function:
        """Return the pressure at a kept time.

        Args:
            t: One of `kept_times`.

        Raises:
            InputError: The fields at that time were not kept.
        """
        return self._shown(self._run.pressure(t))

    def _shown(self, function: fd.Function) -> fd.Function:
        return self._display(function) if self._display else function


@PETSc.Log.EventDecorator("fdc_forecast")
@entry_point
def forecast(
    result: Reconstruction,
    data: Sets,
    *,
    final_time: float | None = None,
    keep: ArrayLike = (),
    outflow: int | str | Iterable[int | str] = (),
    slip: int | str | Iterable[int | str] = (),
    wall_velocity: Any = None,
    degree: int | None = None,
    steps: int | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "fdc_forward_",
) -> Forecast:
    """Solve forward from the recovered velocity and force, and compare its readings with `data`.

    Args:
        result: The reconstruction. Its viscosity is used, corrected or not.
        data: The readings to compare with, as for `reconstruct`. They need not be those of the reconstruction.
        final_time: The clock time at which to stop; by default the last reading's, and never earlier.
        keep: Further times at which to keep the fields.
        outflow: The tags of open walls; by default those of the reconstruction, with the pressures that it found.
        slip: The tags of free-slip or symmetry walls, with the same default.
        wall_velocity: As for `simulate`; by default what the reconstruction was given, or else the data's `u`.
            An inflow that was found or logged keeps its last speed beyond its last time, with a warning.
        degree: The velocity's degree; by default the forward solver's, or the result's if higher, up to 6.
        steps: The number of time steps; by default the forward solver's.
        solver_parameters: PETSc options for the forward solver.
        options_prefix: The start of those options' names on the command line.

    Returns:
        The forecast. A disagreement also raises a ReconstructionWarning.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: The forward solve blew up.
    """
    mesh, start = checked_result(result).working_mesh, result.window[0]
    data = joined(data, result.mesh, at_all_times=True)
    if data.times[0] < start - time_tolerance(*result.window):
        raise InputError(f"the data start at t = {data.times[0]:.12g}, before the result does at {start:.12g}")
    end, sensors = checked_end(data, final_time), Sensors(mesh, data.points)
    if degree is None:
        degree = max(chosen_degree(mesh, None), min(solution_of(result).frames.degree, HIGHEST_DEGREE))
    given = Conditions.given(result.mesh, wall_velocity, outflow, slip).on(mesh)
    conditions = given.or_else(solution_of(result).conditions)
    if wall_velocity is not None:
        conditions = replace(conditions, velocity=given.velocity)
    elif (lapsed := _lapsed(conditions, start, end)) or not conditions.velocity:
        motion = measured_motion(data, sensors, mesh, chosen_degree(mesh, degree))
        if lapsed and motion is None:
            raise InputError(f"the saved result {lapsed}, and the forecast runs to {end:.9g}; give wall_velocity again")
        conditions = replace(conditions, velocity={}).or_moving(motion)
    conditions, held = _with_series_held(conditions, start, end)
    if wall_velocity is not None:  # what is given now must cover the run
        conditions = replace(conditions, velocity=given.velocity)
    problem = ForwardProblem(
        mesh,
        carried_to(result, mesh).initial_velocity,
        viscosity=result.viscosity,
        start_time=start,
        final_time=end,
        force=solution_of(result).force,
        wall_velocity=conditions,
    )
    solver = ForwardSolver(
        problem, degree=degree, steps=steps, solver_parameters=solver_parameters, options_prefix=options_prefix
    )
    probes = ComparedProbes(data, mesh)
    run = solver.solve(sensors=data.points, times=data.times, keep=keep, probes=probes.points)
    made = Forecast(run, data, sensors, result, conditions, probes)
    made.warnings += held
    mismatches = ", ".join(f"{name} {percent(figures['mismatch'])}" for name, figures in made.readings.items())
    log(mesh.comm, f"the forecast {'agrees' if made.agrees else 'disagrees'} with the readings: {mismatches} off")
    for message in made.warnings:
        warn(mesh.comm, message)
    return made


def _lapsed(conditions: Conditions, start: float, end: float) -> str | None:
    """Describe a saved wall velocity whose samples end before the forecast does, or return None."""
    for tag, given in conditions.velocity.items():
        if isinstance(given, SampledVelocity) and given.end < end - time_tolerance(start, end):
            return f"has the velocity of the wall {tag!r} only up to t = {given.end:.9g}"
    return None


def _with_series_held(conditions: Conditions, start: float, end: float) -> tuple[Conditions, list[str]]:
    """Hold each inflow and outlet at its last known value up to `end`, and return the conditions with warnings."""
    messages = []

    def held(course: Any, wall: str, noun: str, argument: str) -> Any:
        if not isinstance(course, tuple) or course[0][-1] >= end - time_tolerance(start, end):
            return course
        times, values = course
        messages.append(
            f"the {wall} is known only up to t = {times[-1]:.9g}, so the forecast holds its last "
            f"{noun}, {values[-1]:.4g}, from then on; give {argument} for another"
        )
        return np.r_[times, end], np.r_[values, values[-1]]

    inflows = {tag: given.speed for tag, given in conditions.velocity.items() if isinstance(given, Inflow)}
    speeds = {tag: held(one, f"inflow on tag {tag}", "speed", "wall_velocity") for tag, one in inflows.items()}
    pressures = {
        tag: held(one, f"outlet on tag {tag}", "pressure", "outflow") for tag, one in conditions.pressures.items()
    }
    return replace(conditions, pressures=pressures).with_speeds(speeds), messages


def compared_series(made: Forecast) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return for each quantity the predicted and the measured readings, of shape (times, series)."""
    return made._series


def checked_end(data: BoundaryData, final_time: float | None) -> float:
    if data.steady:
        raise InputError("a steady flow has no forecast: simulate from its velocity instead")
    last = float(data.times[-1])
    end = last if final_time is None else real_number("the forecast's final time", final_time)
    if end < last - time_tolerance(data.times[0], last):
        raise InputError(f"the forecast's final time, {end:.12g}, is before the last reading at t = {last:.12g}")
    return max(end, last)
