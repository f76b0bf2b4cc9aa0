"""`fdcarleman demo` simulates one of the paper's tests, and recovers it on another mesh."""

from __future__ import annotations

from argparse import Namespace

import firedrake as fd
import numpy as np

from fdcarleman.cases import paper_case
from fdcarleman.cli.reconstruct import checked_start, solve_and_write
from fdcarleman.flow import simulate
from fdcarleman.mesh.packaged import packaged_mesh
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.runtime.log import log

# Along a side of the square on which the readings are simulated.
FORWARD_CELLS = 16


def run(arguments: Namespace) -> None:
    settings = checked_start(arguments)
    fine = fd.RectangleMesh(FORWARD_CELLS, FORWARD_CELLS, 1, 1, originX=-1, originY=-1)
    case = paper_case(arguments.case, fine)
    log(fine.comm, f"1. Simulating the paper's {arguments.case}, with {arguments.noise:.0%} noise on the wall readings")
    truth = simulate(
        fine,
        case.velocity,
        viscosity=case.viscosity,
        force=case.force,
        times=np.linspace(0, case.final_time, 4001),  # as many as the paper has
        noise=arguments.noise,
        seed=arguments.seed,
    )
    log(fine.comm, "2. Recovering its initial state from those readings alone, on another mesh")
    solve_and_write(arguments, InverseProblem(packaged_mesh("square"), truth.data), settings, truth)
