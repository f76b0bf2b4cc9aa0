"""A moving wall has a velocity that readings may give, and its motion adds a term to a measured shear stress."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import firedrake as fd
import numpy as np
from scipy.interpolate import BSpline, make_interp_spline, make_lsq_spline

from fdcarleman.data import BoundaryData
from fdcarleman.flow.conditions import Conditions
from fdcarleman.mesh.wall.interpolation import WallInterpolation
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.tolerances import FAINT_SHARE
from fdcarleman.runtime.arrays import columns

# The smoothing spline has this many knots, or twice as many and so on where a long record needs them,
WALL_KNOTS = 100
# but at least this many readings for each knot.
READINGS_A_KNOT = 8
# The knots suffice if the residual sum of squares is at most this many times that with the most knots.
LEFT_OVER = 1.5


def measured_motion(
    data: BoundaryData, sensors: Sensors, mesh: fd.MeshGeometry, degree: int
) -> Callable[[float], fd.Function] | None:
    """Return the measured wall velocity `data.u` as a function of time, or None if the wall is at rest.

    Outside the readings it keeps its first or last value. The field is on `mesh`, and the sensors may be on a scaled
    copy of that.
    """
    if data.u is None or not np.nan_to_num(data.u).any():
        return None
    times, series = data.times, columns(data.u).copy()
    for column in series.T:
        present = ~np.isnan(column)
        column[:] = np.interp(times, times[present], column[present]) if present.any() else 0
    in_time = _smoothed(times, series)
    to_nodes = WallInterpolation(
        sensors, fd.FunctionSpace(sensors.wall.mesh, "CG", degree), (~np.isnan(data.u)).any(axis=0).all(axis=1)
    )
    field = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree))

    def at(t: float) -> fd.Function:
        field.dat.data_wo[:] = to_nodes(in_time(np.clip(t, times[0], times[-1])).reshape(data.points.shape))
        return field

    return at


def _smoothed(times: np.ndarray, series: np.ndarray) -> BSpline:
    """Fit a smoothing spline in time. The pressure follows the wall's acceleration, which would magnify any noise."""
    if (most := len(times) // READINGS_A_KNOT) < 2:
        return make_interp_spline(times, series, k=min(3, len(times) - 1))

    def fitted(count: int) -> tuple[BSpline, float]:
        knots = np.quantile(times, np.linspace(0, 1, min(count, most)))
        spline = make_lsq_spline(times, series, np.pad(knots, 3, mode="edge"), method="norm-eq")
        return spline, float(np.sum((spline(times) - series) ** 2))

    allowed = LEFT_OVER * fitted(most)[1] + FAINT_SHARE**2 * np.sum(series**2)
    tried = (fitted(WALL_KNOTS << doublings) for doublings in range(most.bit_length() + 1))
    return next(spline for spline, left in tried if left <= allowed)


def wall_term(data: BoundaryData, conditions: Conditions, sensors: Sensors, unit: float = 1.0) -> np.ndarray | None:
    """Return the tangential part of (∇u)ᵀn at the sensors, or None unless they measure a stress and a wall moves.

    The stress is −ρν (∂u/∂n + (∇u)ᵀn). Along the wall, the second part is n · ∂u/∂s, which the wall's velocity fixes.
    The result is in the user's units. The sensors may be on a copy of the mesh whose unit of length is `unit`.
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
