"""The box around a mesh, over all ranks."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from mpi4py import MPI


def bounding_box(mesh: fd.MeshGeometry) -> tuple[np.ndarray, np.ndarray]:
    x = mesh.coordinates.dat.data_ro
    lower, upper = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, lower, MPI.MIN)
    mesh.comm.Allreduce(MPI.IN_PLACE, upper, MPI.MAX)
    return lower, upper
