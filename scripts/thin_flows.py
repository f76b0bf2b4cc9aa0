"""Make the thinned OpenFOAM flows that come with the package.

    python scripts/openfoam_flow.py cavity100 out/foam     # and so on, for each flow; this needs OpenFOAM
    python scripts/openfoam_records.py pulse out/foam      # and so on, for each long record
    python scripts/openfoam_tubes.py bend150 out/foam
    python scripts/thin_flows.py out/foam fdcarleman/examples/flows

The readings are smooth, so a cubic spline through a few of their times gives all of them back. The truth keeps
its cells at random, each with the volume of those left out.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

NAMES = (
    "cavity10",
    "cavity100",
    "cavity1000",
    "box3d10",
    "cylinder20",
    "cylinder100",
    "pulse",
    "stenosis100",
    "wake100",
    "bend150",
)
# The share of each quantity's peak that the spline may miss.
TOLERANCE = 3e-4
MOST_CELLS = 6400


def thinned(data: dict[str, np.ndarray], truth: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    times = data["times"].astype(float)
    series = np.hstack([data[name].reshape(len(times), -1) / np.abs(data[name]).max() for name in ("du_dn", "p")])
    kept = np.linspace(0, len(times) - 1, 5).astype(int)
    while (misses := np.abs(CubicSpline(times[kept], series[kept])(times) - series).max(axis=1)).max() > TOLERANCE:
        kept = np.union1d(kept, misses.argmax())
    cells = np.sort(np.random.default_rng(0).permutation(len(truth["points"]))[:MOST_CELLS])
    samples = {name: truth[name][cells] for name in ("weights", "u0", "p0")} | {"cells": truth["points"][cells]}
    samples["weights"] *= len(truth["points"]) / len(cells)
    single = samples | {name: data[name][kept] for name in ("du_dn", "p")}
    exact = {"times": times, "kept": kept, "points": data["points"], "viscosity": data["viscosity"]}
    if "times" in truth:  # a long record
        single |= {name: truth[name] for name in ("inflow", "wall_force", "probe_u", "flow_rate") if name in truth}
        single["u"], exact["true_times"] = truth["u"][:, cells], truth["times"]
        exact |= {"probe_points": truth["probe_points"]} if "probe_points" in truth else {}
    return exact | {name: values.astype(np.float32) for name, values in single.items()}


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    target.mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        arrays = thinned(*(dict(np.load(source / f"{name}{part}.npz")) for part in ("", "_truth")))
        np.savez_compressed(target / f"{name}.npz", **arrays)
        print(f"{name}: {len(arrays['kept'])} of {len(arrays['times'])} times")
