"""Time and error on the fast and the open flows, beside another release's: docs/results.md.

    python benchmarks/fast_flows.py [--beside CHECKOUT] [--ranks N] [--from-rest] [FLOW ...]

Each solve has a process of its own, and is timed by the wall. Run nothing else meanwhile, and run it twice if the
kernels have yet to be compiled. The calls are those that earlier releases have too.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

ENVIRONMENT = dict(os.environ)  # before MPI adds the variables that would confuse a nested mpiexec
FLOWS = ("test1", "test2", "test3", "speed60", "cavity100", "cavity1000", "cylinder20", "cylinder100", "speed200")


def posed(name):
    """The mesh, the readings with 10% noise, the truth, and the keywords."""
    from common import cavity, fd, flows, mesh

    from fdcarleman import examples

    if not name.startswith(("cavity", "cylinder")):
        return mesh("square"), flows.data(name), flows.truth(name), {}
    readings, truth = examples.flow(name)
    if name.startswith("cavity"):
        return cavity(), readings.with_noise(0.1), truth, {"force": (0, 0)} if name == "cavity1000" else {}
    channel, peak = mesh("channel"), 0.015 * int(name.removeprefix("cylinder"))
    y = fd.SpatialCoordinate(channel)[1] / 0.41
    walls = {"wall_velocity": {"inflow": fd.as_vector([fd.Constant(4 * peak) * y * (1 - y), 0])}, "outflow": "outflow"}
    return channel, readings.with_noise(0.1), truth, {"force": (0, 0), **walls}


def measure(name):
    from common import score, timed

    domain, data, truth, given = posed(name)
    given |= {"initial_guess": (0, 0)} if os.environ.get("FROM_REST") else {}
    start = time.perf_counter()
    result, _ = timed(domain, data, **given)
    seconds, error = time.perf_counter() - start, score.velocity_error(result, truth)
    if domain.comm.rank == 0:
        print(seconds, error, len(result.warnings) + (not result.converged))


def run(name, checkout, ranks=1):
    """The seconds, and the cell of the table."""
    command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, __file__, "--measure", name]
    done = subprocess.run(command, env=ENVIRONMENT | {"PYTHONPATH": str(checkout)}, check=True, stdout=subprocess.PIPE)
    seconds, error, warnings = map(float, done.stdout.splitlines()[-1].split())
    return seconds, f"{error:.1f}% in {seconds:.1f} s" + ", with a warning" * bool(warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flows", nargs="*", default=FLOWS)
    parser.add_argument("--beside", type=Path, help="a checkout of another release")
    parser.add_argument("--from-rest", action="store_true", help="leave out the Carleman start")
    parser.add_argument("--ranks", type=int, default=1, help="compare this many ranks with one")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args, ours = parser.parse_args(), Path(__file__).resolve().parents[1]
    if args.measure:
        return measure(args.measure)
    ENVIRONMENT["FROM_REST"] = "1" * args.from_rest
    print("| flow | measured | beside | times as quick |\n|---|---|---|---|")
    for name in args.flows:
        seconds, cell = run(name, ours, args.ranks)
        other = run(name, args.beside or ours) if args.beside or args.ranks > 1 else None
        print(f"| {name} | {cell} |", f"{other[1]} | {other[0] / seconds:.1f} |" if other else "| |", flush=True)


if __name__ == "__main__":
    main()
