"""Seeded mixtures of flow, rig, viscosity and window, to count the results that are wrong without a word.

    python benchmarks/sweep.py [FIRST LAST]

No default was tuned on these flows. A result is quietly wrong if it is more than 15% off, has no warning, and lies
outside two deviations over most of the domain. A warning is false if the result is within 15% and it names a
contradiction or a sensor that is not there. The exit status is 1 if any result is quietly wrong.
"""

import sys

import numpy as np
from common import OUTCOME, changes, fdc, flows, instruments, mesh, outcome, row, score, table, timed

WRONG = 15
FAULTY_SENSORS = {"backwards": 2, "stuck": 1}


def mixture(seed):
    """The flow's name, its readings, and how they were made."""
    rng = np.random.default_rng(7000 + seed)
    name = f"{rng.choice(['random', 'unforced'])}{rng.integers(20, 32)}"
    rig = list(instruments.RIGS)[seed % len(instruments.RIGS)]
    factor = round(float(rng.choice([1, rng.uniform(0.98, 1.02), rng.uniform(0.88, 1.12)])), 3)
    window, every = rng.choice([0.25, 0.5, 1]), rng.choice([1, 2, 5])
    data = fdc.BoundaryData(**instruments.rig(rig, flows.clean(name)[0], seed))
    return name, changes.at_times(data, slice(0, int(window * len(data.times)), every)), rig, factor, window, every


def main(first=0, last=60):
    square, quiet, good, false = mesh("square"), 0, 0, 0
    table("seed", "flow", "rig", "viscosity given", "found", "share of the window", "every", *OUTCOME)
    for seed in range(first, last):
        name, data, rig, factor, window, every = mixture(seed)
        result, seconds = timed(square, data, viscosity=factor * data.viscosity)
        truth = flows.truth(name)
        row(
            seed,
            name,
            rig,
            factor,
            f"{result.viscosity / data.viscosity:.3f}",
            window,
            every,
            *outcome(result, seconds, truth),
        )
        if not result.converged:
            continue
        if score.velocity_error(result, truth) > WRONG:
            quiet += not result.warnings and score.coverage(result, truth)[0] < 0.5
        else:
            good += 1
            false += not result.fit["consistent"] or len(result.fit["suspect_sensors"]) > FAULTY_SENSORS.get(rig, 0)
    print(f"\n{last - first} mixtures: {quiet} quietly wrong; {good} within {WRONG}%, {false} falsely warned")
    return int(quiet > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
