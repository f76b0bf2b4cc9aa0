"""A result's wall conditions as plain data: a record for JSON, fields and arrays. No formula or code is kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.courses import UNKNOWN, is_unknown
from fdcarleman.flow.inflow import Inflow
from fdcarleman.flow.sampling import SAMPLE_COUNTS, SampledVelocity, depends_on_time, nodal_values, sampled_velocity
from fdcarleman.mesh.tags import WHOLE_WALL


@dataclass
class SavedConditions:
    record: dict[str, Any]
    functions: dict[str, fd.Function] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def saved_conditions(conditions: Conditions, degree: int, start: float, end: float) -> SavedConditions:
    """Convert boundary conditions to plain data. A time-dependent velocity is sampled from `start` to `end`."""
    saved = SavedConditions(
        {kind: getattr(conditions, kind) for kind in ("outflow", "slip", "axis")} | {"velocity": []}
    )
    saved.record["pressures"] = []
    for outlet, given in conditions.pressures.items():
        if callable(given):
            times = np.linspace(start, end, SAMPLE_COUNTS[-1])
            given = times, [given(t) for t in times]
        if isinstance(given, tuple):
            saved.arrays[f"pressure_{outlet}"], given = np.array(given, dtype=float), None
        saved.record["pressures"].append((outlet, given))
    space = fd.VectorFunctionSpace(conditions.mesh, "CG", degree)
    for tag, given in conditions.velocity.items():
        name, entry = _name(tag), dict[str, Any](tag=tag)
        nodes = space.boundary_nodes(tag if tag == WHOLE_WALL else (tag,))
        nodes = nodes[nodes < space.node_set.size]
        if isinstance(given, Inflow):
            entry |= {"kind": "inflow", "profile": given.profile if isinstance(given.profile, str) else None}
            if entry["profile"] is None:
                saved.functions[name] = _on_nodes(given.profile, space, nodes)
            if isinstance(given.speed, tuple):
                saved.arrays[name] = np.array(given.speed)
            else:
                entry["speed"] = given.speed
        elif is_unknown(given):
            entry["kind"] = UNKNOWN
        elif depends_on_time(given):
            sampled = given if isinstance(given, SampledVelocity) else sampled_velocity(given, space, nodes, start, end)
            entry |= {"kind": "sampled", "end": sampled.end}
            saved.functions[name], saved.arrays[name] = sampled.shapes, np.vstack([sampled.times, sampled.weights.T])
        else:
            entry["kind"], saved.functions[name] = "steady", _on_nodes(given, space, nodes)
        saved.record["velocity"].append(entry)
    return saved


def loaded_conditions(
    mesh: fd.MeshGeometry, record: Mapping[str, Any], function: Callable[[str], fd.Function], arrays: Mapping[str, Any]
) -> Conditions:
    velocity: dict[int | str, Any] = {}
    for entry in record["velocity"]:
        tag, name = entry["tag"], _name(entry["tag"])
        if entry["kind"] == "inflow":
            velocity[tag] = Inflow(entry["profile"] or function(name), arrays.get(name, entry.get("speed")))
        elif entry["kind"] == "sampled":
            velocity[tag] = SampledVelocity(function(name), arrays[name][0], arrays[name][1:].T, float(entry["end"]))
        else:
            velocity[tag] = UNKNOWN if entry["kind"] == UNKNOWN else function(name)
    outlets = {tag: arrays.get(f"pressure_{tag}", given) for tag, given in record.get("pressures", ())}
    made = Conditions.given(mesh, velocity, record["outflow"], record["slip"], record.get("axis"))
    return replace(made, pressures=Conditions.given(mesh, None, outlets, ()).pressures)


def _name(tag: int | str) -> str:
    return f"wall_velocity_{tag}"


def _on_nodes(given: Any, space: fd.FunctionSpace, nodes: np.ndarray) -> fd.Function:
    """Interpolate a field at `nodes`, and leave zero elsewhere, where it need not be finite."""
    values = nodal_values("wall_velocity", given, space)
    function = fd.Function(space if values.ndim == 2 else space.sub(0).collapse())
    function.dat.data_wo[nodes] = values[nodes]
    return function
