"""The true flow at each time that an OpenFOAM case has stored."""

from __future__ import annotations

import logging
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_tolerance
from fdcarleman.data.labels.units import PASCAL
from fdcarleman.data.plane import FLATNESS
from fdcarleman.errors import InputError
from fdcarleman.fields.hdf5 import reading
from fdcarleman.fields.sampled import checked_samples
from fdcarleman.fields.truth import Truth, as_truth, sampled_squares
from fdcarleman.mesh.formats.foam_fields import StoredRun, case_folder
from fdcarleman.runtime.log import log
from fdcarleman.runtime.ranks import on_first_rank

# Of a larger case, a random choice of so many cells is compared.
MAX_TRUE_CELLS = 50_000
# OpenFOAM names a time by six digits, so to within this share of it.
TIME_ROUNDING = 5e-6


class CaseTruth:
    """The truth is U and p at the cells' centres, weighted by their volumes. Only rank 0 reads the files."""

    def __init__(self, mesh: fd.MeshGeometry, folder: Path) -> None:
        self.mesh = mesh
        self._states: dict[int, Truth] = {}
        self.times, points, self.weights = on_first_rank(mesh.comm, lambda: self._open(folder))
        self.points = checked_samples({"points": points}, mesh, vectors=())["points"]

    def _open(self, folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._run = run = StoredRun(folder)
        self._names = run.having("U", "p")
        if not self._names:
            raise InputError("none of its time folders has U and p")
        # A compressible run's pressure has no counterpart, so it counts as unknown, as a zero one does.
        self._has_pressure = run.case.unit_of("p") != PASCAL
        centres, volumes = (np.concatenate(one) for one in zip(*(part.cells for part in run.meshes), strict=True))
        self._cells = np.sort(np.random.default_rng(0).permutation(len(volumes))[:MAX_TRUE_CELLS])
        spread, d = np.ptp(centres, axis=0), self.mesh.geometric_dimension
        if (spread.min() <= FLATNESS * spread.max()) != (d == 2):
            raise InputError(f"its flow is not {d}D, as the mesh is")
        self._axes = np.sort(np.argsort(spread)[-d:])
        times = np.array([run.times[name] for name in self._names])
        return times, centres[self._cells][:, self._axes], volumes[self._cells]

    def within(self, start: float, end: float) -> list[tuple[int, float]]:
        """List the stored times in a window with their indices. One that rounds to an end of it becomes that end."""
        slack = time_tolerance(start, end) + TIME_ROUNDING * np.abs(self.times)
        inside = np.flatnonzero(np.abs(self.times - self.times.clip(start, end)) <= slack)
        times = np.where(self.times - start <= slack, start, np.minimum(self.times, end))
        return [(int(index), float(times[index])) for index in inside]

    def check_record(self, start: float, end: float) -> None:
        """Refuse a case without readable fields in the readings' window, before the solve is spent."""
        if not (stored := self.within(start, end)):
            raise InputError(
                f"the truth has no fields from t = {start:.9g} to {end:.9g}, where the readings are: "
                f"its times run from {self.times[0]:g} to {self.times[-1]:g}"
            )
        for index, _ in stored:
            self.samples(index)
        if self.state_at(start) is None:
            message = f"the truth has no fields at the first reading, so the errors begin at t = {stored[0][1]:g}"
            log(self.mesh.comm, message, logging.WARNING)

    def state_at(self, t: float) -> Truth | None:
        """Return the true fields on the mesh, if this time is stored."""
        for index, _ in self.within(t, t):
            if index not in self._states:
                self._states[index] = as_truth(self.samples(index), self.mesh)
            return self._states[index]
        return None

    @cached_property
    def _evaluator(self) -> fd.PointEvaluator:
        return fd.PointEvaluator(self.mesh, self.points, missing_points_behaviour="ignore")

    def squares(self, index: int, velocity: fd.Function, pressure: fd.Function) -> np.ndarray:
        samples = self.samples(index)
        true = np.column_stack([samples["u0"], samples["p0"]])
        return sampled_squares(self._evaluator, velocity, pressure, true, self.weights)

    def samples(self, index: int) -> dict[str, np.ndarray]:
        def read(name: str, width: int) -> np.ndarray:
            return np.concatenate([one.in_cells for one in self._run.fields(self._names[index], name, width)])[
                self._cells
            ]

        u, p = on_first_rank(
            self.mesh.comm, lambda: (read("U", 3)[:, self._axes], read("p", 1)[:, 0] * self._has_pressure)
        )
        return {"points": self.points, "weights": self.weights, "u0": u, "p0": p}


def given_truth(given: Any, mesh: fd.MeshGeometry) -> Truth | CaseTruth:
    """Return the truth at many times if an OpenFOAM case is given, and otherwise at the first alone."""
    if isinstance(given, str | os.PathLike) and (folder := case_folder(Path(given))):
        with reading("the truth", Path(given)):
            return CaseTruth(mesh, folder)
    return given if isinstance(given, CaseTruth) else as_truth(given, mesh)


def initial_truth(given: Any, mesh: fd.MeshGeometry, start: float) -> Truth:
    """Return the true state at a result's first time."""
    truth = given_truth(given, mesh)
    if (state := truth.state_at(start) if isinstance(truth, CaseTruth) else truth) is None:
        raise InputError(f"the case has no fields at the result's first time, {start:.9g}")
    return state
