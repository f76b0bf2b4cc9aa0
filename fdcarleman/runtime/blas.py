"""OpenBLAS maps a buffer at its first product, and under `ulimit -v` may try to for ever. So it does so early."""

from __future__ import annotations

import functools

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import blas

from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import own_room, size_text

# The room that the libraries need for their buffers.
BUFFER_BYTES = 2.5e8
# Smaller products may do without the buffer.
SIDE = 200


@functools.cache
def claim_buffers() -> None:
    """Make one product with each of NumPy, SciPy and PETSc, which may all have a BLAS of their own."""
    if (room := own_room()) < BUFFER_BYTES:
        raise InputError(
            f"the limit on memory leaves {size_text(room)}, and fdcarleman needs {size_text(BUFFER_BYTES)} to start; "
            "raise it"
        )
    ones = np.ones((SIDE, SIDE), order="F")
    np.matmul(ones, ones)
    blas.dgemm(1.0, ones, ones)
    dense = PETSc.Mat().createDense(ones.shape, array=ones, comm=PETSc.COMM_SELF)
    dense.matMult(dense)
