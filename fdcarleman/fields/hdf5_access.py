"""Spare parallel HDF5 the two things on which it crashes or hangs: an unusual path, and a full disk."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank


@contextmanager
def checkpoint_name(path: Path, comm: MPI.Comm) -> Iterator[str]:
    """Yield a short and plain name for an existing file, by way of a symbolic link.

    Open MPI has 256 bytes for a name, ROMIO reads "a:" as a file system, and PETSc expands ${NAME}.
    """
    if not all(comm.allgather(os.access(path, os.R_OK))):
        raise InputError(f"not every rank can read {path}; use a file system that all of them share")
    # Between machines Open MPI shares a lock file beside the file, so a link to the folder is the better one.
    is_plain = re.fullmatch(r"[\w .+,=@-]{1,100}", path.name, re.ASCII)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        (link := Path(folder, "link")).symlink_to(path.absolute().parent if is_plain else path.absolute())
        yield str(link / path.name if is_plain else link)


def reserve(path: Path, functions: Mapping[str, fd.Function], extras: Mapping[str, Any]) -> None:
    """Make an empty HDF5 file that holds the disk space for all of these. Closing it gives back what is not used.

    Raises:
        OSError: On every rank, if the disk, a quota or a limit on file size leaves too little.
    """
    mesh = next(iter(functions.values())).function_space().mesh()
    saved = [*functions.values(), mesh.coordinates, mesh.coordinates]
    # These are upper bounds in bytes. Each point of the mesh takes 96 in the topology and 24 in each space's section,
    # and HDF5 takes 120 kB for the file and 30 kB for each function.
    local = (96 + 24 * len({function.ufl_element() for function in saved})) * mesh.topology_dm.getChart()[1]
    size = int(mesh.comm.allreduce(local + sum(function.dat.nbytes for function in saved)))
    size += 120_000 + 30_000 * len(saved) + sum(np.asarray(array).nbytes for array in extras.values())

    def allocate() -> None:
        with h5py.File("empty", "w", driver="core", backing_store=False) as empty, path.open("wb") as stream:
            empty.flush()
            for start in range(stream.write(empty.id.get_file_image()), size, 2**20):
                stream.write(bytes(min(2**20, size - start)))  # not every system has posix_fallocate
            stream.flush()
            os.fsync(stream.fileno())

    def reach_the_end() -> None:  # each rank has its own limit on file size
        with path.open("r+b") as stream:
            stream.seek(size - 1)
            stream.write(b"\0")

    on_first_rank(mesh.comm, allocate)
    on_every_rank(mesh.comm, reach_the_end)
