"""Mesh a wall with Gmsh. The arguments are the wall as JSON, and the .npz file to write.

Gmsh is given numbers only, and opens no file: it would run one that it did not know as a script.
"""

from __future__ import annotations

import json
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np

# Gmsh's numbers for its elements.
GMSH_POINT = 15
LINE = 1
GMSH_TRIANGLE = 2
TETRAHEDRON = 4


def _plane(model: Any, task: dict[str, Any]) -> dict[str, np.ndarray]:
    """The given points stay the only ones on the wall, and keep their numbers."""
    geo = model.geo
    for tag, (x, y) in enumerate(task["points"], 1):
        geo.addPoint(x, y, 0, tag=tag)
    for region in task["regions"]:
        loops = []
        for loop in region:
            lines = [geo.addLine(a + 1, b + 1) for a, b in zip(loop, loop[1:] + loop[:1], strict=True)]
            for line in lines:
                geo.mesh.setTransfiniteCurve(line, 2)
            loops.append(geo.addCurveLoop(lines))
        geo.addPlaneSurface(loops)
    geo.synchronize()
    model.mesh.generate(2)
    return {"points": _points(model)[:, :2], "cells": _elements(model, GMSH_TRIANGLE, 3)}


def _solid(model: Any, task: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each sheet of the given facets is meshed anew, between the curves around it."""
    x, facets, sheets = (np.array(task[name]) for name in ("points", "facets", "sheets"))
    is_placed = np.zeros(len(x), dtype=bool)

    def add(dimension: int, tag: int, boundary: list[int], kind: int, elements: np.ndarray) -> None:
        model.addDiscreteEntity(dimension, tag, boundary)
        new = np.unique(elements[~is_placed[elements]])
        is_placed[new] = True
        model.mesh.addNodes(dimension, tag, new + 1, x[new].ravel())
        model.mesh.addElementsByType(tag, kind, [], elements.ravel() + 1)

    rims: list[list[int]] = [[] for _ in range(sheets.max() + 1)]
    for end in sorted({curve["points"][index] for curve in task["curves"] for index in (0, -1)}):
        add(0, end + 1, [], GMSH_POINT, np.array([end]))
        model.setCoordinates(end + 1, *x[end])
    for tag, curve in enumerate(task["curves"], 1):
        path = curve["points"]
        add(1, tag, [path[0] + 1, path[-1] + 1], LINE, np.c_[path[:-1], path[1:]])
        for sheet in curve["sheets"]:
            rims[sheet].append(tag)
    for sheet, rim in enumerate(rims):
        add(2, sheet + 1, rim, GMSH_TRIANGLE, facets[sheets == sheet])
    model.mesh.createGeometry()
    model.geo.addVolume([model.geo.addSurfaceLoop(list(range(1, len(rims) + 1)))])
    model.geo.synchronize()
    model.mesh.generate(3)

    lines = [_elements(model, LINE, 2, tag + 1) for tag in range(len(task["curves"]))]
    triangles = [_elements(model, GMSH_TRIANGLE, 3, tag + 1) for tag in range(len(rims))]
    return {
        "points": _points(model),
        "cells": _elements(model, TETRAHEDRON, 4),
        "lines": np.vstack(lines),
        "line_curves": np.repeat(np.arange(len(lines)), [len(part) for part in lines]),
        "facets": np.vstack(triangles),
        "facet_sheets": np.repeat(np.arange(len(triangles)), [len(part) for part in triangles]),
    }


def _points(model: Any) -> np.ndarray:
    tags, x, _ = model.mesh.getNodes()
    return x.reshape(-1, 3)[np.argsort(tags)]


def _elements(model: Any, kind: int, corners: int, entity: int = -1) -> np.ndarray:
    nodes = model.mesh.getElementsByType(kind, entity)[1]
    return np.searchsorted(np.sort(model.mesh.getNodes()[0]), nodes).reshape(-1, corners)


def _mesh(task: dict[str, Any]) -> dict[str, Any]:
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except ModuleNotFoundError:
        return {"error": "Gmsh is not installed (pip install gmsh)"}
    except Exception as error:  # a missing system library, as a rule
        return {"error": f"Gmsh cannot be loaded ({error})"}
    dimension = len(task["points"][0])
    sources = np.reshape(task["sources"], (-1, dimension + 1))

    def size(_dimension: int, _tag: int, x: float, y: float, z: float, _size: float) -> float:
        distances = np.linalg.norm(sources[:, :-1] - (x, y, z)[:dimension], axis=1)
        return float((sources[:, -1] + task["growth"] * distances).min(initial=task["largest"]))

    options = {"MeshSizeExtendFromBoundary": 0, "MeshSizeFromPoints": 0, "Smoothing": 5, "OptimizeNetgen": 1}
    for name, value in (options | {"LcIntegrationPrecision": 1e-4, "MinimumCurveNodes": 2}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.setSizeCallback(size)
    try:
        return (_plane if dimension == 2 else _solid)(gmsh.model, task)
    except Exception as error:  # Gmsh raises nothing more specific
        return {"error": f"Gmsh failed ({error})"}


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    np.savez(sys.argv[2], **_mesh(json.loads(Path(sys.argv[1]).read_text())))
