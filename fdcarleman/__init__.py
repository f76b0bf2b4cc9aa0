"""Recover the initial state of a Navier-Stokes flow from readings on the wall.

Names are imported when first used, so that reading a data file does not start Firedrake, PETSc or MPI.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fdcarleman.errors import ConvergenceError, InputError, ReconstructionWarning

if TYPE_CHECKING:
    from fdcarleman.basis import TimeBasis
    from fdcarleman.data import BoundaryData, Probes
    from fdcarleman.flow import ForwardProblem, ForwardSolver, Inflow, Simulation, simulate
    from fdcarleman.forecasting import Forecast, forecast
    from fdcarleman.inverse.result import Reconstruction
    from fdcarleman.inverse.solver import InverseSolver, reconstruct
    from fdcarleman.mesh.load import load_mesh
    from fdcarleman.mesh.tags import tag_names
    from fdcarleman.output.checkpoint import load_result, save_result
    from fdcarleman.output.folder import write_output
    from fdcarleman.problem.inverse import InverseProblem

__all__ = [
    "BoundaryData",
    "ConvergenceError",
    "Forecast",
    "ForwardProblem",
    "ForwardSolver",
    "Inflow",
    "InputError",
    "InverseProblem",
    "InverseSolver",
    "Probes",
    "Reconstruction",
    "ReconstructionWarning",
    "Simulation",
    "TimeBasis",
    "forecast",
    "load_mesh",
    "load_result",
    "reconstruct",
    "save_result",
    "simulate",
    "tag_names",
    "write_output",
]

_MODULES = {
    "basis": ("TimeBasis",),
    "data": ("BoundaryData", "Probes"),
    "forecasting": ("Forecast", "forecast"),
    "flow": ("ForwardProblem", "ForwardSolver", "Inflow", "Simulation", "simulate"),
    "mesh.load": ("load_mesh",),
    "mesh.tags": ("tag_names",),
    "problem.inverse": ("InverseProblem",),
    "inverse.result": ("Reconstruction",),
    "inverse.solver": ("InverseSolver", "reconstruct"),
    "output.checkpoint": ("load_result", "save_result"),
    "output.folder": ("write_output",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
