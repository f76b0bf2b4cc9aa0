"""Continuous Functions from arrays of nodal values."""

from __future__ import annotations

import firedrake as fd
import numpy as np


def nodal_function(mesh: fd.MeshGeometry, degree: int, values: np.ndarray, name: str) -> fd.Function:
    """The continuous Function with these values at this rank's nodes."""
    function = fd.Function(lagrange_space(mesh, degree, values.shape[1:]), name=name)
    function.dat.data_wo[:] = values
    return function


def lagrange_space(mesh: fd.MeshGeometry, degree: int, shape: tuple[int, ...]) -> fd.FunctionSpace:
    if len(shape) > 1:
        return fd.TensorFunctionSpace(mesh, "CG", degree, shape=shape)
    return fd.VectorFunctionSpace(mesh, "CG", degree, dim=shape[0]) if shape else fd.FunctionSpace(mesh, "CG", degree)
