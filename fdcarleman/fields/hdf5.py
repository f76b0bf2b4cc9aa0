"""Firedrake checkpoints that are written atomically, sealed with a checksum, and read without running their code.

Firedrake's own reader unpickles a file's tables of names, and passes its elements to `eval`.
"""

from __future__ import annotations

import ast
import hashlib
import pickletools
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.fields.hdf5_access import checkpoint_name, reserve
from fdcarleman.files import atomic_write
from fdcarleman.runtime.failure import together
from fdcarleman.runtime.internals import GuardedCheckpoint
from fdcarleman.runtime.limits import within_memory
from fdcarleman.runtime.options import mark_defaults_used
from fdcarleman.runtime.ranks import entered_on_first_rank, on_first_rank

# HDF5 checks no data, and PETSc can crash on a damaged mesh. HDF5 ignores bytes that follow its own.
SEAL = b"\nfdcarleman sha256 "
SEAL_SIZE = len(SEAL) + 64

ELEMENT_NAMES = {
    *("FiniteElement", "VectorElement", "TensorElement", "MixedElement", "BrokenElement", "EnrichedElement"),
    *("Cell", "triangle", "quadrilateral", "tetrahedron"),
}
ELEMENT_SYNTAX = (ast.Expression, ast.Call, ast.keyword, ast.Load, ast.Tuple, ast.List, ast.Dict)
TABLE_STRUCTURE = {"PROTO", "FRAME", "EMPTY_DICT", "MARK", "SETITEM", "SETITEMS", "STOP"}


class Reader(GuardedCheckpoint):
    """This CheckpointFile accepts only plain tables of names and plain descriptions of elements."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        with ExitStack() as stack:
            super().__init__(stack.enter_context(checkpoint_name(path, comm)), "r", comm=comm)
            stack.callback(self.close)
            mark_defaults_used(self.opts)  # only writing reads them
            stack.enter_context(together(comm))  # closing waits for all ranks
            self._open = stack.pop_all()

    def __exit__(self, *failure: Any) -> None:
        self._open.__exit__(*failure)

    def unpickle(self, table: bytes) -> dict[str, str]:
        """Pick the strings out of a pickled table, without unpickling it."""
        strings: list[Any] = []
        memo: dict[Any, Any] = {}
        for opcode, argument, _ in pickletools.genops(table):
            if opcode.name in ("SHORT_BINUNICODE", "BINUNICODE"):
                strings.append(argument)
            elif opcode.name in ("MEMOIZE", "BINPUT", "LONG_BINPUT"):
                memo[len(memo) if argument is None else argument] = strings[-1] if strings else None
            elif opcode.name in ("BINGET", "LONG_BINGET"):
                strings.append(memo[argument])
            elif opcode.name not in TABLE_STRUCTURE:
                raise InputError("it holds pickled Python objects, which are never read")
        return dict(zip(strings[::2], strings[1::2], strict=True))

    def check_element(self, text: Any) -> None:
        if not isinstance(text, str) or not all(map(_is_plain, ast.walk(ast.parse(text, mode="eval")))):
            raise InputError("it describes an element by code or by a pickle, which is never run")


def _is_plain(node: ast.AST) -> bool:
    """Return whether this may be part of an element's description: a known name, a small constant or a call."""
    if isinstance(node, ast.Name):
        return node.id in ELEMENT_NAMES
    if isinstance(node, ast.Constant):
        value = node.value
        return isinstance(value, str | None) or (isinstance(value, int) and value <= 1000)
    return isinstance(node, ELEMENT_SYNTAX)


def save_functions(path: Path, functions: Mapping[str, fd.Function], extras: Mapping[str, Any] | None = None) -> None:
    """Write functions under these names, and the arrays `extras` as plain datasets. Meshes must differ in name."""
    mesh = next(iter(functions.values())).function_space().mesh()
    comm, extras = mesh.comm, extras or {}
    with entered_on_first_rank(comm, atomic_write(path)) as temporary:
        try:
            reserve(temporary, functions, extras)
            with (
                checkpoint_name(temporary, comm) as name,
                fd.CheckpointFile(name, "a", comm=comm) as file,
                together(comm),  # closing waits for all ranks
            ):
                for label, function in functions.items():
                    file.save_function(function, name=label)
            comm.barrier()
            on_first_rank(comm, lambda: _finish(temporary, extras))
        except fd.PETSc.Error as error:
            raise InputError(f"cannot write {path}: HDF5 failed; the disk may be full") from error
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _finish(path: Path, extras: Mapping[str, Any]) -> None:
    with h5py.File(path, "r+") as file:
        for name, array in extras.items():
            file[name] = array
    with path.open("r+b") as stream:
        stream.write(SEAL + hashlib.file_digest(stream, "sha256").hexdigest().encode())


def check_file(path: Path) -> bool:
    """Refuse all but a whole Firedrake checkpoint, and say whether it has our seal. This needs one rank only."""
    if not path.is_file():
        raise InputError("it is not a regular file" if path.exists() else "no such file")
    size, digest = max(path.stat().st_size - SEAL_SIZE, 0), hashlib.sha256()
    with path.open("rb") as stream:
        for start in range(0, size, 2**20):
            digest.update(stream.read(min(2**20, size - start)))
        tail = stream.read()
    if tail.startswith(SEAL) and tail != SEAL + digest.hexdigest().encode():
        raise InputError("the file is damaged: its checksum does not match")
    if not h5py.is_hdf5(path):
        raise InputError("it is not an HDF5 file")
    with h5py.File(path, "r") as file:
        if "dmplex_storage_version" not in file.attrs:
            raise InputError("it is not a Firedrake checkpoint")
    return tail.startswith(SEAL)


@contextmanager
def reading(what: str, path: Path) -> Iterator[None]:
    """Turn whatever a bad file causes into an InputError that names it."""
    try:
        with within_memory():
            yield
    except InputError as error:
        raise InputError(f"cannot load {what} {str(path)!r}: {error}") from error
    except Exception as error:  # damage surfaces as many types, from HDF5, PETSc, zipfile, JSON and NumPy
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:160]
        raise InputError(f"cannot load {what} {str(path)!r}: it is damaged or unreadable ({cause})") from error


def load_functions(path: Path, comm: MPI.Comm, *wanted: tuple[str, ...]) -> list[fd.Function]:
    """Load from any Firedrake checkpoint a function for each tuple of acceptable names."""
    on_first_rank(comm, lambda: check_file(path))
    with Reader(path, comm) as file:
        held = file.names()
        for mesh_name, names in held.items():
            found = [next((name for name in choices if name in names), None) for choices in wanted]
            if all(found):
                mesh = file.load_mesh(mesh_name)
                return [file.load_function(mesh, name) for name in found]
    needs = ", and one named ".join(" or ".join(choices) for choices in wanted)
    raise InputError(f"it needs a function named {needs}, but has {sum(held.values(), [])!s:.200}")
