"""`design` fits the expected readings once, and then needs only the Jacobian and the likelihood of each candidate."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import scipy.linalg

from fdcarleman.assimilate.first_window import fit_first_window
from fdcarleman.assimilate.fit import first_fit
from fdcarleman.assimilate.window import Window
from fdcarleman.checks import real_number, whole_number
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.flow.sweep import BlowUp
from fdcarleman.inverse.verdict import cannot_show
from fdcarleman.inverse.working_mesh import WorkingMesh
from fdcarleman.mesh.tags import wall_tags
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.integrals import WallIntegrals
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.record import selected, sets_of
from fdcarleman.planning.greedy import Covariance, square_root
from fdcarleman.problem.check import UNCERTAINTY_ALLOWED
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.settings import Settings, checked
from fdcarleman.runtime.arrays import total
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import percent, warn
from fdcarleman.runtime.progress import stage

# These keywords pose the problem, and the others are settings.
PROBLEM = ("viscosity", "force", "wall_velocity", "outflow", "slip", "axis")
# Each named quantity is this part of the `WallIntegrals`.
QUANTITIES = {"flow_rate": slice(1), "wall_force": slice(1, None)}
# A free level has a prior that is this many times as wide as any signal.
FREE = 100.0
# The target is averaged over so many of the window's times.
INSTANTS = 12


@dataclass(frozen=True, eq=False)
class Design:
    """This is the layout that `design` chooses. The first k entries of each array are the layout for k sensors.

    Attributes:
        chosen: The indices of the candidates, in order. Those that were taken already come first.
        points: Their positions.
        uncertainty: The `fit["uncertainty"]` that is foreseen after each, as a share of the initial velocity.
        deviation: The target's standard deviation after each, in its own units, as a root mean square in time.
        cannot_show: What this rig will not see.
        warnings: The reasons to doubt the plan.
    """

    chosen: np.ndarray
    points: np.ndarray
    uncertainty: np.ndarray
    deviation: np.ndarray
    cannot_show: list[str]
    warnings: list[str]


@entry_point
def design(
    mesh: fd.MeshGeometry,
    readings: BoundaryData | Probes,
    count: int,
    *,
    target: str | tuple[str, int | str] = "velocity",
    taken: Iterable[int] = (),
    forbidden: int | str | Iterable[int | str] = (),
    spacing: float = 0.0,
    solver_parameters: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Design:
    """Choose where to put sensors. Each in turn is the one that most lowers the target's posterior variance.

    Args:
        mesh: The domain.
        readings: What is expected at all the candidate places, as from `simulate`, with the sensors' `noise`. A sensor
            reads every quantity that its place has. Of a long record, the first window counts.
        count: The number of sensors, with those that are taken.
        target: "velocity", ("flow_rate", tag) or ("wall_force", tag).
        taken: The indices of the candidates that have a sensor already.
        forbidden: The tags of the walls that may have no new sensor.
        spacing: The least distance from a new sensor to any other.
        solver_parameters: PETSc options, as for `reconstruct`.
        **settings: The viscosity, force, wall conditions and settings that `reconstruct` will be given.

    Returns:
        The layout, with the uncertainty that it will leave.

    Raises:
        InputError: An argument cannot be used, or there is no room for so many sensors.
        ConvergenceError: No flow fits the expected readings.
    """
    if not isinstance(readings, BoundaryData | Probes):
        raise InputError(f"the readings must be one BoundaryData or one Probes, not a {type(readings).__name__}")
    posing = {name: settings.pop(name) for name in PROBLEM if name in settings}
    given, options = checked(settings), SolverOptions("fdc_", solver_parameters)
    if given.get("method") == "paper" or given.get("newton") is False:
        raise InputError("a design needs the smoother's covariance: use the default method, and leave newton at 'auto'")
    problem = InverseProblem(mesh, selected(readings, given), **posing)
    points, quantity = sets_of(problem.data)[0].points, _checked_target(target, mesh)
    count, spacing = whole_number("count", count, 1, len(points)), real_number("spacing", spacing)
    chosen = [
        whole_number("an index in taken", k, 0, len(points) - 1) for k in (taken if np.iterable(taken) else [taken])
    ]
    if len(set(chosen)) < len(chosen) or len(chosen) > count or spacing < 0:
        raise InputError("taken must hold at most `count` different indices, and spacing must not be negative")
    is_open = np.ones(len(points), dtype=bool)
    if (tags := wall_tags("forbidden", forbidden, mesh)) and isinstance(readings, BoundaryData):
        is_open = ~Sensors(mesh, points).touching(tags)

    stage("fitting the expected readings")
    window = _fitted(problem, given, options)
    experiment = window.model.experiment

    stage("choosing the sensors")
    covariance, is_read = _covariance(window, experiment.scales.positions(points), quantity)
    is_open, found = is_open & is_read, []
    for k in range(count):
        if k == len(chosen):
            if not is_open.any():
                raise InputError(f"there is room for only {k} sensors: lower count or spacing, or add candidates")
            trial = covariance
            if not k and all(one.is_pressure for one in window.model.observations):
                # One tap alone says nothing, so the first is the best partner of a provisional one.
                trial = deepcopy(covariance)
                trial.add(trial.rows[trial.best(is_open)])
            chosen.append(mesh.comm.bcast(trial.best(is_open)))
        covariance.add(covariance.rows[chosen[k]])
        found.append(covariance.deviations)
        is_open &= np.linalg.norm(points - points[chosen[k]], axis=1) >= spacing
        is_open[chosen[k]] = False

    deviation, uncertainty = np.transpose(found)
    limits, fit = cannot_show(experiment, Settings(**given)), first_fit(window)
    if uncertainty[-1] > UNCERTAINTY_ALLOWED:
        limits.append(f"{percent(uncertainty[-1], 0)} of the initial velocity stays open, so add sensors")
    limits.append(f"even all {is_read.sum()} candidates would leave {percent(fit.uncertainty or 0)} of it open")
    warnings = [f"the expected readings contradict the model: {sign}" for sign in fit.contradictions[:1]]
    for message in warnings:
        warn(mesh.comm, message)
    return Design(np.array(chosen), points[chosen], uncertainty, deviation, limits, warnings)


def _checked_target(target: Any, mesh: fd.MeshGeometry) -> tuple[str, int] | None:
    if isinstance(target, str) and target == "velocity":
        return None
    if not isinstance(target, tuple | list) or len(target) != 2 or target[0] not in tuple(QUANTITIES):
        raise InputError(f'target must be "velocity", ("flow_rate", tag) or ("wall_force", tag), not {target!r:.60}')
    return target[0], wall_tags("target", [target[1]], mesh)[0]


def _fitted(problem: InverseProblem, given: dict[str, Any], options: SolverOptions) -> Window:
    """Return the first window, on the elements that a reconstruction would choose."""
    working = WorkingMesh(problem, given)

    def fit(experiment: Experiment) -> tuple[Window, bool]:
        chosen: dict[str, Any] = {"degree": working.degree} | given
        return fit_first_window(experiment, Settings(**chosen), options, None, [])

    with suppress(BlowUp):
        window, converged = working.fitted(problem, fit)
        if converged:
            return window
    raise ConvergenceError("no flow fits the expected readings: check the wall conditions and the viscosity")


def _covariance(window: Window, places: np.ndarray, quantity: tuple[str, int] | None) -> tuple[Covariance, np.ndarray]:
    """Return the prior's, and whether each place has a channel. The pressure's free levels join the unknowns."""
    sizes, tree = window.known.sizes, search_tree(places)
    slopes, levels, owners = [], [], []
    for term in window.terms:
        likelihood, channels = copy(term.likelihood), range(len(term.jacobian))
        # A few sensors cannot show that the errors are smaller than expected, as all the candidates may have.
        likelihood.weigh(np.maximum(likelihood.sizes, likelihood.expected), coherent=False)
        slopes.append((likelihood.whitener @ term.jacobian * sizes).reshape(-1, len(sizes)))
        levels.append(FREE * np.linalg.norm(slopes[-1]) * likelihood.free_levels)
        positions = map(likelihood.moments.observation.position, channels)
        owners += [np.repeat([-1 if x is None else tree.query(x)[1] for x in positions], term.jacobian.shape[1])]
    whole, owner = np.c_[np.vstack(slopes), scipy.linalg.block_diag(*levels)], np.concatenate(owners)
    counts = np.bincount(owner[owner >= 0], minlength=len(places))
    rows = np.zeros((len(places), counts.max(), whole.shape[1]))
    for k, number in enumerate(counts):
        rows[k, :number] = whole[owner == k]
    targets = [np.pad(part, ((0, 0), (0, whole.shape[1] - len(sizes)))) for part in _targets(window, sizes, quantity)]
    covariance = Covariance(rows, targets)
    covariance.add(whole[owner < 0])  # the user's own instruments are there in any case
    return covariance, counts > 0


def _targets(window: Window, sizes: np.ndarray, quantity: tuple[str, int] | None) -> list[np.ndarray]:
    """Return the derivatives of the target in its own units, and of the initial velocity as a share of the flow."""
    model, scales = window.model, window.model.experiment.scales
    mesh, axis = model.spaces.mesh, model.experiment.problem.axis
    # An initial velocity has no pressure of its own.
    steps = list(window.tangents)[bool(quantity) :]
    steps = [steps[k] for k in np.unique(np.linspace(0, len(steps) - 1, INSTANTS).round().astype(int))]

    def changes(n: int) -> np.ndarray:
        return window.tangents[n].times(np.diag(sizes)).astype(float)

    def gram(n: int) -> np.ndarray:
        velocity = model.equations.velocity(changes(n))
        return (
            total(model.comm, np.tensordot(velocity, model.spaces.mass(velocity), ((0, 1), (0, 1))))
            / model.spaces.volume
        )

    initial = square_root(gram(0)) / window.size
    if quantity is None:
        return [scales.speed * square_root(sum(map(gram, steps), np.zeros(1)) / len(steps)), initial]
    name, tag = quantity
    integrals = WallIntegrals(mesh, model.degree, float(np.exp(window.flow.log_viscosity)), [tag], axis)
    area = scales.length ** (2 if axis else model.spaces.dimension - 1)
    unit = area * (scales.speed if name == "flow_rate" else scales.pressure) / np.sqrt(len(steps))
    return [unit * np.vstack([integrals(model.fields(changes(n)))[0, QUANTITIES[name]] for n in steps]), initial]
