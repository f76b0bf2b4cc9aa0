"""The files for ParaView."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.output.schedule import with_progress
from fdcarleman.output.vorticity import vorticity
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank

Frame = tuple[float, Sequence[fd.Function]]


def write_state(path: Path, t: float, fields: Mapping[str, fd.Function]) -> None:
    named = [fd.Function(field.function_space(), val=field.dat, name=name) for name, field in fields.items()]
    _write(path, named[0].comm, [(t, named)])


def write_flow(path: Path, flow: Reconstruction | Forecast, times: np.ndarray) -> None:
    def frames() -> Iterator[Frame]:
        for t in with_progress(flow.mesh.comm, f"writing {path.name}", times):
            velocity = flow.velocity(t)
            yield t, (velocity, flow.pressure(t), vorticity(velocity))

    _write(path, flow.mesh.comm, frames())


def _write(path: Path, comm: MPI.Comm, frames: Iterable[Frame]) -> None:
    # VTKFile would make this folder on one rank while the others wait. Its other writing follows all its messages.
    on_first_rank(comm, path.with_suffix("").mkdir)
    file = on_every_rank(comm, lambda: fd.VTKFile(str(path), comm=comm))
    for t, functions in frames:
        on_every_rank(comm, partial(file.write, *functions, time=float(t)))
