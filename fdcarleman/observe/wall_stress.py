"""The part of a measured shear stress that a wall's own motion makes."""

from __future__ import annotations

from dataclasses import replace

import firedrake as fd
import numpy as np

from fdcarleman.data import BoundaryData
from fdcarleman.flow.conditions import Conditions
from fdcarleman.mesh.wall.sensors import Sensors


def wall_term(data: BoundaryData, conditions: Conditions, sensors: Sensors, unit: float = 1.0) -> np.ndarray | None:
    """The shear of (∇u)ᵀn at the readings' times, in the user's units; None unless they are stresses by moving walls.

    The stress is −ρν (∂u/∂n + (∇u)ᵀn). Along the wall, the second part is n · ∂u/∂s, which the wall's velocity fixes.
    The sensors may be on a copy of the conditions' mesh whose unit of length is `unit`.
    """
    known = {tag: velocity for tag, velocity in conditions.velocity.items() if tag not in conditions.unknown}
    if data.stress_viscosity is None or not known:
        return None
    # Elements of the geometry's degree hold a rigid motion exactly.
    degree = max(2, conditions.mesh.coordinates.ufl_element().embedded_superdegree)
    space = fd.VectorFunctionSpace(conditions.mesh, "CG", degree)
    wall = replace(conditions, velocity=known).constraints(space, data.times[0], data.times[-1])
    times = data.times[:1] if wall.steady else data.times
    traces = sensors.surface_gradients(fd.FunctionSpace(sensors.wall.mesh, "CG", degree))
    velocity, terms = np.zeros((space.node_set.size, space.value_size)), []
    for t in times:
        velocity[wall.nodes] = wall.at(float(t))
        terms.append([np.einsum("sj,sj->s", trace.read(velocity), sensors.normals) for trace in traces])
    return np.broadcast_to(np.swapaxes(terms, 1, 2) / unit, (len(data.times), *sensors.normals.shape))
