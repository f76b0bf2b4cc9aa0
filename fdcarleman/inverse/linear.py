"""The PETSc solvers of a reconstruction, and the options that each of them takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ..errors import InputError
from ..options import CHOLESKY, LinearSolver, Options, unused_on_command_line
from .kronecker import KroneckerSum

DEFAULTS: dict[str, Mapping[str, Any]] = {
    # Approximate minimum fill, and many right-hand sides a sweep.
    "velocity": CHOLESKY | {"mat_mumps_icntl_7": 2, "mat_mumps_icntl_27": 256},
    "pressure": CHOLESKY | {"mat_mumps_icntl_7": 2, "mat_mumps_icntl_27": 256},
    "stokes": CHOLESKY | {"mat_mumps_icntl_14": 100, "mat_mumps_icntl_27": 256},
    "mass": CHOLESKY,
    "anderson": {"snes_type": "anderson", "snes_anderson_m": 30, "snes_anderson_beta": 0.5, "snes_max_it": 10_000},
    "newton": {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": 0.1, "ksp_max_it": 60},
}
MATRIX_FREE = {"ksp_type": "cg", "ksp_rtol": 1e-8, "ksp_max_it": 5000, "pc_type": "python"}
MATRIX_FREE["pc_python_type"] = f"{__package__}.preconditioner.TimeDiagonalPC"


class SolverOptions:
    """A key that starts with a solver's name goes to that solver. Any other goes to the two least-squares steps."""

    def __init__(self, prefix: str, parameters: Mapping[str, Any] | None) -> None:
        if not isinstance(parameters, Mapping | None) or not isinstance(prefix, str):
            raise InputError("solver_parameters must be a dictionary of PETSc options, and options_prefix a string")
        self._prefix = prefix if not prefix or prefix.endswith("_") else prefix + "_"
        flat = petsctools.flatten_parameters(dict(parameters or {}))
        self._given = {key.lstrip("-").removeprefix(self._prefix): value for key, value in flat.items()}
        self._shared = {key: value for key, value in self._given.items() if key.partition("_")[0] not in DEFAULTS}
        self._made: dict[str, list[Options]] = {}

    def __call__(self, name: str, defaults: Mapping[str, Any] | None = None) -> Options:
        own = {key.removeprefix(name + "_"): value for key, value in self._given.items() if key.startswith(name + "_")}
        shared = self._shared if name in ("velocity", "pressure") else {}
        options = Options(f"{self._prefix}{name}_", DEFAULTS[name] if defaults is None else defaults, shared | own)
        self._made.setdefault(name, []).append(options)
        return options

    def unused(self) -> list[str]:
        """The options, from the dictionary or the command line, that no solver has read."""
        read = {(name, key) for name, made in self._made.items() for options in made for key in options.used}
        read_keys = {f"{name}_{key}" for name, key in read} | {key for name, key in read if key in self._shared}
        left = [self._prefix + key for key in self._given if key not in read_keys]
        return left + unused_on_command_line(tuple(f"{self._prefix}{name}_" for name in DEFAULTS))

    @property
    def matrix_free(self) -> bool:
        return self("velocity").get("mat_type") == "matfree"


class BlockSolver:
    """Solves with a Kronecker sum, for arrays of shape (nodes, time vectors, components)."""

    def __init__(self, operator: KroneckerSum, options: SolverOptions) -> None:
        chosen = options("velocity")
        factorisation = chosen.get("pc_type"), chosen.get("pc_factor_mat_solver_type")
        # Only MUMPS's Cholesky takes the symmetric block format.
        mat_type = chosen.get("mat_type") or ("sbaij" if factorisation == ("cholesky", "mumps") else "aij")
        if mat_type not in ("sbaij", "baij", "aij", "matfree"):
            raise InputError(f"-{chosen.prefix}mat_type must be sbaij, baij, aij or matfree, not {mat_type!r}")
        with PETSc.Log.Event("fdc_velocity_assemble"):
            matrix = operator.shell() if mat_type == "matfree" else operator.assemble(mat_type)
        # MUMPS orders the graph of the nodes, not of the unknowns, if it is told the size of a block.
        defaults = (
            MATRIX_FREE if mat_type == "matfree" else {**DEFAULTS["velocity"], "mat_mumps_icntl_15": -operator.block}
        )
        with PETSc.Log.Event("fdc_velocity_factorise"):
            self._solver = LinearSolver(matrix, options("velocity", defaults))
        self.ksp = self._solver.ksp

    def solve(self, load: np.ndarray) -> np.ndarray:
        return self.solve_columns(load.reshape(load.shape[0] * load.shape[1], load.shape[2])).reshape(load.shape)

    @PETSc.Log.EventDecorator("fdc_velocity_solve")
    def solve_columns(self, load: np.ndarray) -> np.ndarray:
        return self._solver.solve(load)
