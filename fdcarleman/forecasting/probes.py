"""The probes with which a forecast is compared."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from fdcarleman.data import BoundaryData, Probes
from fdcarleman.forecasting.agreement import Comparison
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.patches import MOST_PATCHES
from fdcarleman.observe.probe_channels import probe_observations
from fdcarleman.observe.record import nearest_rows, probes_of
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screening


class ComparedProbes:
    """The forward solver reads its `points` at every step, so a large set has only a random sample among them."""

    def __init__(self, data: BoundaryData, mesh: fd.MeshGeometry) -> None:
        self._sets = [sample for one in probes_of(data) for sample in _sample(one, mesh)]
        self.points = np.concatenate([one.points for one in self._sets]) if self._sets else None
        self._mesh = mesh

    def add_to(self, comparison: Comparison, predicted: Probes | None) -> None:
        if predicted is None:
            return
        as_given = Scales(np.zeros(self._mesh.geometric_dimension), 1.0, 1.0)
        for one in probe_observations(self._sets, self._mesh, as_given, 0.0, Screening()):
            comparison.add(one, predicted, nearest_rows(predicted.times, one.times))


def _sample(probes: Probes, mesh: fd.MeshGeometry) -> list[Probes]:
    """Of those that read anything, and that the working mesh's coarser wall does not cut off."""
    located, series = Points(mesh, probes.points, reach=np.inf), (probes.u, probes.p)
    reads = [~np.isnan(y).reshape(*y.shape[:2], -1).all(axis=(0, 2)) for y in series if y is not None]
    usable = np.flatnonzero(np.any(reads, axis=0) & located.in_fluid)
    chosen = np.sort(np.random.default_rng(0).permutation(usable)[:MOST_PATCHES])
    u, p = (None if y is None else y[:, chosen] for y in series)
    directions = None if probes.directions is None else probes.directions[chosen]
    return [Probes(probes.times, probes.points[chosen], u, p, directions=directions)] if len(chosen) else []
