"""The forward solver checks what it is asked to record, and steps the flow through its window."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from numbers import Number
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.checks import real_number, time_list, time_tolerance, whole_number
from fdcarleman.data.labels.quantities import QUANTITIES
from fdcarleman.data.probes import checked_places
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.flow.bdf import LEADING
from fdcarleman.flow.problem import ForwardProblem
from fdcarleman.flow.recording import Recorder, Simulation, Snapshots
from fdcarleman.flow.resolution import MAX_STEPS, MIN_STEPS, chosen_degree, default_steps, forced_speed
from fdcarleman.flow.saddle import DIRECT, SaddleSystem, TaylorHood
from fdcarleman.flow.sampling import uneven_times
from fdcarleman.flow.stepping import State, Stepper
from fdcarleman.flow.walls import SURVEYED_TIMES
from fdcarleman.mesh.functions import interpolated
from fdcarleman.mesh.wall.placement import DEFAULT_SENSORS, MAX_POINTS, wall_points
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.points import Points
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import Options, report_unused
from fdcarleman.runtime.progress import stage

# The most sensors × times, and sensors × steps.
MAX_READINGS = 2 * 10**7
# The most nodal values that a rank keeps.
MAX_KEPT_VALUES = 2 * 10**8
# How often a run that blew up starts again with half the step.
RETRIES = 2
# Added to the seed for the probes' noise, so that it is not that of the wall under any seed.
PROBES_SEED = 2**63


class _BlowUp(Exception):
    """The steps were too long for the flow."""


class ForwardSolver:
    """This solves a `ForwardProblem` by Taylor-Hood elements and BDF3.

    `solve` reads the problem's fields afresh, and keeps its factorisations while the step stays the same.

    Args:
        problem: The flow to run.
        degree: The velocity's degree, from 2 to 12. By default it is 4, or less on a large mesh.
        steps: The number of equal time steps. By default, enough to follow the flow and to keep it stable.
        solver_parameters: PETSc options for the linear solves. The command line wins.
        options_prefix: The start of those options' names on the command line.

    Attributes:
        problem: As given.

    Raises:
        InputError: An argument or a wall velocity cannot be used, or the mesh is too large for the degree.
    """

    @entry_point
    def __init__(
        self,
        problem: ForwardProblem,
        *,
        degree: int | None = None,
        steps: int | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "fdc_forward_",
    ) -> None:
        self.problem, self._comm = problem, problem.mesh.comm
        self._steps = None if steps is None else whole_number("steps", steps, MIN_STEPS, MAX_STEPS)
        self._spaces = TaylorHood(problem.mesh, chosen_degree(problem.mesh, degree), problem.axis)
        self._walls = problem.conditions.constraints(self._spaces.velocity, problem.start_time, problem.final_time)
        self._options = Options(options_prefix, DIRECT, solver_parameters)
        self._projection = self._system(1.0, 0.0)
        self._stepper: Stepper | None = None
        self._factorised = 0.0, 0

    @entry_point
    def solve(
        self,
        *,
        sensors: ArrayLike | int | None = None,
        times: ArrayLike | None = None,
        keep: ArrayLike = (),
        noise: float = 0.0,
        seed: int = 0,
        quantities: str | Iterable[str] = QUANTITIES,
        probes: ArrayLike | None = None,
    ) -> Simulation:
        """Run the flow, and record the readings on the wall.

        Args:
            sensors: An (m, d) array of points on the wall, or a count to spread evenly: 120 in 2D, and 600 in 3D.
            probes: An (m, d) array of points inside the fluid, at which the velocity and the pressure are read too.
            times: Increasing reading times within the problem's window. By default every step is read.
            keep: Times at which to keep the fields, beside the window's ends.
            noise: Each reading of du_dn, p and dp_dn, and of the probes, is times its own factor, uniform in 1 ± noise.
            seed: The seed of the random noise.
            quantities: What the sensors read, among "du_dn", "p" and "dp_dn", with at least one of the first two.
                They also read u unless the whole wall is solid and at rest.

        Returns:
            The readings, in `data` and `probes`, and the fields at the kept times.

        Raises:
            InputError: An argument or a field cannot be used, or the run is beyond the limits in docs/experiment.md.
            ConvergenceError: The flow blew up, or a linear solve failed.
        """
        problem, spaces = self.problem, self._spaces
        noise, seed = noise_level(noise), whole_number("seed", seed, 0, 2**63 - 1)
        times = None if times is None else self._within_window("times", reading_times(times))
        window = problem.start_time, problem.final_time
        keep = np.union1d(self._within_window("keep", time_list("keep", keep)).clip(*window), window)
        if len(keep) * (spaces.velocity.dim() + spaces.pressure.dim()) > MAX_KEPT_VALUES * self._comm.size:
            raise InputError(f"the fields at {len(keep)} times exceed {MAX_KEPT_VALUES:,} values a rank; keep fewer")
        placed, quantities = self._place(sensors), chosen_quantities(quantities)
        inside = None if probes is None else Points(problem.mesh, probe_points(probes))
        count = placed.count + (inside.count if inside else 0)
        if not problem.conditions.is_still:
            quantities.append("u")

        velocity = interpolated("initial_velocity", problem.initial_velocity, spaces.velocity).dat.data_ro
        force = fd.Function(spaces.velocity, name="force")
        if problem.force is not None:
            force = interpolated("force", problem.force, spaces.velocity)
        steady, pressures = spaces.mass(force.dat.data_ro), problem.conditions.outlet_pressures(*window)

        def load(t: float) -> np.ndarray:
            return steady + self._projection.outlet_loads @ pressures(t) if problem.conditions.pressures else steady

        surveyed = uneven_times(*window, SURVEYED_TIMES if problem.conditions.pressures else 1)
        speed = max(peak(self._comm, velocity), self._walls.survey(), *(self._forced_speed(load(t)) for t in surveyed))
        steps = self._steps or default_steps(problem, spaces, speed)

        for retries_left in range(0 if self._steps else RETRIES, -1, -1):
            if count * max(steps, 0 if times is None else len(times)) > MAX_READINGS:
                raise InputError(f"{count} sensors at every step or time exceed {MAX_READINGS:,} readings")
            per_time = steps / problem.duration
            readings = Recorder(placed, spaces, quantities, inside)
            snapshots = Snapshots(spaces, (keep - problem.start_time) * per_time, steps)
            try:
                for step, state in enumerate(self._run(velocity, load, steps, speed)):
                    readings.add(state)
                    snapshots.add(step, state)
                break
            except _BlowUp as failure:
                if not retries_left or 2 * steps > MAX_STEPS:
                    advised = max(4 * steps, default_steps(problem, spaces, speed))
                    raise ConvergenceError(
                        f"{failure}; try steps={advised}, and if that fails too, a finer mesh or a larger viscosity"
                    ) from None
                steps *= 2
                log(self._comm, f"{failure}; starting again with {steps} steps", logging.WARNING)

        report_unused(self._comm, self._options.unused())
        if times is None:
            times = np.linspace(*window, steps + 1)
        data, probed = readings.data(times, (times - problem.start_time) * per_time, problem.viscosity)
        if noise:
            data, probed = data.with_noise(noise, seed), probed and probed.with_noise(noise, seed + PROBES_SEED)
        return Simulation(data, force, keep, snapshots, steps, probed)

    def _run(
        self, velocity: np.ndarray, load: Callable[[float], np.ndarray], steps: int, expected_speed: float
    ) -> Iterator[State]:
        """Yield the state at each step of one run, and raise _BlowUp if the speed grows without bound."""
        problem, spaces, dt = self.problem, self._spaces, self.problem.duration / steps
        unknowns = spaces.velocity.dim() + spaces.pressure.dim()
        log(self._comm, f"forward solve: degree {spaces.degree}, {unknowns} unknowns, {steps} steps of {dt:.3g}")
        # The grad-div term is that of the cell Péclet number's octave, so that like flows share a factorisation.
        unit = problem.viscosity * spaces.degree / spaces.cell_width
        octave = round(np.log2(max(expected_speed / unit, 1)))
        if self._stepper is None or self._factorised != (dt, octave):
            system = self._system(LEADING / dt, problem.viscosity, bool(octave) * 2**octave * unit)
            self._stepper, self._factorised = Stepper(system, self._projection, self._walls, dt), (dt, octave)
        previous = np.inf
        # Rounding errors of a large hydrostatic force, or a brief kick of a wall, are not a blow-up.
        ordinary = max(expected_speed, problem.viscosity / spaces.length)
        for step, state in enumerate(islice(self._stepper.states(velocity, load), steps + 1)):
            speed, t = peak(self._comm, state.velocity), problem.start_time + step * dt
            # A narrow passage may hold a high speed, but only an instability keeps multiplying it.
            if speed > 1e6 * ordinary or speed > max(10 * ordinary, 2 * previous):
                raise _BlowUp(f"the forward solve blew up at t = {t:.9g}, in step {step} of {steps}")
            previous = speed
            stage("forward solve", step / steps)
            yield state

    def _system(self, sigma: float, nu: float, speed: float = 0.0) -> SaddleSystem:
        conditions, nodes = self.problem.conditions, self._walls.nodes
        return SaddleSystem(
            self._spaces,
            sigma,
            nu,
            nodes,
            outflow=conditions.outflow,
            slip=conditions.slip,
            speed=speed,
            options=self._options,
        )

    def _forced_speed(self, load: np.ndarray) -> float:
        """Estimate the speed that the force causes. Only its divergence-free part counts, so gravity does not."""
        self._projection.set_wall(np.zeros((len(self._walls.nodes), self._spaces.dimension)))
        return forced_speed(self.problem, self._spaces.length, peak(self._comm, self._projection.solve(load)[0]))

    def _place(self, sensors: Any) -> Sensors:
        mesh = self.problem.mesh
        if sensors is None:
            sensors = DEFAULT_SENSORS[self._spaces.dimension]
        if isinstance(sensors, Number):
            count = whole_number("the number of sensors", sensors, 1, MAX_POINTS)
            return Sensors(mesh, wall_points(mesh, count, self.problem.axis))
        try:
            points = np.asarray(sensors, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError("sensors must be a count, or an array with a row of coordinates for each") from error
        placed = Sensors(mesh, points)
        self.problem.conditions.refuse_on_axis(placed)
        return placed

    def _within_window(self, name: str, times: np.ndarray) -> np.ndarray:
        start, end = self.problem.start_time, self.problem.final_time
        outside = times[np.abs(times - times.clip(start, end)) > time_tolerance(start, end)]
        if len(outside):
            raise InputError(f"{name} includes {outside[-1]:.12g}, outside the window from {start:.12g} to {end:.12g}")
        return times


def reading_times(given: ArrayLike) -> np.ndarray:
    times = time_list("times", given)
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise InputError("times must be two or more strictly increasing numbers")
    return times


def chosen_quantities(given: Any) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if any(name not in QUANTITIES for name in names) or not {"du_dn", "p"} & set(names):
        raise InputError(f"quantities must be among {', '.join(QUANTITIES)}, with du_dn or p, not {given!r:.80}")
    return [name for name in QUANTITIES if name in names]


def probe_points(given: ArrayLike) -> np.ndarray:
    try:
        return checked_places(given)
    except InputError as error:
        raise InputError(f"probes needs a row of coordinates for each: {error}") from error


def noise_level(given: float) -> float:
    level = real_number("noise", given)
    if not 0 <= level <= 1:
        raise InputError(f"noise is a fraction from 0 to 1, such as 0.1 for 10%, not {level:g}")
    return level
