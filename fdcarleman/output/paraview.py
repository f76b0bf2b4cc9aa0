"""The fields are written for ParaView, with the vorticity as a continuous field."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.quantities import shear_stresses, stress_averages
from fdcarleman.inverse.result import Reconstruction, solution_of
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
    """A result's has the wall shear stress too."""
    more: Callable[[float], list[fd.Function]] = _stresses(flow) if isinstance(flow, Reconstruction) else lambda t: []
    velocities = ((t, flow.velocity(t)) for t in with_progress(flow.mesh.comm, f"writing {path.name}", times))
    _write(path, flow.mesh.comm, ((t, (u, flow.pressure(t), vorticity(u), *more(t))) for t, u in velocities))


def write_averages(path: Path, result: Reconstruction) -> None:
    """Write the wall shear stress's means over the record."""
    nodes = solution_of(result).wall_nodes
    found = stress_averages(solution_of(result), result.viscosity, nodes.points)
    named = zip((*found, found.oscillation), ("mean_wall_shear_stress", "tawss", "tawss_std", "osi"), strict=True)
    _write(path, result.mesh.comm, [(result.window[0], [nodes.function(*one) for one in named if _is_known(one[0])])])


def _stresses(result: Reconstruction) -> Callable[[float], list[fd.Function]]:
    nodes, names = solution_of(result).wall_nodes, ("wall_shear_stress", "wall_shear_stress_std")
    at = shear_stresses(solution_of(result), result.viscosity, nodes.points)
    return lambda t: [nodes.function(*one) for one in zip(at(t), names, strict=True) if _is_known(one[0])]


def _is_known(values: np.ndarray) -> bool:
    return not np.isnan(values).all()


def _write(path: Path, comm: MPI.Comm, frames: Iterable[tuple[float, Sequence[fd.Function]]]) -> None:
    # VTKFile would make this folder on one rank while the others wait. Its other writing follows all its messages.
    on_first_rank(comm, path.with_suffix("").mkdir)
    file = on_every_rank(comm, lambda: fd.VTKFile(str(path), comm=comm))
    for t, functions in frames:
        on_every_rank(comm, partial(file.write, *functions, time=float(t)))
