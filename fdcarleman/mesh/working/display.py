"""Fields of the working mesh, as the user sees them on their own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.mesh.functions import cell_nodes
from fdcarleman.mesh.working.mesh import simplex_count
from fdcarleman.mesh.working.transfer import Transfer
from fdcarleman.runtime.entry import entry_point


@dataclass(frozen=True)
class Display:
    """A field is carried to the user's mesh when it is asked for. The cells are searched once, for the first."""

    mesh: fd.MeshGeometry
    working: fd.MeshGeometry
    degree: int

    @classmethod
    def of(cls, mesh: fd.MeshGeometry, working: fd.MeshGeometry, working_degree: int) -> Display:
        """Choose a degree that resolves the working mesh's fields in the widest cell, within two million nodes."""
        d, matching = mesh.geometric_dimension, working_degree * _widest_cell(mesh) / _widest_cell(working)
        affordable = int((2e6 * math.factorial(d) / simplex_count(mesh)) ** (1 / d))
        return cls(mesh, working, max(min(math.ceil(matching - 1e-6) + 1, working_degree, affordable), 1))

    @entry_point
    def __call__(self, function: fd.Function) -> fd.Function:
        return function if function.function_space().mesh() is self.mesh else self._transfer(function)

    @cached_property
    def _transfer(self) -> Transfer:
        return Transfer(self.working, self.mesh, self.degree)


def _widest_cell(mesh: fd.MeshGeometry) -> float:
    return float(mesh.comm.allreduce(np.ptp(cell_nodes(mesh), axis=1).max(initial=0), MPI.MAX))
