"""Every public call prepares its process, and leaves the program around it undisturbed."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyadjoint import stop_annotating
from scipy.linalg import blas

from fdcarleman.errors import InputError
from fdcarleman.runtime.failure import together
from fdcarleman.runtime.garbage import free_garbage
from fdcarleman.runtime.internals import remember_compiler
from fdcarleman.runtime.limits import own_room
from fdcarleman.runtime.progress import progress_bar

P = ParamSpec("P")
T = TypeVar("T")


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a call that all ranks of a mesh make together.

    It stays off the adjoint's tape, refuses a complex build, shows the progress bar, and frees what PETSc has put off
    freeing. Its failures are handled by `together`. The ranks are those of the first argument that is a communicator
    or a mesh, or that has a `mesh` or a `problem.mesh`.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
            raise InputError(
                f"this Firedrake computes in {scalar}, and fdcarleman needs real double precision; "
                "activate a Firedrake that was not built in complex mode or single precision"
            )
        arguments = signature.bind(*args, **kwargs)
        arguments.apply_defaults()
        comm = _communicator(arguments.arguments.values())
        with together(comm), stop_annotating(), progress_bar():
            free_garbage(comm)
            _claim_blas_buffers()
            remember_compiler(comm)
            value = function(*args, **kwargs)
        free_garbage(comm)
        return value

    return guarded


@functools.cache
def _claim_blas_buffers() -> None:
    """Make a product with the BLAS of NumPy, SciPy and PETSc while there is room.

    OpenBLAS maps a buffer at its first large product, and tries for ever if `ulimit -v` refuses it.
    """
    if own_room() < 2.5e8:
        raise InputError("the limit on memory leaves less than the 250 MB that fdcarleman needs to start; raise it")
    ones = np.ones((200, 200), order="F")
    blas.dgemm(1.0, ones, ones @ ones)
    dense = PETSc.Mat().createDense(ones.shape, array=ones, comm=PETSc.COMM_SELF)
    dense.matMult(dense)


def _communicator(arguments: Iterable[Any]) -> MPI.Comm:
    for argument in arguments:
        if isinstance(argument, MPI.Comm):
            return argument
        for mesh in (argument, getattr(getattr(argument, "problem", argument), "mesh", None)):
            if isinstance(mesh, fd.MeshGeometry):
                return mesh.comm
    return MPI.COMM_SELF  # the call is about to refuse its arguments
