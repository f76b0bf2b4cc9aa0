"""The options of each PETSc solver in a reconstruction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import petsctools

from fdcarleman.errors import InputError
from fdcarleman.runtime.options import CHOLESKY, Options, mark_unused, mark_used, unused_on_command_line

# On a plane or slender mesh, this ordering leaves a smaller factor than nested dissection does.
MINIMUM_FILL = {"mat_mumps_icntl_7": 2}
DEFAULTS: dict[str, Mapping[str, Any]] = {
    # ICNTL(27) lets one pass through a factor take many right-hand sides.
    "velocity": CHOLESKY | MINIMUM_FILL | {"mat_mumps_icntl_27": 256},
    "pressure": CHOLESKY | MINIMUM_FILL | {"mat_mumps_icntl_27": 256},
    "stokes": CHOLESKY | {"mat_mumps_icntl_14": 100, "mat_mumps_icntl_27": 256},
    "mass": CHOLESKY,
    "depth": CHOLESKY,
    "anderson": {"snes_type": "anderson", "snes_anderson_m": 12, "snes_max_it": 10_000},
    "newton": {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        # The matrix is scaled already, and scaling it again takes a quarter of each factorisation.
        "mat_mumps_icntl_6": 0,
        "mat_mumps_icntl_8": 0,
        "mat_mumps_icntl_14": 100,
        "mat_mumps_icntl_27": 256,
    },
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
        if not self._used[name]:
            mark_unused(f"{self._prefix}{name}_")  # `unused` may have marked them as used after an earlier solve
        own = {key.removeprefix(name + "_"): value for key, value in self._given.items() if key.startswith(name + "_")}
        shared = self._shared if name in ("velocity", "pressure") else {}
        defaults = {**DEFAULTS[name], **(further_defaults or {})}
        return Options(f"{self._prefix}{name}_", defaults, shared | own, self._used[name])

    def unused(self) -> list[str]:
        """The options, from the dictionary or the command line, that no solver has read."""
        read = {(name, key) for name, keys in self._used.items() for key in keys}
        read_keys = {f"{name}_{key}" for name, key in read} | {key for name, key in read if key in self._shared}
        left = [self._prefix + key for key in self._given if key not in read_keys]
        unused = left + unused_on_command_line(tuple(f"{self._prefix}{name}_" for name in DEFAULTS))
        # Options for a solver that these data did not need are no mistake.
        idle = tuple(f"{self._prefix}{name}_" for name in DEFAULTS if not self._used[name])
        mark_used(unused_on_command_line(idle))  # or the command, and -options_left, would still report them
        return [name for name in unused if not name.startswith(idle)]

    @property
    def out_of_core(self) -> bool:
        """Whether MUMPS is to keep the velocity's factor on disk."""
        return str(self("velocity").peek("mat_mumps_icntl_22")) == "1"
