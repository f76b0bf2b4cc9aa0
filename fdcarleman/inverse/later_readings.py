"""A solution is carried on through later readings, from what the smoother handed over at its end."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdcarleman.assimilate.smoother import Keep, carry_on
from fdcarleman.checks import time_tolerance
from fdcarleman.errors import InputError
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.sampling import SampledVelocity
from fdcarleman.inverse.solution import Ending, Solution
from fdcarleman.mesh.cells import search_tree
from fdcarleman.mesh.functions import nodal_function
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.continuation import continued
from fdcarleman.observe.record import Sets, sets_of
from fdcarleman.problem.estimate import INFLOW, Estimate, Spread
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.inverse import UNKNOWN, InverseProblem


def later_estimate(solution: Solution, readings: Sets, wall_velocity: Any, outflow: Any, keep: Keep | None) -> Estimate:
    """Return the flow from the solution's last time to that of the readings."""
    if (ending := solution.ending) is None:
        raise InputError(
            "this result cannot be extended: it is steady, has not converged, is Carleman-Picard's alone, or was saved "
            "by an earlier release. Reconstruct the flow again, from all the readings"
        )
    mesh, (start, end), state = solution.frames.mesh, solution.frames.times[[0, -1]], ending.state
    sets = continued(state, readings, solution.mesh, start, end)
    force = nodal_function(mesh, state["force"].degree, state["force"].values[0], "force")
    conditions = _conditions(solution, ending, wall_velocity, outflow, max(one.times[-1] for one in sets))
    given = {"unknown": UNKNOWN, "default": None, "given": force}[state["kind of force"]]
    problem = InverseProblem(mesh, sets, viscosity=state["viscosity"], force=given, wall_velocity=conditions)
    problem.force = None if given is UNKNOWN else force  # a saved mesh does not know that it was a case's
    Sensors(solution.mesh, problem.data.points)  # a coarser wall would admit sensors that lie further off
    experiment = Experiment.of(problem)
    levelled = experiment.readings.counted_from(state["gauge"], state["gravity"], experiment.sensors)
    estimate = carry_on(replace(experiment, readings=levelled), state, keep)
    estimate.warnings[:0] = experiment.screening.warnings(problem.data.points)
    estimate.warnings += [text for one in sets_of(readings) for text in one.warnings]
    return estimate


def _conditions(solution: Solution, ending: Ending, wall_velocity: Any, outflow: Any, last: float) -> Conditions:
    mesh, given, start = solution.frames.mesh, ending.conditions, solution.frames.times[0]
    if wall_velocity is not None or outflow is not None:
        is_whole = isinstance(wall_velocity, Conditions)
        new = (wall_velocity if is_whole else Conditions.given(solution.mesh, wall_velocity, outflow or (), ())).on(
            mesh
        )
        given = replace(given, velocity=given.velocity | new.velocity, pressures=given.pressures | new.pressures)
        if given.unknown != ending.conditions.unknown or not set(new.tags) <= set(ending.conditions.tags):
            raise InputError("an extension may only renew the wall conditions that were given for the earlier readings")
    for tag, velocity in given.velocity.items():
        if isinstance(velocity, SampledVelocity) and velocity.end < last - time_tolerance(start, last):
            raise InputError(
                f"the saved result has the velocity of the wall {tag!r} only up to t = {velocity.end:.9g}: "
                "give it again as wall_velocity"
            )
    return given


def joined_solution(old: Solution, estimate: Estimate) -> Solution:
    """Return both flows in one. The later one starts with the last frame of the earlier, which it then drops."""
    new = Solution.of(estimate)
    if old.ending and new.ending:
        new.ending.state["swapped"] = old.ending.state.get("swapped", {})
    if np.isnan(estimate.experiment.readings.p[estimate.experiment.readings.times >= estimate.frames.times[0]]).all():
        new.frames.values[..., -1] += old.frames.values[-1, :, -1] - new.frames.values[0, :, -1]  # no tap gives a level

    def both(first: Any, second: Any) -> Any:
        if isinstance(first, Frames):
            return replace(first, times=both(first.times, second.times), values=both(first.values, second.values))
        return np.concatenate([first, second[1:]])

    spread = None
    a: Any = old.deviations
    b: Any = new.deviations
    if a and b:
        later = b.stresses[:, search_tree(b.wall_points).query(a.wall_points)[1]]  # the ranks set the points' order
        parts = both(a.fields, b.fields), both(a.integrals, b.integrals), a.wall_points, both(a.stresses, later)
        spread = Spread(*parts, both(a.pressure_root, b.pressure_root))
    given, frames = estimate.experiment.problem.conditions, both(old.frames, new.frames)
    pressures = {
        tag: tuple(map(both, old.conditions.pressures[tag], found))
        if isinstance(found, tuple) and not isinstance(given.pressures.get(tag), tuple)
        else found
        for tag, found in new.conditions.pressures.items()
    }
    speeds = {
        tag: tuple(map(both, old.conditions.velocity[tag].speed, new.conditions.velocity[tag].speed))
        for tag in given.unknown
    }
    start, end = old.frames.times[[0, -1]]
    readings = (
        old.readings
        and new.readings
        and old.readings.extended(new.readings, estimate.experiment.clock(0.0) - start, end - start)
    )
    found = replace(new.conditions, pressures=pressures).with_speeds(speeds).with_walls_of(frames, given.unknown_walls)
    return replace(new, frames=frames, conditions=found, readings=readings, deviations=spread, display=old.display)


def joined_fit(old: dict[str, Any], estimate: Estimate) -> dict[str, Any]:
    """Return the result's `fit`, with the later windows in its record."""
    records = [one for one in (old.get("record"), estimate.record) if one]
    if not records:
        return old
    counts, lost = [one["windows"] for one in records], [span for one in records for span in one["lost"]]
    misfit = float(np.sqrt(np.average([one["misfit"] ** 2 for one in records], weights=counts)))
    fit = old | {"record": {"windows": sum(counts), "misfit": misfit, "lost": lost}}
    fit |= {"consistent": old["consistent"] and not lost, "inflow_factor": estimate.factors[INFLOW]}
    return fit | (
        {"unknowns": {name: estimate.amplitudes[name] for name in old["unknowns"]}} if "unknowns" in old else {}
    )
