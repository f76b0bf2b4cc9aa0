"""Fields given as values at points inside the domain: their checks, and their interpolation onto a mesh."""

from __future__ import annotations

import math
from collections.abc import Mapping

import firedrake as fd
import numpy as np
from scipy.interpolate import NdBSpline, RBFInterpolator, make_interp_spline

from fdcarleman.data.schema import real_array
from fdcarleman.errors import InputError
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.functions import nodal_function, node_positions
from fdcarleman.mesh.wall.geometry import Wall, search_tree
from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.ranks import on_every_rank


def checked_samples(given: Mapping, mesh: fd.MeshGeometry, *, vectors: tuple[str, ...], scalars: tuple = ()) -> dict:
    """Return `points` and the named arrays, if they are finite, have a row a point, and lie about the mesh."""
    if missing := [key for key in ("points", *vectors, *scalars) if key not in given]:
        raise InputError(f"it lacks {', '.join(missing)}")
    arrays = {key: real_array(key, given[key]) for key in ("points", *vectors, *scalars)}
    lower, upper = bounding_box(mesh)
    count = arrays["points"].shape[:1]
    for key, array in arrays.items():
        shape = count if key in scalars else (*count, len(lower))
        if array.shape != shape or not count:
            raise InputError(f"{key} has shape {array.shape}, where this {len(lower)}D mesh needs {shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{key} is not finite everywhere")
    near = (np.abs(arrays["points"] - (lower + upper) / 2) <= 0.6 * (upper - lower)).all(axis=1)
    if near.sum() < 2 ** len(lower):
        raise InputError(f"only {near.sum()} of its points are on the mesh; check the units and the origin")
    return arrays


def fine_degree(mesh: fd.MeshGeometry) -> int:
    """Choose a degree that loses nothing of a smooth field, within a modest number of nodes."""
    d, cells = mesh.geometric_dimension, mesh.comm.allreduce(mesh.cell_set.size)
    limits = dict.fromkeys((8, 6, 4, 3) if d == 2 else (4, 3), 100_000) | {2: 1_000_000}
    return next((k for k, most in limits.items() if cells * k**d / math.factorial(d) <= most), 1)


def sampled_function(mesh: fd.MeshGeometry, points: np.ndarray, values: np.ndarray, name: str) -> fd.Function:
    """Return a smooth field on the mesh that passes through the samples."""
    degree, length = fine_degree(mesh), Wall(mesh).length
    nodes = node_positions(mesh, degree).dat.data_ro
    centre = points.mean(axis=0)
    found = on_every_rank(mesh.comm, lambda: _between((points - centre) / length, values, (nodes - centre) / length))
    return nodal_function(mesh, degree, found.reshape(len(nodes), *values.shape[1:]), name)


def _between(points: np.ndarray, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Interpolate by a tensor-product spline if the points are a grid, and by radial basis functions if not."""
    # Sorted, so that a grid is in C order.
    points, first, same = np.unique(points.round(12), axis=0, return_index=True, return_inverse=True)
    apart = np.abs(columns(values - values[first][same.ravel()])).max(axis=1) > 1e-3 * np.abs(values).max()
    if apart.any():
        raise InputError(
            f"samples {first[same.ravel()[apart.argmax()]] + 1} and {apart.argmax() + 1} are at one point but have "
            "different values: give one value a point, of one time and one plane"
        )
    values = columns(values[first])
    if search_tree(points).query(nodes)[0].max(initial=0) > 0.5:  # in units of L
        raise InputError("its points do not cover the mesh; check the units and the origin, or sample more densely")
    axes = [np.unique(coordinate) for coordinate in points.T]
    if math.prod(map(len, axes)) == len(points) and min(map(len, axes)) > 3:
        coefficients, knots = values.reshape(*map(len, axes), -1), []
        for index, axis in enumerate(axes):
            spline = make_interp_spline(axis, coefficients, k=3, axis=index)
            coefficients = np.moveaxis(spline.c, 0, index)
            knots.append(spline.t)
        return NdBSpline(tuple(knots), coefficients, 3)(nodes)
    neighbours = None if len(points) <= 3000 else 80  # Many samples get a local spline for each node.
    try:
        return RBFInterpolator(points, values, kernel="cubic", neighbors=neighbours)(nodes)
    except np.linalg.LinAlgError as error:
        raise InputError("its points lie along lines or planes; spread them evenly, or use a full grid") from error
