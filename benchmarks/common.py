"""What the benchmarks share: reference readings, scoring, and a description of the machine."""

from __future__ import annotations

import os
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

import fdcarleman as fdc

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests" / "reference"))

import changes  # noqa: E402, F401  (for the benchmarks to import from here)
import flows  # noqa: E402
import instruments  # noqa: E402
import score  # noqa: E402

# The benchmarks' own flags are not PETSc's.
fd.PETSc.Options()["options_left"] = False

OUT = ROOT / "out" / "benchmark"
SQUARE = ROOT / "meshes" / "square.msh"
TESTS = ("test1", "test2", "test3")

Arrays = dict[str, np.ndarray]


def reference(name: str, *, noise: float = 0.1, seed: int = 0) -> tuple[fdc.BoundaryData, Arrays]:
    """Noisy readings of a flow in tests/reference/flows.py, and its true fields."""
    return flows.data(name, noise, seed), flows.truth(name)


def mesh(name: str | int) -> fd.MeshGeometry:
    """A mesh in meshes/, or (−1, 1)² in this many squares a side, each cut in two."""
    if isinstance(name, int):
        return fd.RectangleMesh(name, name, 1, 1, originX=-1, originY=-1)
    return fdc.load_mesh(ROOT / "meshes" / f"{name}.msh")


def errors(result: fdc.Reconstruction, name: str) -> list[float]:
    """Percent, for each velocity component and the pressure."""
    return score.errors(result.initial_velocity, result.initial_pressure, flows.truth(name))


def on_rig(name: str, rig: str, seed: int = 0) -> fdc.BoundaryData:
    """A reference flow's readings, as a rig of tests/reference/instruments.py spoils them."""
    return fdc.BoundaryData(**instruments.rig(rig, flows.clean(name)[0], seed))


def cavity() -> fd.MeshGeometry:
    """meshes/square.msh, moved to (0, 0.1)²."""
    box = mesh("square")
    box.coordinates.dat.data[:] = 0.05 * (box.coordinates.dat.data_ro + 1)
    return box


def timed(domain: fd.MeshGeometry, data: fdc.BoundaryData, **given: Any) -> tuple[fdc.Reconstruction, str]:
    """The result, or the best iterate of a failure, and the processor's seconds. Warnings stay in the result."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdc.ReconstructionWarning)
        try:
            result = fdc.reconstruct(domain, data, **given)
        except fdc.ConvergenceError as failure:
            result = failure.best
    return result, f"{time.process_time() - start:.0f}"


def peak_gigabytes() -> float:
    """This process's largest resident size so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


OUTCOME = ("velocity error", "covered", "deviation / error", "warns", "CPU s")


def outcome(result: fdc.Reconstruction, seconds: str, truth: Arrays) -> list[str]:
    """The cells under OUTCOME."""
    if not result.converged:
        return ["`ConvergenceError`", "", "", "", seconds]
    covered, ratio = score.coverage(result, truth)
    warns = result.warnings[0].split(":")[0] if result.warnings else "no"
    return [f"{score.velocity_error(result, truth):.1f}", f"{covered:.0%}", f"{ratio:.1f}", warns, seconds]


def run_tables(tables: Iterable[Callable[[], None]]) -> None:
    """Those named on the command line, or all."""
    by_name = {make.__name__: make for make in tables}
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def slashed(values: Iterable[float]) -> str:
    return " / ".join(f"{value:.1f}" for value in values)


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


class Scorer:
    """Relative L2 errors in percent of fields on one mesh, whose cells are searched once."""

    def __init__(self, mesh: fd.MeshGeometry, truth: Arrays) -> None:
        self.evaluator = fd.PointEvaluator(mesh, truth["points"])
        self.true = np.c_[truth["u0"], truth["p0"]]
        self.weights = truth["weights"]

    def __call__(self, velocity: fd.Function, pressure: fd.Function) -> dict[str, float]:
        """The errors of the whole velocity `u`, of its components `u1` and `u2`, and of the pressure `p`."""
        found = np.c_[self.evaluator.evaluate(velocity), self.evaluator.evaluate(pressure)]
        error, size = self.weights @ (found - self.true) ** 2, self.weights @ self.true**2
        parts = {"u": [0, 1], "u1": [0], "u2": [1], "p": [2]}
        return {name: float(100 * np.sqrt(error[k].sum() / size[k].sum())) for name, k in parts.items()}


def machine() -> dict[str, Any]:
    """The hardware, its load over the last minute, and the versions that a timing depends on."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": models[0] if models else platform.machine(),
        "cores": os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30, 1),
        "load": round(os.getloadavg()[0], 2),
        "threads": {name: os.environ.get(name) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")},
        "blas_kernels": os.environ.get("OPENBLAS_CORETYPE"),
        "python": platform.python_version(),
        **{package: version(package) for package in ("firedrake", "petsc4py", "numpy", "scipy")},
    }
