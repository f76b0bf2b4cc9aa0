"""PETSc solvers that take their options from a dictionary and from the command line, which wins."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.runtime import arrays
from fdcarleman.runtime.log import log

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


class Options:
    """The options under one prefix: our defaults, then the user's parameters, then the command line."""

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

    def peek(self, key: str) -> Any:
        """The value of an option, or None."""
        return self._manager.parameters.get(key)

    def get(self, key: str) -> Any:
        """`peek` for an option that we act on ourselves, and that so counts as used."""
        self.used.add(key)
        self._mark_used()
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
        self._mark_used()

    def unused(self) -> list[str]:
        """The user's parameters that nothing has read."""
        return [self.prefix + key for key in self._given if key not in self.used]

    def _mark_used(self) -> None:
        # Inserting an option again clears PETSc's record that it was read; asking for it sets the record.
        for key in self.used:
            PETSc.Options().hasName(self.prefix + key)


class LinearSolver:
    """A KSP that is set up once, and solves for arrays with any number of columns."""

    def __init__(self, matrix: PETSc.Mat, options: Options) -> None:
        self.options = options
        self.ksp = PETSc.KSP().create(comm=matrix.comm)
        self.ksp.setOperators(matrix)
        options.configure(self.ksp)
        self.refactorise()

    def refactorise(self) -> None:
        """Set up again, after the matrix's values have changed. The same pattern keeps its symbolic factorisation."""
        options = self.options
        try:
            with options.inserted():
                self.ksp.setUp()
        except PETSc.Error as error:
            raise InputError(f"PETSc could not set up -{options.prefix}ksp: {petsc_message(error)}") from error

    def solve(self, right: np.ndarray) -> np.ndarray:
        with self.options.inserted():
            solution = arrays.solve(self.ksp, right)
        reason = self.ksp.getConvergedReason()
        finite = self.ksp.comm.tompi4py().allreduce(bool(np.isfinite(solution).all()), MPI.LAND)
        if reason < 0 or not finite:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
            cause = names[reason] if reason < 0 else "the solution is not finite"
            raise ConvergenceError(f"the linear solver -{self.options.prefix}ksp failed: {cause}")
        return solution


def petsc_message(error: PETSc.Error) -> str:
    """The cause in a PETSc error, on one line and without the traceback."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines) or f"error code {error.ierr}"


def unused_on_command_line(prefixes: str | tuple[str, ...] = "") -> list[str]:
    """The options in PETSc's database, under these prefixes, that nothing has read."""
    database = PETSc.Options()
    return [key for key in database.getAll() if key.startswith(prefixes) and not database.used(key)]


def unused_messages(names: Iterable[str]) -> list[str]:
    return [f"unused PETSc option: -{name}" for name in sorted(set(names))]


def report_unused(comm: MPI.Comm, names: Iterable[str], already: Iterable[str] = ()) -> list[str]:
    """Log a warning for each unused option, but for those `already` given, and return the new warnings."""
    messages = [message for message in unused_messages(names) if message not in set(already)]
    for message in messages:
        log(comm, message, logging.WARNING)
    return messages
