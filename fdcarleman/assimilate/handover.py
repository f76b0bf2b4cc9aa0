"""The end of an analysis as plain data, from which later readings carry it on.

The data are dictionaries, lists, numbers and arrays in viscous units, with whatever lives on nodes as `Frames`. A
lasting control is kept as what it does to the flow's inputs, so that it needs none of its own code to go on.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdcarleman.assimilate.analysis import Gaussian, Hyperparameters
from fdcarleman.assimilate.channels import ChannelErrors
from fdcarleman.assimilate.controls import Control, Controls, Parameter
from fdcarleman.assimilate.later_window import Carried, Sequence
from fdcarleman.assimilate.likelihood import ErrorSizes, OwnErrors
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.window import Linearisation, Window
from fdcarleman.flow.bdf import ORDER
from fdcarleman.flow.frames import Frames, to_degree
from fdcarleman.flow.sweep import Tangent
from fdcarleman.flow.variations import Variations, WallVelocity
from fdcarleman.mesh.cells import search_tree
from fdcarleman.observe.model_error import Calibration
from fdcarleman.observe.tolerances import ROUNDING_SHARE
from fdcarleman.runtime.arrays import total

# A lasting change of the walls is compared with its stored form at so many times of the record.
WALL_SAMPLES = 16


def handed_over(last: Window, sequence: Sequence) -> dict[str, Any] | None:
    """Return what the next window needs of the last; or None if a lasting control has a course in time of its own."""
    model, past, known = last.model, last.times[-ORDER:], last.known
    blocks = [_stored(model, block) for block in sequence.controls.blocks]
    if None in blocks:
        return None
    roots, leading, channels = sequence.carried_from(last)
    flow = model.frames(model.experiment.clock(past), last.states[-ORDER:])
    return {
        "flow": flow,
        "root": replace(flow, values=np.array([model.fields(root) for root in roots], dtype="f4")),
        "controls": blocks,
        "lasting": [sequence.lasting.mean, sequence.lasting.root @ leading],
        "channels": {name: [*one.own, one.shared, _places(model, name)] for name, one in channels.items()},
        "priors": dict(known.priors),
        "errors": {name: [one.model[-1], one.fast_decays, [*one.calibration]] for name, one in known.errors.items()},
        "stated": last.stated,
    }


def taken_over(model: Model, state: dict[str, Any]) -> tuple[Window, Sequence]:
    """Return a fitted window with no steps of its own, which ends as the one `handed_over` did, and its sequence."""
    experiment, (mean, root), count = model.experiment, state["lasting"], state["root"].values.shape[-1]
    past = (state["flow"].times - experiment.clock(0.0)) / experiment.scales.time
    states = np.array([_packed(model, fields) for fields in state["flow"].values])
    carried = Carried(Variations(count), {})
    carried.lasts = False
    background = replace(model.flow, initial_velocity=state["flow"].values[..., :-1])
    controls = Controls(background, [carried, *(_restored(model, **block) for block in state["controls"])])
    errors = {
        name: ErrorSizes(past[-1:], np.array([size]), fast_decays, Calibration(*calibration))
        for name, (size, fast_decays, calibration) in state["errors"].items()
    }
    known, amplitudes = Hyperparameters(dict(state["priors"]), errors), np.r_[np.zeros(count), mean]
    window = Window(model, controls, amplitudes, past, (past, states), known, state["stated"], past[-1], np.inf)
    columns = (np.pad(_packed(model, one.astype(float)), ((0, 0), (0, len(mean)))) for one in state["root"].values)
    tangents = {n: Tangent(one[:, :0], np.zeros((0, 0)), one) for n, one in enumerate(columns)}
    window.posterior, window.terms = Gaussian(amplitudes, np.r_[np.eye(count), root]), []
    window.linear = Linearisation(states, 0.0, [], tangents)
    window.first -= 1  # so that its last state counts as its own, and the new flow starts there
    sequence = Sequence(window)
    for name, (*own, shared, places) in state["channels"].items():
        # Channels that are new have errors of their own to learn.
        now = _places(model, name)
        if now.size and places.size:
            distances, rows = search_tree(places).query(now)
            if distances.max() < ROUNDING_SHARE**0.5:
                sequence.channels[name] = ChannelErrors(OwnErrors(*(part[rows] for part in own)), shared[rows])
    return window, sequence


def _places(model: Model, name: str) -> np.ndarray:
    """Return a row for each channel of an observation, which tells it from the others."""
    one = next((one for one in model.observations if one.name == name), None)
    if one is None or one.position(0) is None:
        return np.empty((0, 0))
    return np.c_[
        [one.position(channel) for channel in range(one.samples.shape[1])],
        getattr(one, "directions", 0 * one.samples[0]),
    ]


def on_nodes(model: Model, values: np.ndarray) -> Frames:
    """Return values at the nodes in the form that can be saved."""
    return Frames(model.spaces.mesh, model.degree, np.zeros(1), values[None])


def _packed(model: Model, fields: np.ndarray) -> np.ndarray:
    """Undo `model.fields`."""
    stokes, rows = model.stokes, model.stokes.packed(fields[:, :-1])
    rows[stokes.split :] = to_degree(model.spaces.mesh, fields[:, -1], model.degree, model.degree - 1)
    rows[stokes.split :] /= stokes.pressure_scale
    return rows


def _stored(model: Model, block: Control) -> dict[str, Any] | None:
    """A change in time must be steady, or on the walls in proportion to their given velocity."""
    parts = {name: part for name, part in vars(block.variations).items() if name != "initial_velocity"}
    times = np.linspace(0, model.experiment.readings.times[-1], WALL_SAMPLES)
    if wall := parts.pop("wall"):
        changes, given = (np.array([one(t) for t in times]) for one in (wall, model.walls.at))
        n = total(model.comm, np.sum(given**2, axis=(1, 2))).argmax()
        for base in (given[n], 0 * given[n]):
            pair, stored = np.dstack([base, changes[n]]), np.zeros((*model.spaces.positions.shape, 1 + parts["count"]))
            gaps = changes - [*map(_in_proportion(model, pair), times)]
            gap, size = total(model.comm, np.array([np.sum(gaps**2), np.sum(changes**2)]))
            if gap <= ROUNDING_SHARE * size:
                stored[model.walls.nodes], parts["wall"] = pair, stored
                break
        else:
            return None
    held = {name: parts.pop(name) for name in list(parts) if callable(parts[name])}
    if not all(np.array_equal(course(0.0), course(t)) for course in held.values() for t in times):
        return None
    parts |= {name: on_nodes(model, part.astype("f4")) for name, part in parts.items() if np.ndim(part) == 3}
    held = {name: course(0.0) for name, course in held.items()}
    return {"name": block.name, "parts": parts, "held": held, "deviation": block.shape * isinstance(block, Parameter)}


def _restored(model: Model, name: str, parts: dict[str, Any], held: dict[str, np.ndarray], deviation: Any) -> Control:
    parts = {key: part.values[0].astype(float) if isinstance(part, Frames) else part for key, part in parts.items()}
    if "wall" in parts:
        parts["wall"] = _in_proportion(model, parts["wall"][model.walls.nodes])
    parts |= {key: lambda _, values=values: values for key, values in held.items()}
    return Parameter(name, Variations(**parts), deviation)


def _in_proportion(model: Model, pair: np.ndarray) -> WallVelocity:
    """Return changes that are `pair[..., 1:]` when the walls have `pair[..., 0]`, and steady where that is zero."""
    base, squares = pair[..., 0], np.maximum(np.sum(pair[..., 0] ** 2, axis=1), np.finfo(float).tiny)
    return lambda t: pair[..., 1:] * (1 + np.sum((model.walls.at(t) - base) * base, axis=1) / squares)[:, None, None]
