"""What every public call does for the program around it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import within_memory

P = ParamSpec("P")
T = TypeVar("T")


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a call that all ranks of a mesh make together.

    It stays off the adjoint's tape, refuses a complex build, and turns a lack of memory into an InputError.
    A failure on any rank ends it on all. The ranks are those of its first argument that leads to a communicator.
    """

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        if np.dtype(PETSc.ScalarType) != np.float64:
            raise InputError(
                f"this Firedrake computes in {np.dtype(PETSc.ScalarType)}, and fdcarleman needs real double "
                "precision; activate a Firedrake that was not built in complex mode or single precision"
            )
        with within_memory(), stop_annotating():
            return function(*args, **kwargs)

    return guarded
