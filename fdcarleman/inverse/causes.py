"""Cheap tests look for the usual mistakes in a problem's set-up, so that a poor fit can be explained."""

from __future__ import annotations

import re

import firedrake as fd
import numpy as np

from fdcarleman.mesh.tags import WHOLE_WALL, tag_names
from fdcarleman.mesh.wall.geometry import CORNER_ANGLE
from fdcarleman.observe.readings import HORIZON
from fdcarleman.observe.spans import mean_of_present, previous
from fdcarleman.observe.time_space import FASTEST_RATE
from fdcarleman.observe.tolerances import NOISE_CORRELATION
from fdcarleman.problem.experiment import Experiment
from fdcarleman.runtime.arrays import columns

# Two quantities that are of similar size in any flow differ by this factor only if a unit is wrong.
UNIT_FACTOR = 30.0

OPENINGS = {
    r"inlet|inflow|entrance|upstream|^in$": "wall_velocity (--inflow)",
    r"outlet|outflow|exit|downstream|^out$": "outflow (--outflow)",
}
DYNAMIC = "the viscosity may be a dynamic one, in Pa s, which must be divided by the density"


def likely_causes(experiment: Experiment) -> list[str]:
    """Return a short clause for each suspected mistake, the likeliest first. Every rank must make the call."""
    return (_unnamed_tags(experiment) or _through_flow(experiment)) + _wrong_units(experiment)


def _unnamed_tags(experiment: Experiment) -> list[str]:
    conditions, sensors = experiment.problem.conditions, experiment.sensors
    if experiment.readings.u is not None or WHOLE_WALL in conditions.velocity:
        return []
    space, causes = fd.FunctionSpace(sensors.wall.mesh, "CG", 1), []
    for name, tag in sorted(tag_names(experiment.problem.mesh).items()):
        arguments = [argument for pattern, argument in OPENINGS.items() if re.search(pattern, name.lower())]
        if arguments and tag not in conditions.tags:
            on_tag = np.isin(np.arange(space.node_set.size), space.boundary_nodes((tag,)))
            # A part that bears sensors is a wall, whatever it is called.
            if not np.isclose(sensors.values(space).read(on_tag.astype(float)), 1)[experiment.readings.alive].any():
                causes.append(f"the mesh's {name!r} is taken for a solid wall, since {arguments[0]} does not name it")
    return causes


def _through_flow(experiment: Experiment) -> list[str]:
    """Suspect an unnamed inlet if the late shear points one way on opposite walls, as no enclosed flow's does."""
    conditions, readings = experiment.problem.conditions, experiment.readings
    late = mean_of_present(readings.du_dn[len(readings.times) // 2 :])[0]
    present = ~np.isnan(late).any(axis=1)
    if conditions.velocity or readings.u is not None or not present.any():
        return []
    if not _aligned(late[present]) or _aligned(experiment.sensors.normals[present]):
        return []
    missing = "inlet is named (--inflow)" if conditions.outflow else "inlet or outlet is named (--inflow, --outflow)"
    return [f"the shear points one way on all the walls, as in a through-flow, and no {missing}"]


def _aligned(vectors: np.ndarray) -> bool:
    """Say whether vectors deviate from their mean direction, on average, by less than the angle of a corner."""
    return bool(np.linalg.norm(vectors.sum(axis=0)) > np.cos(CORNER_ANGLE) * np.linalg.norm(vectors, axis=1).sum())


def _wrong_units(experiment: Experiment) -> list[str]:
    readings, conditions = experiment.readings, experiment.problem.conditions
    shear = readings.peak_shear
    # A pressure that is too weak for the viscous stress blames the viscosity. A measured stress says nothing of it.
    compared = bool(readings.counts["du_dn"] and readings.counts["p"]) and not readings.from_stress
    weak_pressure = compared and UNIT_FACTOR * readings.peak_pressure < shear
    if experiment.is_driven or not conditions.is_still:
        if conditions.unknown or not conditions.velocity or readings.u is not None:
            return []
        times, space = experiment.problem.data.times, fd.VectorFunctionSpace(conditions.mesh, "CG", 2)
        speed = conditions.constraints(space, times[0], times[-1]).survey() / experiment.scales.speed
        weak_shear = UNIT_FACTOR * shear < speed
        if weak_shear or (weak_pressure and conditions.outflow):
            weak = "readings are" if weak_shear else "pressure is"
            return [f"the {weak} far too weak for the given wall velocity, so {DYNAMIC}"]
        return []

    lifetime, share = _change(experiment)
    if lifetime > HORIZON:
        slow = "the readings change far more slowly than this viscosity allows, so "
        clock = "the clock may be in a smaller unit than the viscosity's, such as milliseconds"
        return [slow + (DYNAMIC if weak_pressure else clock if compared else f"{DYNAMIC}, or else {clock}")]
    # Convection is no faster than the shear.
    if share > lifetime * (FASTEST_RATE + shear):
        return [
            "the readings change far faster than this viscosity allows, so the clock may be in a larger unit than "
            "the viscosity's, such as hours, or the mesh in a smaller one"
        ]
    return []


def _change(experiment: Experiment) -> tuple[float, float]:
    """Return how long the readings take to settle, in L²/ν, and the transient's size relative to theirs.

    Products of successive values leave the noise out. Both numbers are zero if the readings are steady.
    """
    record = experiment.readings
    name = "du_dn" if record.counts["du_dn"] else "p"
    series = record.quantities[name]
    series = columns(series - mean_of_present(series, axis=1) if name == "p" else series)
    departures = series - mean_of_present(series[len(series) // 2 :])
    products = np.nansum(departures * previous(departures), axis=1)[1:]
    if products.sum() <= NOISE_CORRELATION * np.nansum(departures**2):
        return 0.0, 0.0
    weights = products * np.diff(record.times)
    share = np.sqrt(products.max() / np.nansum(series**2, axis=1).max())
    return (float(weights @ record.times[1:] / weights.sum()), float(share)) if weights.sum() > 0 else (0.0, 0.0)
