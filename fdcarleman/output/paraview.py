"""The fields are written for ParaView, with the vorticity as a continuous field."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.mesh.functions import lagrange_space, nodal_function
from fdcarleman.runtime.progress import with_progress
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank


def vorticity(velocity: fd.Function) -> fd.Function:
    """Average the curl over the cells at each node. A discontinuous field would make the files several times larger."""
    mesh, degree, curl = velocity.function_space().mesh(), velocity.ufl_element().degree(), fd.curl(velocity)
    counted = fd.as_vector([*(curl if curl.ufl_shape else [curl]), 1])
    space = lagrange_space(mesh, degree, counted.ufl_shape)
    sums = fd.assemble(fd.interpolate(counted, space, access=fd.INC)).dat.data_ro
    return nodal_function(mesh, degree, (sums[:, :-1] / sums[:, -1:]).reshape(len(sums), *curl.ufl_shape), "vorticity")


def write_state(path: Path, t: float, fields: Mapping[str, fd.Function]) -> None:
    named = [fd.Function(field.function_space(), val=field.dat, name=name) for name, field in fields.items()]
    _write(path, named[0].comm, [(t, named)])


def write_flow(path: Path, flow: Reconstruction | Forecast, times: np.ndarray) -> None:
    velocities = ((t, flow.velocity(t)) for t in with_progress(flow.mesh.comm, f"writing {path.name}", times))
    _write(path, flow.mesh.comm, ((t, (u, flow.pressure(t), vorticity(u))) for t, u in velocities))


def _write(path: Path, comm: MPI.Comm, frames: Iterable[tuple[float, Sequence[fd.Function]]]) -> None:
    # VTKFile would make this folder on one rank while the others wait. Its other writing follows all its messages.
    on_first_rank(comm, path.with_suffix("").mkdir)
    file = on_every_rank(comm, lambda: fd.VTKFile(str(path), comm=comm))
    for t, functions in frames:
        on_every_rank(comm, partial(file.write, *functions, time=float(t)))
