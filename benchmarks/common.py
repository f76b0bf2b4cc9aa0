"""What the benchmarks share: reference readings, scoring, and a description of the machine."""

from __future__ import annotations

import hashlib
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman.files import atomic_write

ROOT = Path(__file__).resolve().parent.parent
OUT = ROOT / "out" / "benchmark"
SQUARE = ROOT / "meshes" / "square.msh"
TESTS = ("test1", "test2", "test3")

Arrays = dict[str, np.ndarray]


def reference(name: str, *, noise: float = 0.1, seed: int = 0) -> tuple[fdc.BoundaryData, Arrays]:
    """Noisy readings of one of the paper's tests, and its true fields. The clean flow is computed once and kept."""
    folder = str(ROOT / "tests" / "reference")
    if folder not in sys.path:
        sys.path.append(folder)
    import spectral_flow

    source = hashlib.sha256(Path(spectral_flow.__file__).read_bytes()).hexdigest()[:8]
    paths = [OUT / "reference" / f"{name}_{part}_{source}.npz" for part in ("readings", "truth")]
    if not all(path.exists() for path in paths):
        made = spectral_flow.simulate(spectral_flow.CASES[name], spectral_flow.Square())
        for path, arrays in zip(paths, made, strict=True):
            with atomic_write(path) as temporary:
                np.savez(temporary, **arrays)
    clean, truth = (dict(np.load(path)) for path in paths)
    readings = spectral_flow.with_noise(clean, noise, seed) | {"viscosity": float(clean["viscosity"])}
    return fdc.BoundaryData(**readings), truth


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
        "python": platform.python_version(),
        **{package: version(package) for package in ("firedrake", "petsc4py", "numpy", "scipy")},
    }
