"""The PETSc solvers of a reconstruction, and the options that each of them takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from fdcarleman.errors import InputError
from fdcarleman.inverse.kronecker import KroneckerSum
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options, unused_on_command_line

DEFAULTS: dict[str, Mapping[str, Any]] = {
    # Approximate minimum fill, and many right-hand sides a sweep.
    "velocity": CHOLESKY | {"mat_mumps_icntl_7": 2, "mat_mumps_icntl_27": 256},
    "pressure": CHOLESKY | {"mat_mumps_icntl_7": 2, "mat_mumps_icntl_27": 256},
    "stokes": CHOLESKY | {"mat_mumps_icntl_14": 100, "mat_mumps_icntl_27": 256},
    "mass": CHOLESKY,
    "anderson": {"snes_type": "anderson", "snes_anderson_m": 12, "snes_max_it": 10_000},
    "newton": {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": 0.1, "ksp_max_it": 60},
}


class SolverOptions:
    """A key that starts with a solver's name goes to that solver. Any other goes to the two least-squares steps."""

    def __init__(self, prefix: str, parameters: Mapping[str, Any] | None) -> None:
        if not isinstance(parameters, Mapping | None) or not isinstance(prefix, str):
            raise InputError("solver_parameters must be a dictionary of PETSc options, and options_prefix a string")
        self._prefix = prefix if not prefix or prefix.endswith("_") else prefix + "_"
        flat = petsctools.flatten_parameters(dict(parameters or {}))
        self._given = {key.lstrip("-").removeprefix(self._prefix): value for key, value in flat.items()}
        self._shared = {key: value for key, value in self._given.items() if key.partition("_")[0] not in DEFAULTS}
        self._used: dict[str, set[str]] = {name: set() for name in DEFAULTS}

    def __call__(self, name: str, further_defaults: Mapping[str, Any] | None = None) -> Options:
        own = {key.removeprefix(name + "_"): value for key, value in self._given.items() if key.startswith(name + "_")}
        shared = self._shared if name in ("velocity", "pressure") else {}
        options = Options(f"{self._prefix}{name}_", {**DEFAULTS[name], **(further_defaults or {})}, shared | own)
        options.used = self._used[name]
        return options

    def unused(self) -> list[str]:
        """The options, from the dictionary or the command line, that no solver has read."""
        read = {(name, key) for name, keys in self._used.items() for key in keys}
        read_keys = {f"{name}_{key}" for name, key in read} | {key for name, key in read if key in self._shared}
        left = [self._prefix + key for key in self._given if key not in read_keys]
        unused = left + unused_on_command_line(tuple(f"{self._prefix}{name}_" for name in DEFAULTS))
        # Options for the later stages are no mistake when Picard converges without them.
        idle = tuple(f"{self._prefix}{name}_" for name in ("anderson", "newton") if not self._used[name])
        return [name for name in unused if not name.startswith(idle)]

    @property
    def out_of_core(self) -> bool:
        """Whether MUMPS is to keep the velocity's factor on disk."""
        return str(self("velocity").peek("mat_mumps_icntl_22")) == "1"


class BlockSolver:
    """Solves with a Kronecker sum, for arrays of shape (nodes, time vectors, components)."""

    def __init__(self, operator: KroneckerSum, options: SolverOptions) -> None:
        # MUMPS orders the graph of the nodes, not of the unknowns, if it is told the size of a block.
        chosen = options("velocity", {"mat_mumps_icntl_15": -operator.block})
        factorisation = chosen.peek("pc_type"), chosen.peek("pc_factor_mat_solver_type")
        # Only MUMPS's Cholesky takes the symmetric block format.
        mat_type = chosen.get("mat_type") or ("sbaij" if factorisation == ("cholesky", "mumps") else "aij")
        if mat_type not in ("sbaij", "baij", "aij"):
            raise InputError(f"-{chosen.prefix}mat_type must be sbaij, baij or aij, not {mat_type!r}")
        with PETSc.Log.Event("fdc_velocity_assemble"):
            matrix = operator.assemble(mat_type)
        with PETSc.Log.Event("fdc_velocity_factorise"):
            self._solver = LinearSolver(matrix, chosen)

    def solve(self, load: np.ndarray) -> np.ndarray:
        return self.solve_columns(load.reshape(load.shape[0] * load.shape[1], load.shape[2])).reshape(load.shape)

    @PETSc.Log.EventDecorator("fdc_velocity_solve")
    def solve_columns(self, load: np.ndarray) -> np.ndarray:
        return self._solver.solve(load)
