"""Wall time and memory of Test 2, each case in a process of its own with warm kernels: docs/performance.md.

Name some of the cases as arguments, or none for all. Run nothing else meanwhile.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np

ENVIRONMENT = dict(os.environ)  # before MPI adds the variables that would confuse a nested mpiexec
OWN_MESH = {"working_mesh": False}
LOW_DEGREE = {"residual": "projected", "degree": 2}
ITERATIVE = {"velocity_mat_type": "matfree"}
MULTIGRID = ITERATIVE | {"helmholtz_pc_type": "gamg"}
# Mesh, ranks, settings.
CASES = {
    "default": ("square", 1, {}),
    "projected": ("square", 1, {"residual": "projected"}),
    "paper": ("square", 1, {"method": "paper"}),
    "64": (64, 1, LOW_DEGREE),
    "64-iterative": (64, 1, LOW_DEGREE | {"solver_parameters": ITERATIVE}),
    "32-iterative": (32, 1, LOW_DEGREE | {"solver_parameters": ITERATIVE, "time_vectors": 8}),
    "32-multigrid": (32, 1, LOW_DEGREE | {"solver_parameters": MULTIGRID, "time_vectors": 8}),
    "24": (24, 1, OWN_MESH),
    "24-two-ranks": (24, 2, OWN_MESH),
    "24-out-of-core": (24, 1, OWN_MESH | {"solver_parameters": {"velocity_mat_mumps_icntl_22": 1}}),
}
# The earlier case whose initial velocity each of these should repeat.
REPEATS = {"64-iterative": "64", "32-multigrid": "32-iterative", "24-two-ranks": "24", "24-out-of-core": "24"}
STAGES = ("forms", "stokes_modes", "velocity_assemble", "velocity_factorise", "modes", "picard_step")


def measure(case):
    from common import errors, fd, fdc, flows, mesh, peak_gigabytes

    domain, _, settings = CASES[case]
    domain, first, further = mesh(domain), flows.data("test2"), flows.data("test2", seed=1)
    fd.PETSc.Log.begin()
    start = time.perf_counter()
    solver = fdc.InverseSolver(fdc.InverseProblem(domain, first), **settings)
    result = solver.solve()
    middle, velocity = time.perf_counter(), result.initial_velocity
    stages = {stage: fd.PETSc.Log.Event(f"fdc_{stage}").getPerfInfo()["time"] for stage in STAGES}
    solver.solve(further)
    figures = {
        "first": middle - start,
        "further": time.perf_counter() - middle,
        "memory": domain.comm.allreduce(peak_gigabytes()),
        "estimate": result.settings["memory_estimate_gb"],
        "errors": errors(result, "test2"),
        "iterations": result.settings.get("velocity_iterations"),
        "stages": stages,
        "velocity": fd.PointEvaluator(domain, flows.truth("test2")["points"]).evaluate(velocity).tolist(),
    }
    if domain.comm.rank == 0:
        print(json.dumps(figures))


def warm(case):
    """Compile this case's kernels with a solve that costs little."""
    from common import fdc, flows, mesh

    domain, _, settings = CASES[case]
    cheap = {"time_vectors": 2, "max_iterations": 1} | ({} if "method" in settings else {"modes": 1})
    fdc.reconstruct(mesh(domain), flows.data("test2"), **settings | cheap)


def run(action, case):
    launcher = ["mpiexec", "-n", str(CASES[case][1])] if CASES[case][1] > 1 else []
    command = [*launcher, sys.executable, __file__, action, case]
    return subprocess.run(command, env=ENVIRONMENT, check=True, capture_output=True, text=True).stdout


def main(cases):
    headings = ["case", "process, s", "first, s", "further, s", "peak GB", "estimate GB", "errors", "differs by"]
    headings += ["iterations", *STAGES]
    print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    velocities = {}
    for case in cases or CASES:
        run("warm", case)
        start = time.perf_counter()
        figures = json.loads(run("measure", case).splitlines()[-1])
        cells = [case, f"{time.perf_counter() - start:.1f}"]
        cells += [f"{figures[name]:.2f}" for name in ("first", "further", "memory", "estimate")]
        cells.append(" / ".join(f"{error:.1f}" for error in figures["errors"]))
        velocities[case], other = np.array(figures["velocity"]), velocities.get(REPEATS.get(case))
        cells.append("" if other is None else f"{np.linalg.norm(velocities[case] - other) / np.linalg.norm(other):.0e}")
        cells.append(", ".join(map(str, figures["iterations"] or [])))
        cells += [f"{seconds:.1f}" for seconds in figures["stages"].values()]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    actions = {"measure": measure, "warm": warm}
    if len(sys.argv) == 3 and sys.argv[1] in actions:
        actions[sys.argv[1]](sys.argv[2])
    else:
        main(sys.argv[1:])
