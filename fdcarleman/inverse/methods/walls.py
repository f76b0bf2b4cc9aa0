"""Where the velocity on the wall is known, and the Stokes flows that have it."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np

from fdcarleman.forward.saddle import SaddleSystem, TaylorHood
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.readings.cauchy import CauchyData
from fdcarleman.wall.interpolation import WallInterpolation


class Walls:
    """On elements of one degree. A moving wall's velocity is `prescribed` only near sensors that read it."""

    def __init__(self, experiment: Experiment, degree: int, options: SolverOptions) -> None:
        self._mesh, self._degree, self._options = experiment.sensors.wall.mesh, degree, options
        space = fd.FunctionSpace(self._mesh, "CG", degree)
        nodes = space.boundary_nodes("on_boundary")
        self.prescribed = self._all = nodes[nodes < space.node_set.size]
        self._to_nodes = None
        if experiment.readings.u is not None:
            usable = (~np.isnan(experiment.readings.u)).any(axis=0).all(axis=1)
            self._to_nodes = WallInterpolation(experiment.sensors, space, usable)
            self.prescribed = self._to_nodes.covered

    @cached_property
    def stokes(self) -> SaddleSystem:
        closed = not self._mesh.comm.allreduce(len(self._all) - len(self.prescribed))
        spaces = TaylorHood(self._mesh, self._degree)
        return SaddleSystem(
            spaces, 0.0, 1.0, self.prescribed, closed=closed, options=self._options("stokes"), events="fdc_stokes"
        )

    def lifting(self, cauchy: CauchyData) -> np.ndarray | None:
        """The time coefficients of the Stokes flow that the wall drives; None if it is at rest."""
        if self._to_nodes is None or cauchy.u is None:
            return None
        return self.stokes.driven_by_wall(self._to_nodes(cauchy.u)[self.prescribed].swapaxes(1, 2)).swapaxes(1, 2)
