"""OpenFOAM's long records as a rig would give them, and the scores of a result against their truths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman import examples


@dataclass(frozen=True)
class Record:
    name: str
    mesh_name: str
    body: str
    #: The field is scored from this time on.
    scored_from: float
    #: The sensors that stay where there are only eight taps.
    taps: slice
    #: The flow rate at a peak speed of 1.
    rate: float
    is_free_stream: bool = False

    def readings(self, only_taps: bool = False, seed: int = 0) -> fdc.BoundaryData:
        """With Gaussian noise of 2% of each quantity's root mean square."""
        data, rng = examples.flow(self.name)[0], np.random.default_rng(seed)
        du_dn, p = (y + 0.02 * np.sqrt(np.mean(y**2)) * rng.normal(size=y.shape) for y in (data.du_dn, data.p))
        if only_taps:
            return fdc.BoundaryData(data.times, data.points[self.taps], p=p[:, self.taps], viscosity=data.viscosity)
        return replace(data, du_dn=du_dn, p=p)

    def conditions(self, speed=None) -> dict:
        inflow = fdc.Inflow("uniform" if self.is_free_stream else "developed", speed)
        slip = "sides" if self.is_free_stream else ()
        return {"force": (0, 0), "wall_velocity": {"inflow": inflow}, "outflow": "outflow", "slip": slip}

    def field_scores(self, result: fdc.Reconstruction) -> dict[float, tuple[float, float, float]]:
        """At each stored time: the error in percent, the share that two deviations cover, and ‖deviation‖ / ‖error‖."""
        truth = examples.flow(self.name)[1]
        x, y = truth["points"].T
        w = truth["weights"] * ((x > -1) & (np.abs(y) < 2.5) if self.is_free_stream else 1)
        evaluate, scores = fd.PointEvaluator(result.mesh, truth["points"], tolerance=0.1).evaluate, {}
        for t, true in zip(truth["times"], truth["u"], strict=True):
            if result.window[0] - 1e-9 <= t <= result.window[1] + 1e-9:
                error, deviation = evaluate(result.velocity(t)) - true, evaluate(result.velocity_std(t))
                size, wrong, spread = (np.sqrt(np.sum(w @ field**2)) for field in (true, error, deviation))
                covered = (np.abs(error) <= 2 * deviation).all(axis=1)
                scores[float(t)] = 100 * wrong / size, w @ covered / w.sum(), spread / wrong
        return scores

    def series_errors(self, result: fdc.Reconstruction) -> list[float]:
        """Of the flow rate, the drag and the lift, in percent, as root mean squares over the window."""
        data, truth = examples.flow(self.name)
        inside = (result.window[0] <= data.times) & (data.times <= result.window[1])
        times = data.times[inside]
        found = np.c_[result.flow_rate("outflow", times)[0], result.wall_force(self.body, times)[0]]
        true = np.c_[self.rate * truth["inflow"], truth["wall_force"]][inside]
        return (100 * np.linalg.norm(found - true, axis=0) / np.linalg.norm(true, axis=0)).tolist()


RECORDS = {
    record.name: record
    for record in (
        Record("pulse", "channel", "cylinder", 0, slice(48, None, 2), 0.41 * 2 / 3),
        Record("stenosis100", "stenosis", "bump", 0.8, slice(2, None, 5), 0.004 * 2 / 3),
        Record("wake100", "free_stream", "cylinder", 65, slice(None, None, 4), 12, is_free_stream=True),
    )
}
