"""A wall's velocity from the values that a solver wrote on its faces, at its stored times."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from scipy.interpolate import CubicSpline, RBFInterpolator

from fdcarleman.flow.inflow import Inflow
from fdcarleman.flow.sampling import SampledVelocity
from fdcarleman.mesh.cells import search_tree
from fdcarleman.mesh.functions import nodal_function, node_positions
from fdcarleman.mesh.patches import Patch

# Text has six digits, so a part below this share of the whole is rounding.
ROUNDING = 1e-4
# The stored times resolve a velocity if every second one gives the others to within this share of its peak.
# All of them then give it to about a sixteenth of that.
RESOLVED = 0.3
# So many faces give the value at a node.
NEIGHBOURS = 12


def written_velocity(patch: Patch, mesh: fd.MeshGeometry, window: tuple[float, float] | None) -> Any:
    """Return a value for `wall_velocity`, or None if the stored times do not resolve it during the `window`."""
    assert patch.written
    times, centres, values = patch.written
    start, end = window or times[[0, -1]]
    if start == end:
        values = values[-1:]
    elif len(values) > 1 and not _is_resolved(times, values, start, end):
        return None
    # The velocity is the sum of a few shapes, each with a weight that varies in time.
    weights, sizes, shapes = np.linalg.svd(values.reshape(len(values), -1), full_matrices=False)
    rank = max(1, int(np.count_nonzero(sizes > ROUNDING * sizes[0])))
    weights, shapes = weights[:, :rank] * sizes[:rank], shapes[:rank].reshape(rank, *centres.shape)
    peak = np.linalg.norm(shapes[0], axis=1).max() * np.sign(weights[np.abs(weights[:, 0]).argmax(), 0])
    weights, shapes = weights * peak, shapes / peak
    is_uniform = np.ptp(shapes, axis=1).max() < ROUNDING
    if len(values) == 1 and is_uniform and (patch.is_wall or not values.any()):
        return tuple(values[0, 0].tolist())
    fields = _on_mesh(mesh, patch.tag, centres, shapes)
    if rank > 1 or patch.is_wall:
        if len(values) == 1:
            return weights[0, 0] * fields[0, :]
        sampled = SampledVelocity(fields, times, weights, end)
        return lambda t: sampled(min(max(t, min(start, times[0])), max(end, times[-1])))
    normal, ds = fd.FacetNormal(mesh), fd.ds(patch.tag, domain=mesh)
    is_plug = fd.assemble((fields[0, :] + normal) ** 2 * ds) < ROUNDING * fd.assemble(1 * ds)
    profile = "uniform" if is_plug else fields[0, :]
    if len(values) == 1:
        return Inflow(profile, weights[0, 0])
    fine = np.linspace(min(start, times[0]), max(end, times[-1]), 4 * len(times))
    return Inflow(profile, (fine, CubicSpline(times, weights[:, 0])(fine)))


def _is_resolved(times: np.ndarray, values: np.ndarray, start: float, end: float) -> bool:
    """Say whether a spline serves from `start` to `end`, which may lie up to a step beyond the stored times."""
    reach = 1.01 * np.diff(times).max()
    if len(times) < 5 or start < times[0] - reach or end > times[-1] + reach:
        return False
    between = np.flatnonzero((start - reach < times) & (times < end + reach) & (times <= times[::2][-1]))
    missed = CubicSpline(times[::2], values[::2])(times[between]) - values[between]
    return bool(np.abs(missed).max(initial=0) <= RESOLVED * np.abs(values).max())


def _on_mesh(mesh: fd.MeshGeometry, tag: int, centres: np.ndarray, shapes: np.ndarray) -> fd.Function:
    """Interpolate shapes (k, faces, d) smoothly along the patch. Away from it, each node has its nearest face's."""
    space = (positions := node_positions(mesh, 2)).function_space()
    x, tree = positions.dat.data_ro, search_tree(centres)
    nodal, on_patch = shapes.swapaxes(0, 1)[tree.query(x)[1]], np.isin(np.arange(len(x)), space.boundary_nodes((tag,)))
    if len(centres) > 1 and on_patch.any():
        width = 4 * np.median(tree.query(centres, 2)[0][:, 1])
        smooth = RBFInterpolator(centres, shapes.swapaxes(0, 1), NEIGHBOURS, 1e-9, "multiquadric", 1 / width)
        nodal[on_patch] = smooth(x[on_patch])
    return nodal_function(mesh, 2, nodal, "wall_velocity")
