"""OpenFOAM's cylinders by fdc.reconstruct, by 4D-Var and by a linear estimate from a POD: docs/results.md.

All get the same readings with 10% noise, no force, and 0.85 times the true inflow. None sees the truth: 4D-Var stops
when it stalls or its budget is spent. Errors are in percent, and inflows are shares of the true one. Each time runs
from the mesh and readings in memory to the estimate, so run it twice if the kernels have yet to be compiled.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from time import process_time

import numpy as np
from common import ROOT, fd, fdc, mesh, row, score, table, timed

from fdcarleman import examples

sys.path.append(str(ROOT))

from benchmarks import fourdvar, fourdvar_open, pod  # noqa: E402
from benchmarks.channel import Channel, Estimate, Readings  # noqa: E402

#: The peak of each flow's true inflow.
PEAKS = {"cylinder20": 0.3, "cylinder100": 1.5}
#: The share of it that the methods are given.
GIVEN = 0.85
HEIGHT = 0.41
#: 4D-Var has stalled when this many iterations lower its cost, which is half a chi-square, by less than 1.
PATIENCE = 5

#: A row's method, its estimate and its time.
Rows = Iterator[tuple[str, Estimate, str]]


def run_ours(domain: fd.MeshGeometry, data: fdc.BoundaryData, peak: float, args: argparse.Namespace) -> Rows:
    inflow = {"inflow": fdc.Inflow(speed=peak)}
    result, seconds = timed(domain, data, force=(0, 0), wall_velocity=inflow, outflow="outflow")
    found = result.flow_rate("outflow", np.linspace(*result.window))[0].mean() / (2 / 3 * HEIGHT * peak)
    label = "fdcarleman" if result.converged else "fdcarleman, not converged"
    yield label, Estimate(result.initial_velocity, found), seconds


def run_fourdvar(domain: fd.MeshGeometry, data: fdc.BoundaryData, peak: float, args: argparse.Namespace) -> Rows:
    start = process_time()
    channel = Channel(domain, data.points, data.viscosity, peak, args.degree)
    readings = Readings(data, channel.interval, fourdvar_open.INSTANTS)
    background = fourdvar_open.run_up(channel, readings)
    found = Estimate(channel.field(background.velocity), background.inflow)
    yield "4D-Var's background", found, f"{process_time() - start:.0f}"
    problem, costs, stopped = fourdvar_open.OpenFourDVar(channel, readings, background), [], "stalled"
    for cost in fourdvar.lbfgs(problem):
        found, costs = problem.estimate(), [*costs, cost]
        if len(costs) > PATIENCE and costs[-1 - PATIENCE] - cost < 1:
            break
        if process_time() - start >= args.budget:
            stopped = "out of time"
            break
    yield f"4D-Var, {stopped} at iteration {len(costs)}", found, f"{process_time() - start:.0f}"


def run_pod(domain: fd.MeshGeometry, data: fdc.BoundaryData, peak: float, args: argparse.Namespace) -> Rows:
    start = process_time()
    channel = Channel(domain, data.points, data.viscosity, peak, args.degree)
    snapshots = pod.simulate(channel, pod.INSTANTS)
    simulated = process_time()
    found = pod.estimate(channel, snapshots, Readings(data, channel.interval, pod.INSTANTS))
    end = process_time()
    yield "POD", found, f"{end - start:.0f}, the estimate alone {end - simulated:.2f}"


METHODS = {"fdcarleman": run_ours, "4dvar": run_fourdvar, "pod": run_pod}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--flows", nargs="+", choices=PEAKS, default=list(PEAKS))
    parser.add_argument("--budget", type=float, default=60, metavar="SECONDS", help="4D-Var's CPU time on each flow")
    parser.add_argument("--degree", type=int, choices=range(2, 7), default=3, help="that of the peers' velocity")
    args = parser.parse_args()
    if not args.budget > 0:
        parser.error("--budget must be positive")
    if fd.COMM_WORLD.size > 1:
        parser.error("the peers run on one process")

    table("flow", "method", "velocity error", "inflow found", "CPU s")
    for name in args.flows:
        clean, truth = examples.flow(name)
        for method in args.methods:
            # Scoring waits for the last row, so that it is off the clock.
            rows = list(METHODS[method](mesh("channel"), clean.with_noise(0.1), GIVEN * PEAKS[name], args))
            for label, found, seconds in rows:
                row(name, label, f"{score.velocity_error(found, truth):.1f}", f"{GIVEN * found.inflow:.3f}", seconds)


if __name__ == "__main__":
    main()
