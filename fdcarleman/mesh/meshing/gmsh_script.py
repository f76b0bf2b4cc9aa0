"""Mesh the inside of a wall with Gmsh, in a child process.

Gmsh is given numbers only, and opens no file: it would run one that it did not know as a script.
"""

from __future__ import annotations

from typing import Any

import numpy as np

# Gmsh's numbers for its first-order simplices, by dimension.
_SIMPLICES = (15, 1, 2, 4)


def _plane(model: Any, points: np.ndarray, regions: list[list[list[int]]]) -> dict[str, np.ndarray]:
    """Fill each region, a list of loops of points. These stay the only ones on the wall, and keep their numbers."""
    geo = model.geo
    for tag, (x, y) in enumerate(points.tolist(), 1):
        geo.addPoint(x, y, 0, tag=tag)
    for region in regions:
        loops = []
        for loop in region:
            lines = [geo.addLine(a + 1, b + 1) for a, b in zip(loop, loop[1:] + loop[:1], strict=True)]
            for line in lines:
                geo.mesh.setTransfiniteCurve(line, 2)
            loops.append(geo.addCurveLoop(lines))
        geo.addPlaneSurface(loops)
    geo.synchronize()
    model.mesh.generate(2)
    return {"points": _points(model)[:, :2], "cells": _elements(model, 2)}


def _solid(model: Any, x: np.ndarray, facets: np.ndarray, sheets: np.ndarray, curves: list) -> dict[str, np.ndarray]:
    """Mesh each sheet of facets anew, and fill them. A curve is a path of points, with the sheets on its two sides."""
    is_placed = np.zeros(len(x), dtype=bool)

    def add(dimension: int, tag: int, boundary: list[int], elements: np.ndarray) -> None:
        model.addDiscreteEntity(dimension, tag, boundary)
        new = np.unique(elements[~is_placed[elements]])
        is_placed[new] = True
        model.mesh.addNodes(dimension, tag, new + 1, x[new].ravel())
        model.mesh.addElementsByType(tag, _SIMPLICES[dimension], [], elements.ravel() + 1)

    rims: list[list[int]] = [[] for _ in range(sheets.max() + 1)]
    for end in sorted({path[index] for path, _ in curves for index in (0, -1)}):
        add(0, end + 1, [], np.array([end]))
        model.setCoordinates(end + 1, *x[end])
    for tag, (path, sides) in enumerate(curves, 1):
        add(1, tag, [path[0] + 1, path[-1] + 1], np.c_[path[:-1], path[1:]])
        for sheet in sides:
            rims[sheet].append(tag)
    for sheet, rim in enumerate(rims):
        add(2, sheet + 1, rim, facets[sheets == sheet])
    model.mesh.createGeometry()
    model.geo.addVolume([model.geo.addSurfaceLoop(list(range(1, len(rims) + 1)))])
    model.geo.synchronize()
    model.mesh.generate(3)

    lines = [_elements(model, 1, tag + 1) for tag in range(len(curves))]
    triangles = [_elements(model, 2, tag + 1) for tag in range(len(rims))]
    return {
        "points": _points(model),
        "cells": _elements(model, 3),
        "lines": np.vstack(lines),
        "line_curves": np.repeat(np.arange(len(lines)), [len(part) for part in lines]),
        "facets": np.vstack(triangles),
        "facet_sheets": np.repeat(np.arange(len(triangles)), [len(part) for part in triangles]),
    }


def _points(model: Any) -> np.ndarray:
    tags, x, _ = model.mesh.getNodes()
    return x.reshape(-1, 3)[np.argsort(tags)]


def _elements(model: Any, dimension: int, entity: int = -1) -> np.ndarray:
    nodes = model.mesh.getElementsByType(_SIMPLICES[dimension], entity)[1]
    return np.searchsorted(np.sort(model.mesh.getNodes()[0]), nodes).reshape(-1, dimension + 1)


def mesh(sources: np.ndarray, growth: float, largest: float, wall: tuple) -> dict[str, np.ndarray] | str:
    """Return the arrays of a mesh whose cells' sizes are as in `Sizes`, or the reason why there is none."""
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except ModuleNotFoundError:
        return "Gmsh is not installed (pip install gmsh)"
    except Exception as error:  # a missing system library, as a rule
        return f"Gmsh cannot be loaded ({error})"
    dimension = sources.shape[1] - 1

    def size(_dimension: int, _tag: int, x: float, y: float, z: float, _size: float) -> float:
        distances = np.linalg.norm(sources[:, :-1] - (x, y, z)[:dimension], axis=1)
        return float((sources[:, -1] + growth * distances).min(initial=largest))

    options = {"MeshSizeExtendFromBoundary": 0, "MeshSizeFromPoints": 0, "Smoothing": 5, "OptimizeNetgen": 1}
    # Gmsh 5's own default in 3D leaves slivers in so coarse a mesh, where the classic Delaunay algorithm does not.
    options["Algorithm3D"] = 1
    for name, value in (options | {"LcIntegrationPrecision": 1e-4, "MinimumCurveNodes": 2}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.setSizeCallback(size)
    try:
        return (_plane if dimension == 2 else _solid)(gmsh.model, *wall)
    except Exception as error:  # Gmsh raises nothing more specific
        return f"Gmsh failed ({error})"
