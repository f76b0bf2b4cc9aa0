"""The channels' gains, places and offsets, as further columns of the velocity step's dense problem."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fdcarleman.inference.calibration import Score, are_alike
from fdcarleman.inference.evidence import Evidence, Prior
from fdcarleman.inference.parameters import CLEAR_GAIN
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.prior.elimination import Elimination
from fdcarleman.inverse.prior.enrichment import Columns
from fdcarleman.inverse.prior.sensitivity import parameter_targets
from fdcarleman.inverse.prior.step import EnrichedStep
from fdcarleman.inverse.settings import Settings
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.calibration import WORST_RIG, Calibration
from fdcarleman.observe.tolerances import ROUNDING_SHARE, WEIGHT_UPDATES
from fdcarleman.observe.wall import moved_along_the_wall, tangents
from fdcarleman.runtime.arrays import share

CALIBRATED = ("du_dn", "p")
KINDS = len(Calibration._fields)


def column_count(sensors: Sensors) -> int:
    """A gain and a place's errors for each quantity, and an offset for the pressure and each tangent."""
    return 3 * sensors.wall.dimension * sensors.count


def calibrated(
    algorithm: CarlemanPicard, step: EnrichedStep, iterate: Iterate, experiment: Experiment, settings: Settings
) -> tuple[EnrichedStep, dict[str, Calibration]] | None:
    """The step with these columns under their likeliest sizes and prior, and those sizes, if they clearly help.

    The factors are free meanwhile: a viscosity that was given wrongly must not pass for the channels' gains.
    """
    assert isinstance(step.solver, Elimination) and step.prior is not None
    columns, kinds = _columns(algorithm, iterate, experiment)
    modes, count, functional = step.modes.extended(columns), step.data_count, step.functional
    solver, information = step.solver.extended(modes)
    # A gain that all channels share would shrink the flow, and J with it. So each quantity's gains have a mean of zero.
    for gains in (len(modes.rates) + np.flatnonzero(kinds == kind) for kind in (0, KINDS)):
        energies = modes.products.diagonal()[gains]
        information[np.ix_(gains, gains)] += share(np.outer(energies, energies), energies.sum())
    by_name = parameter_targets(algorithm, step, iterate, experiment.readings.from_stress)
    parameters = experiment.parameters(settings)
    targets = [*(by_name[parameter.name] for parameter in parameters), iterate.targets]
    _, parts, loads = zip(*map(solver.reduced, targets), strict=True)
    # J after W is eliminated, as a quadratic form in the modes, the columns, the factors and −1.
    form = np.block([[information, np.transpose(loads)], [np.array(loads), functional.products(parts, targets)]])
    size, spreads = len(modes.rates), np.array([parameter.spread for parameter in parameters])
    flow, rig, factors = np.split(np.arange(len(form) - 1), [size, modes.count])

    prior, sizes = step.prior, np.zeros((len(CALIBRATED), KINDS))
    after = _eliminated(form, flow, prior.weights(modes.rates))[-1, -1]
    for _ in range(2):  # the rig's errors made the first prior too smooth
        variance = after / count
        left = _eliminated(form, np.r_[flow, factors], np.r_[prior.weights(modes.rates), variance / spreads**2])
        sizes, after = _likeliest(left, kinds, sizes, count, experiment.stated_calibration(settings))
        weights = after / count / np.maximum((sizes / WORST_RIG).ravel()[kinds], ROUNDING_SHARE) ** 2
        rest = _eliminated(form, np.r_[rig, factors], np.r_[weights, after / count / spreads**2])
        prior = modes.evidence(rest[:-1, :-1], settings).likeliest(rest[-1, :-1], rest[-1, -1], count)
    if not sizes.any() or after > (1 - CLEAR_GAIN) * left[-1, -1]:
        return None

    def with_columns(other: Prior) -> np.ndarray:
        return np.r_[other.weights(modes.rates), weights * other.epsilon / prior.epsilon]

    solver.dense = Evidence(information, with_columns, [prior], prior.epsilon)
    found = {name: Calibration(*map(float, row)) for name, row in zip(CALIBRATED, sizes, strict=True)}
    return EnrichedStep(functional, modes, solver, count, prior), found


