"""The memory that this process may still take. Importing this starts neither MPI nor PETSc."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from fdcarleman.errors import InputError


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a failed allocation into an InputError. It also serves as a decorator."""
    try:
        yield
    except MemoryError as error:
        raise InputError("the memory ran out; allow more, or use fewer readings or a coarser mesh") from error
