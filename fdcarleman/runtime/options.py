"""PETSc's solvers take their options from a dictionary and from the command line, which wins."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.runtime.arrays import columns, through_dense
from fdcarleman.runtime.ksp_failure import mumps_failure, solve_failure
from fdcarleman.runtime.limits import within_memory
from fdcarleman.runtime.log import log

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
# How the warning of an option that nothing has read begins.
UNUSED_OPTION = "unused PETSc option"


class Options:
    """The options under one prefix are our defaults, overridden by the user's parameters and the command line."""

    def __init__(
        self,
        prefix: str,
        defaults: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        used: set[str] | None = None,
    ) -> None:
        """The keys that PETSc reads are added to `used`, which solvers under one prefix may share."""
        self._given = petsctools.flatten_parameters(dict(parameters or {}))
        self._manager = petsctools.OptionsManager({**defaults, **self._given}, prefix)
        self.prefix: str = self._manager.options_prefix
        self.used = set() if used is None else used
        mark_defaults_used(self._manager)  # we report the user's keys ourselves

    def peek(self, key: str) -> Any:
        """Return the value of an option, or None, without counting it as used."""
        return self._manager.parameters.get(key)

    def get(self, key: str) -> Any:
        """Return the value of an option that we act on ourselves, and count it as used."""
        self.used.add(key)
        mark_used([self.prefix + key])
        return self.peek(key)

    def configure(self, target: PETSc.Object) -> None:
        target.setOptionsPrefix(self.prefix)
        try:
            with self.inserted():
                target.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc refused the options under -{self.prefix}: {petsc_message(error)}") from error

    @contextlib.contextmanager
    def inserted(self) -> Iterator[None]:
        """Keep the options in PETSc's database, for those that it reads only while solving."""
        database = PETSc.Options()
        with self._manager.inserted_options():
            yield
            self.used |= {key for key in self._manager.parameters if database.used(self.prefix + key)}

    def unused(self) -> list[str]:
        """List the user's parameters that nothing has read."""
        return [self.prefix + key for key in self._given if key not in self.used]


class LinearSolver:
    """This KSP is set up once, and solves for arrays with any number of columns.

    Setting up and solving raise InputError where memory, the disk or an option is at fault, and ConvergenceError
    where the matrix or the iteration is.
    """

    def __init__(self, matrix: PETSc.Mat, options: Options, preconditioner: Any = None) -> None:
        """A `preconditioner` is the context for the PC type "python"."""
        self.options, self._comm = options, matrix.comm.tompi4py()
        PETSc.garbage_cleanup(matrix.comm)  # under MPI, the factor that this one replaces is freed only so
        self.ksp = PETSc.KSP().create(comm=matrix.comm)
        self.ksp.setOperators(matrix)
        options.configure(self.ksp)
        if preconditioner is not None and self.ksp.pc.getType() == "python":
            self.ksp.pc.setPythonContext(preconditioner)
        self.refactorise()

    def refactorise(self) -> None:
        """Set up again, after the matrix's values have changed. The same pattern keeps its symbolic factorisation."""
        self._has_solved = False
        with self._explaining("set up"), self.options.inserted():
            self.ksp.setUp()
        if failure := mumps_failure(self.ksp):
            raise failure

    def solve(self, right: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        # Inner solvers read their options when they are first applied. Inserting them every time would be slow.
        with self._explaining("solve with"), contextlib.nullcontext() if self._has_solved else self.options.inserted():
            solution = through_dense(partial(self._solve_columns, guess=guess), right, self.ksp.comm)
        self._has_solved = True
        reason = self.ksp.getConvergedReason()
        sound = reason >= 0 and bool(np.isfinite(solution.sum()))
        if not (sound if self._comm.size == 1 else self._comm.allreduce(sound, MPI.LAND)):
            raise solve_failure(self.ksp, self._comm.allreduce(reason, MPI.MIN))
        return solution

    @contextlib.contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            with within_memory():
                yield
        except PETSc.Error as error:
            refusal = InputError(f"PETSc could not {action} -{self.options.prefix}ksp: {petsc_message(error)}")
            reason = self.ksp.getConvergedReason()
            raise (solve_failure(self.ksp, reason) if reason < 0 else mumps_failure(self.ksp) or refusal) from error

    def _solve_columns(self, right: PETSc.Mat, guess: np.ndarray | None) -> PETSc.Mat:
        left = right.duplicate()
        if guess is not None:
            left.getDenseArray()[:] = columns(guess)
            self.ksp.setInitialGuessNonzero(True)
        if self.ksp.getType() in ("preonly", "none", "hpddm"):  # these solve for all the columns at once
            self.ksp.matSolve(right, left)
            return left
        # matSolve would take the columns one by one too, but keep only the last one's reason.
        for column in range(right.getSize()[1]):
            self.ksp.solve(right.getDenseColumnVec(column, "r"), left.getDenseColumnVec(column, "rw"))
            right.restoreDenseColumnVec(column, "r")
            left.restoreDenseColumnVec(column, "rw")
            if self.ksp.getConvergedReason() < 0:
                break
        return left


def mark_used(names: Iterable[str]) -> None:
    """Have PETSc count these options as read, which asking for them does."""
    database = PETSc.Options()
    for name in names:
        database.hasName(name)


def mark_unused(prefix: str) -> None:
    """Have PETSc count the options under a prefix as not yet read, which only entering them anew does."""
    database = PETSc.Options()
    for name, value in database.getAll().items():
        if name.startswith(prefix):
            del database[name]
            database[name] = value


def mark_defaults_used(manager: petsctools.OptionsManager) -> None:
    """Keep a manager from warning, under -options_left, of options that did not come from the command line."""
    with manager.inserted_options():
        mark_used(manager.options_prefix + key for key in manager.to_delete)


def petsc_message(error: PETSc.Error) -> str:
    """Return the cause in a PETSc error, on one line and without the traceback."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines) or f"error code {error.ierr}"


def unused_on_command_line(prefixes: str | tuple[str, ...] = "") -> list[str]:
    """List the options in PETSc's database, under these prefixes, that nothing has read."""
    database = PETSc.Options()
    return [key for key in database.getAll() if key.startswith(prefixes) and not database.used(key)]


def unused_options() -> list[str]:
    """List the options that nothing has read when a program's work is done, but for those that PETSc reads at exit."""
    at_exit = "options_left", "options_view", "log_", "memory_view", "malloc_", "objects_dump", "citations"
    return [name for name in unused_on_command_line() if not name.startswith(at_exit)]


def unused_messages(names: Iterable[str]) -> list[str]:
    return [f"{UNUSED_OPTION}: -{name}" for name in sorted(set(names))]


def report_unused(comm: MPI.Comm, names: Iterable[str], already: Iterable[str] = ()) -> list[str]:
    """Log a warning for each unused option, but for those `already` given, and return the new warnings."""
    messages = [message for message in unused_messages(names) if message not in set(already)]
    for message in messages:
        log(comm, message, logging.WARNING)
    return messages