def _eliminated(form: np.ndarray, which: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The quadratic form that is left when these unknowns are fitted, under a prior with these weights."""
    rest = np.setdiff1d(np.arange(len(form)), which)
    block, across = form[np.ix_(which, which)] + np.diag(weights), form[np.ix_(which, rest)]
    return form[np.ix_(rest, rest)] - across.T @ np.linalg.solve(block, across)


def _likeliest(
    form: np.ndarray, kinds: np.ndarray, sizes: np.ndarray, count: int, stated: Mapping[str, float]
) -> tuple[np.ndarray, float]:
    """The sizes, a row for each quantity, and the least J under them. The form is in the columns and −1."""
    gram, load, least = form[:-1, :-1], form[-1, :-1], form[-1, -1]
    members = (np.arange(sizes.size)[:, None] == kinds).astype(float)
    for _ in range(2 * WEIGHT_UPDATES):
        variance, shares = least / count, (sizes / WORST_RIG).ravel()[kinds] ** 2
        solved = np.linalg.solve(variance * np.eye(len(gram)) + gram * shares, np.c_[gram, load])
        covariance, residual = solved[:, :-1], solved[:, -1]
        least = max(form[-1, -1] - load @ (shares * residual), ROUNDING_SHARE * form[-1, -1])
        moments = (
            (rows @ residual**2, rows @ covariance.diagonal(), rows @ covariance**2 @ rows.T)
            for rows in np.split(members, len(sizes))
        )
        scores = [Score.of(*found, Calibration(*row), stated) for found, row in zip(moments, sizes, strict=True)]
        likelier, last = np.array([one.likelier for one in scores]), sizes
        sizes = np.array([one.next_sizes for one in scores])
        if are_alike(likelier, np.where(likelier > 0, last, 0)):
            break
    return np.where(likelier > 0, sizes, 0), float(least)


def _columns(algorithm: CarlemanPicard, iterate: Iterate, experiment: Experiment) -> tuple[Columns, np.ndarray]:
    """Each error of each channel at the worst rig's size, and the index of its quantity and kind."""
    sensors, readings = experiment.sensors, experiment.readings
    space, one = algorithm.spaces.continuous, algorithm.time.basis.one

    def read(places: Sensors) -> tuple[np.ndarray, np.ndarray]:
        return places.normal_derivatives(space).read(iterate.velocity), places.values(space).read(iterate.pressure)

    errors = [(0, *read(sensors))]
    for moved, distance in moved_along_the_wall(sensors):
        shear, p = ((ahead - behind) / distance for ahead, behind in zip(*map(read, moved), strict=True))
        errors.append((1, shear, p))
    steady = readings.peak_shear * (one @ algorithm.time.vectors)
    shears = [(kind, shear) for kind, shear, _ in errors] + [
        (2, steady[:, None] * t[:, None]) for t in tangents(sensors)
    ]
    pressures = [(kind, p) for kind, _, p in errors]
    if experiment.problem.force is not None:  # an unknown one holds any steady pressure
        pressures.append((2, np.tile(readings.peak_pressure * one, (sensors.count, 1))))

    # On a still 2D wall the shear keeps its direction. Elsewhere its leading direction stands for it.
    courses, strengths, directions = np.linalg.svd(np.concatenate([WORST_RIG[kind] * y for kind, y in shears]), False)
    at_sensor = np.tile(np.eye(sensors.count), len(shears))
    taps = algorithm.pressure_step.harmonic(np.eye(sensors.count), np.zeros((sensors.count,) * 2))
    of_shear, of_taps = len(courses), len(pressures) * sensors.count
    columns = Columns(
        np.pad(at_sensor[:, None] * directions[:, 0].T, [(0, 0), (0, 0), (0, of_taps)]),
        np.pad(courses[..., 0].T * strengths[:, 0], [(0, 0), (0, of_taps)]),
        np.pad(np.tile(taps, len(pressures)), [(0, 0), (of_shear, 0)]),
        np.pad(np.concatenate([WORST_RIG[kind] * p for kind, p in pressures]).T, [(0, 0), (of_shear, 0)]),
    )
    return columns, np.repeat([kind for kind, _ in shears] + [KINDS + kind for kind, _ in pressures], sensors.count)
