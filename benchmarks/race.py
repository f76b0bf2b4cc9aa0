"""Error against wall time of fdc.reconstruct and of 4D-Var, on the paper's three tests and at speed 60, with 10% noise.

    python benchmarks/race.py [--budget SECONDS] [--keep-going] [--tests NAME ...] [--out DIR]

Each time runs from readings in memory to the estimate: mesh, set-up and factorisations count, while kernel
compilation and scoring do not. The peer is stopped by its true error, which a user would not know.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import common
import firedrake as fd
import fourdvar
from matplotlib.figure import Figure

import fdcarleman as fdc
from fdcarleman.carleman.cauchy import Unsupported
from fdcarleman.files import atomic_write

OURS: dict[str, dict[str, Any]] = {"default": {}, "projected": {"residual": "projected"}}
FROM_REST = "smoother from rest"
RUNNERS, FLOWS = (*OURS, FROM_REST), (*common.TESTS, "speed60")
SPEEDS = {"speed60": 60}
PEER = fourdvar.Settings()
#: The peer has stalled when this many iterations lower its cost, which is half a chi-square, by less than 1.
PATIENCE = 10
#: A peer that misses our error is timed to within this factor of its best, so that a slow creep does not count.
NEAR_BEST = 1.05

Record = dict[str, Any]


def run_ours(data: fdc.BoundaryData, truth: common.Arrays, options: dict[str, Any]) -> Record:
    start = perf_counter()
    mesh = fdc.load_mesh(common.SQUARE)
    result = fdc.reconstruct(mesh, data, **options)
    state = result.initial_velocity, result.initial_pressure
    return {"seconds": perf_counter() - start} | common.Scorer(mesh, truth)(*state)


def run_smoother_alone(data: fdc.BoundaryData, truth: common.Arrays) -> Record:
    """The smoother without Carleman-Picard before it."""
    with mock.patch("fdcarleman.inverse.solver.carleman_picard", side_effect=Unsupported("the race leaves it out")):
        return run_ours(data, truth, {})


def run_peer(
    data: fdc.BoundaryData, truth: common.Arrays, target: float, budget: float, keep_going: bool, speed: float
) -> Record:
    """The time and errors of each iterate, until the velocity's error is at most `target`, unless `keep_going`."""
    start = perf_counter()
    # The peer's prior needs the flow's size, which it is told.
    problem = fourdvar.FourDVar(
        data, replace(PEER, velocity_prior=(speed * PEER.velocity_prior[0], *PEER.velocity_prior[1:]))
    )
    history: list[Record] = []
    score, stopped = None, "stalled"
    for cost in fourdvar.lbfgs(problem):
        seconds = perf_counter() - start
        score = score or common.Scorer(problem.mesh, truth)
        history.append({"seconds": seconds, "cost": cost} | score(*problem.initial_state()))
        if history[-1]["u"] <= target and not keep_going:
            stopped = "reached our error"
            break
        if len(history) > PATIENCE and history[-1 - PATIENCE]["cost"] - cost < 1:
            break
        if seconds >= budget:
            stopped = "budget"
            break
        start = perf_counter() - seconds  # takes the scoring off the clock
    best = min(iterate["u"] for iterate in history)
    enough = target if best <= target else NEAR_BEST * best
    timed = next(n for n, iterate in enumerate(history) if iterate["u"] <= enough)
    return {
        "best": best,
        "seconds": history[timed]["seconds"],
        "iterations": timed + 1,
        "stopped": stopped,
        "improving": stopped != "stalled" and any(iterate["u"] == best for iterate in history[-PATIENCE:]),
        "history": history,
    }


def warm_up(data: fdc.BoundaryData, truth: common.Arrays) -> None:
    """Compiles or loads every kernel of both methods."""
    for options in OURS.values():
        run_ours(data, truth, options)
    run_smoother_alone(data, truth)
    next(fourdvar.lbfgs(fourdvar.FourDVar(data, replace(PEER, cells=2, slabs=3))))


def table(results: dict[str, Record]) -> str:
    headings = ["test", *RUNNERS, "4D-Var's best", "its time", "iterations", "stopped", "still improving", "ratio"]
    lines = [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"]
    for name, result in results.items():
        peer = result["peer"]
        cells = [name, *(f"{result[ours]['u']:.1f}% in {result[ours]['seconds']:.1f} s" for ours in RUNNERS)]
        cells += [f"{peer['best']:.1f}%", f"{peer['seconds']:.1f} s", str(peer["iterations"]), peer["stopped"]]
        cells += ["yes" if peer["improving"] else "no", f"{result['ratio']:.1f}"]
        lines.append(f"| {' | '.join(cells)} |")
    legend = (
        "Errors are those of the initial velocity in L². 4D-Var's time is that to our default's error, or else to "
        f"{NEAR_BEST} times its own best. The ratio is that time over our default's."
    )
    return "\n".join([*lines, "", legend])


def plot(results: dict[str, Record]) -> Figure:
    figure = Figure(figsize=(1 + 3.4 * len(results), 3.6), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for axes, (name, result) in zip(panels, results.items(), strict=True):
        history = result["peer"]["history"]
        axes.plot(*([iterate[key] for iterate in history] for key in ("seconds", "u")), ".-", ms=3, label="4D-Var")
        for ours, marker in zip(RUNNERS, "os^", strict=True):
            axes.plot(result[ours]["seconds"], result[ours]["u"], marker, label=f"fdcarleman, {ours}")
        axes.axhline(result["default"]["u"], color="C1", linestyle=":", linewidth=1)
        axes.set(
            title=name.replace("test", "Test ").replace("speed", "Test 2 at speed "),
            xlabel="wall time (s)",
            xlim=0,
            yscale="log",
            ylim=(0.5, 120),
        )
        axes.set_yticks(ticks := [1, 2, 5, 10, 20, 50, 100], labels=map(str, ticks))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("error of the initial velocity (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=1 + len(RUNNERS))
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--budget", type=float, default=240, metavar="SECONDS", help="the peer's limit on each test")
    parser.add_argument("--keep-going", action="store_true", help="run the peer on past our error, to find its best")
    parser.add_argument("--tests", nargs="+", choices=FLOWS, default=FLOWS)
    parser.add_argument("--out", type=Path, default=common.OUT, metavar="DIR", help="for race.json and race.png")
    args = parser.parse_args(argv)
    if not args.budget > 0:
        parser.error("--budget must be positive")
    if fd.COMM_WORLD.size > 1:
        parser.error("the race runs on one process")

    results: dict[str, Record] = {}
    report = {"version": 1, "machine": common.machine(), "budget": args.budget, "peer_settings": asdict(PEER)}
    warm_up(*common.reference(args.tests[0]))
    for name in args.tests:
        data, truth = common.reference(name)
        ours = {label: run_ours(data, truth, options) for label, options in OURS.items()}
        ours[FROM_REST] = run_smoother_alone(data, truth)
        peer = run_peer(data, truth, ours["default"]["u"], args.budget, args.keep_going, SPEEDS.get(name, 1))
        results[name] = ours | {"peer": peer, "ratio": peer["seconds"] / ours["default"]["seconds"]}
    print(table(results))
    with atomic_write(args.out / "race.json") as path:
        path.write_text(json.dumps(report | {"tests": results}, indent=1))
    with atomic_write(args.out / "race.png") as path:
        plot(results).savefig(path, dpi=150)


if __name__ == "__main__":
    fd.PETSc.Options()["options_left"] = False  # or PETSc reports this script's flags as misspelt options of its own
    main()
