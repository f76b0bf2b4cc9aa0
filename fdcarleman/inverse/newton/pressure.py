"""The parts of the pressure that move no fluid, and that the readings alone fix: its level, and a steady part."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.functional import jump_term
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.observe.screening import linear_part
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.matrices import from_owned_rows, matrix, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options
from fdcarleman.wall.sensors import Sensors

# The weights of the steady part's gradient and curvature, and of its dp_dn, beside that of its readings of p.
GRADIENT_WEIGHT, CURVATURE_WEIGHT, FLUX_WEIGHT = 1e-3, 1e-5, 1e-2
# A little of the field itself settles its constant where no tap does.
VALUE_WEIGHT = 1e-8


def steady_pressure(spaces: Spaces, sensors: Sensors, p: np.ndarray, dp_dn: np.ndarray, options: Options) -> np.ndarray:
    """The q that has these values, NaN where there are none, and whose force ∇q is as nearly uniform as can be."""
    slope = linear_part(sensors.points, p)
    p, dp_dn = p - sensors.points @ slope, dp_dn - sensors.normals @ slope
    curvature = owned_rows(spaces.hessian) + owned_rows(matrix(jump_term(spaces.u, spaces.v, spaces.geometry)))
    rows = GRADIENT_WEIGHT * owned_rows(spaces.h1) + (VALUE_WEIGHT - GRADIENT_WEIGHT) * owned_rows(spaces.mass)
    rows, load = rows + CURVATURE_WEIGHT * curvature, np.zeros(spaces.size)
    traces = sensors.values(spaces.continuous), sensors.normal_derivatives(spaces.continuous)
    for trace, values, weight in zip(traces, (p, dp_dn), (1.0, FLUX_WEIGHT), strict=True):
        weights = ~np.isnan(values) * weight * sensors.wall.area / sensors.count
        rows, load = rows + trace.gram(weights), load + trace.load(weights * np.nan_to_num(values))
    operator = from_owned_rows(rows, spaces.mass.comm)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    return LinearSolver(operator, options).solve(load) + spaces.positions @ slope


def steady_part(misfits: np.ndarray) -> np.ndarray:
    """Each sensor's mean over the later half of the times, in which the model's error is least."""
    return mean_of_present(misfits[len(misfits) // 2 :])[0]
