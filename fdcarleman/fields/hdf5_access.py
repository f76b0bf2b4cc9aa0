"""What parallel HDF5 must be spared, because it crashes or hangs on it: an unusual path, and a full disk."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import size_text
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank

# Open MPI has 256 bytes for a name and its own suffixes, and ROMIO reads "a:" as a file system. PETSc expands
# ${NAME}, and petsc4py takes only UTF-8.
PLAIN = re.compile(r"[\w ./+,=@-]{1,200}", re.ASCII)
PLAIN_FILE_NAME = 100
# Upper bounds on the bytes in a checkpoint: HDF5's own for the file,
FILE_BYTES = 120_000
# and for each function;
FUNCTION_BYTES = 30_000
# those of the topology for each point of the mesh,
POINT_BYTES = 96
# and those of a space's section.
SECTION_BYTES = 24


@contextmanager
def checkpoint_name(path: Path, comm: MPI.Comm) -> Iterator[str]:
    """A name under which this rank can hand an existing file to HDF5. Every rank must see the file."""
    with ExitStack() as stack:
        yield on_every_rank(comm, lambda: _plain_name(path.absolute(), stack))


def _plain_name(path: Path, stack: ExitStack) -> str:
    _require_visible(path)
    if PLAIN.fullmatch(str(path)):
        return str(path)
    usual = tempfile.gettempdir()
    usable = PLAIN.fullmatch(usual) and len(usual) < 80
    links = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=usual if usable else "/tmp")))
    # Between machines Open MPI shares a lock file beside the file, so a link to the folder is the better one.
    if PLAIN.fullmatch(path.name) and len(path.name) <= PLAIN_FILE_NAME:
        (links / "to").symlink_to(path.parent)
        return str(links / "to" / path.name)
    (links / "to.h5").symlink_to(path)
    return str(links / "to.h5")


def _require_visible(path: Path) -> None:
    if not os.access(path, os.R_OK):
        raise InputError(f"not every rank can read {path}; use a file system that all of them share")


def reserve(path: Path, functions: Mapping[str, fd.Function], extras: Mapping[str, Any]) -> None:
    """Make an empty HDF5 file that holds the disk space for all of these. Closing it gives back what is not used.

    Raises:
        OSError: On every rank, if the disk, a quota or a limit on file size leaves too little.
    """
    comm = next(iter(functions.values())).comm
    size = largest_size(functions, extras)

    def allocate() -> None:
        with h5py.File("empty", "w", driver="core", backing_store=False) as empty:
            empty.flush()
            image = empty.id.get_file_image()
        with path.open("wb") as stream:
            stream.write(image)
            for start in range(len(image), size, 2**20):  # not every system has posix_fallocate
                stream.write(bytes(min(2**20, size - start)))
            stream.flush()
            os.fsync(stream.fileno())

    def reach_the_end() -> None:  # each rank has its own limit on file size
        _require_visible(path)
        with path.open("r+b") as stream:
            stream.seek(size - 1)
            stream.write(b"\0")

    try:
        on_first_rank(comm, allocate)
        on_every_rank(comm, reach_the_end)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror} (it needs up to {size_text(size)})") from error


def largest_size(functions: Mapping[str, fd.Function], extras: Mapping[str, Any]) -> int:
    """An upper bound on the bytes of a checkpoint of these functions, their mesh and these arrays."""
    mesh = next(iter(functions.values())).function_space().mesh()
    points, saved = mesh.topology_dm.getChart()[1], [*functions.values(), mesh.coordinates, mesh.coordinates]
    spaces = {function.ufl_element() for function in saved}
    local = (POINT_BYTES + SECTION_BYTES * len(spaces)) * points
    local += sum(function.dat.nbytes for function in saved)
    arrays = sum(np.asarray(array).nbytes for array in extras.values())
    return int(mesh.comm.allreduce(local)) + FILE_BYTES + FUNCTION_BYTES * len(saved) + arrays
