"""A known initial state, as fields or as samples."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from fdcarleman.data.samples import SAMPLE_SUFFIXES, TRUTH, read_samples
from fdcarleman.errors import InputError
from fdcarleman.fields.hdf5 import load_functions, reading
from fdcarleman.fields.sampled import checked_samples, fine_degree, sampled_function
from fdcarleman.mesh.functions import vector_expression

Fields = tuple[fd.Function, fd.Function]


class FieldTruth:
    """The true velocity and pressure are carried to the mesh at a high degree."""

    def __init__(self, mesh: fd.MeshGeometry, velocity: Any, pressure: Any) -> None:
        self.mesh, self._degree = mesh, fine_degree(mesh)
        velocity = vector_expression("the true velocity", velocity, mesh)
        if not isinstance(pressure, ufl.core.expr.Expr) or pressure.ufl_shape:
            raise InputError("the true pressure must be a scalar Function or UFL expression")
        try:
            self.fields: Fields = (
                fd.Function(fd.VectorFunctionSpace(mesh, "CG", self._degree)).interpolate(velocity),
                fd.Function(fd.FunctionSpace(mesh, "CG", self._degree)).interpolate(pressure),
            )
        except fd.DofNotDefinedError as error:
            raise InputError("the truth is defined on another mesh, which does not cover this one") from error

    def squares(self, velocity: fd.Function, pressure: fd.Function) -> np.ndarray:
        """Return the squared norms of the error and the truth, a row for each component and one for the pressure."""
        u, p = self.fields
        dx = fd.dx(self.mesh, degree=2 * max(self._degree, pressure.ufl_element().degree()))
        pairs = [*zip(velocity, u, strict=True), (pressure, p)]
        return np.array([[fd.assemble((found - true) ** 2 * dx), fd.assemble(true**2 * dx)] for found, true in pairs])


class SampledTruth:
    """The true velocity `u0` and pressure `p0` are known at `points`, which have quadrature `weights`."""

    def __init__(self, mesh: fd.MeshGeometry, given: Mapping) -> None:
        scalars = ("p0", "weights") if "weights" in given else ("p0",)
        self.mesh, self._samples = mesh, checked_samples(given, mesh, vectors=("u0",), scalars=scalars)
        points = self._samples["points"]
        self._weights = self._samples.get("weights", np.ones(len(points)))
        if self._weights.min() < 0:
            raise InputError("weights must not be negative")
        self._true = np.column_stack([self._samples["u0"], self._samples["p0"]])
        self.fields: Fields = (
            sampled_function(mesh, points, self._samples["u0"], "true_velocity"),
            sampled_function(mesh, points, self._samples["p0"], "true_pressure"),
        )

    @cached_property
    def _evaluator(self) -> fd.PointEvaluator:
        return fd.PointEvaluator(self.mesh, self._samples["points"], missing_points_behaviour="ignore")

    def squares(self, velocity: fd.Function, pressure: fd.Function) -> np.ndarray:
        return sampled_squares(self._evaluator, velocity, pressure, self._true, self._weights)


def sampled_squares(
    evaluator: fd.PointEvaluator, velocity: fd.Function, pressure: fd.Function, true: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Sum the squares of the error and of the truth over the points that are in the mesh, a row for each field."""
    found = np.column_stack([evaluator.evaluate(velocity), evaluator.evaluate(pressure)])
    inside = ~np.isnan(found).any(axis=1)
    weights, true = weights[inside], true[inside]
    return np.column_stack([weights @ (found[inside] - true) ** 2, weights @ true**2])


def percent_errors(rows: np.ndarray) -> dict[str, float]:
    """Return the relative errors that the rows of `squares` amount to."""
    *components, pressure = rows
    squares = {f"velocity_{axis}": pair for axis, pair in zip("xyz", components, strict=False)}
    squares |= {"velocity": sum(components), "pressure": pressure}
    return {name: float(100 * np.sqrt(error / size)) if size else np.nan for name, (error, size) in squares.items()}


Truth = FieldTruth | SampledTruth


def as_truth(given: Any, mesh: fd.MeshGeometry) -> Truth:
    """Check a true state, given in any of the forms that `errors` takes, and put it on this mesh."""
    if isinstance(given, Truth):
        return given if given.mesh is mesh else FieldTruth(mesh, *given.fields)
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        with reading("the truth", path):
            if path.suffix.lower() in SAMPLE_SUFFIXES:
                return SampledTruth(mesh, read_samples(path, TRUTH, mesh.geometric_dimension))
            return FieldTruth(mesh, *load_functions(path, mesh.comm, ("initial_velocity",), ("initial_pressure",)))
    if isinstance(given, Mapping):
        try:
            return SampledTruth(mesh, given)
        except InputError as error:
            raise InputError(f"cannot use the truth: {error}") from error
    if hasattr(given, "initial_velocity") and hasattr(given, "initial_pressure"):
        return FieldTruth(mesh, given.initial_velocity, given.initial_pressure)
    if isinstance(given, tuple | list) and len(given) == 2:
        return FieldTruth(mesh, *given)
    raise InputError(
        f"the truth must be a Simulation, a (velocity, pressure) pair, samples or a path, not a {type(given).__name__}"
    )
