"""Seeded mixtures of flow, rig and mistake, to count the results that are wrong without a word: docs/results.md.

    python benchmarks/sweep.py [FIRST LAST [closed|open]]

Each seed gives one flow in a closed tank and one through a channel. No default was tuned on them. A result is quietly
wrong if it is more than 10% off, has no warning, and lies outside two deviations over a third of the domain. A warning
is false if the inputs were sound, the result is within 10%, and it names a contradiction or a sensor that is not there.
The exit status is 1 if any result is quietly wrong.
"""

import sys
from collections import Counter

import numpy as np
from common import OUTCOME, changes, fdc, flows, instruments, mesh, outcome, row, score, table, timed
from open_flows import SOUND, Draw, sampled

WRONG = 10
FAULTY_SENSORS = {"backwards": 2, "stuck": 1}


def closed(seed):
    """The description, the mesh, the readings, the keywords, the truth, and the faulty sensors; None for a mistake."""
    rng = np.random.default_rng(7000 + seed)
    name = f"{rng.choice(['random', 'unforced'])}{rng.integers(20, 32)}"
    rig = list(instruments.RIGS)[seed % len(instruments.RIGS)]
    factor = round(float(rng.choice([1, rng.uniform(0.98, 1.02), rng.uniform(0.88, 1.12)])), 3)
    window, every = rng.choice([0.25, 0.5, 1]), rng.choice([1, 2, 5])
    data = fdc.BoundaryData(**instruments.rig(rig, flows.clean(name)[0], seed))
    data = changes.at_times(data, slice(0, int(window * len(data.times)), every))
    text = f"{name}, {rig}, viscosity × {factor}, {len(data.times)} times in {window:.0%} of the window"
    given = {"viscosity": factor * data.viscosity}
    return text, mesh("square"), data, given, flows.truth(name), FAULTY_SENSORS.get(rig, 0)


def through(seed):
    draw = Draw.of(seed)
    data, given, true = draw.posed()
    kind = f"{'pulsing' if draw.pulse[0] else 'steady'} at {draw.reynolds:.0f}"
    text = f"{kind}, {draw.stations} stations, force {'given' if draw.force else 'unknown'}, {draw.inputs}"
    return text, draw.mesh(3), data, given, sampled(true), 0 if draw.inputs in SOUND else None


def verdict(result, truth, faulty):
    if result is None or not result.converged:
        return "refused" if faulty is None else "sound but refused"
    if score.velocity_error(result, truth) > WRONG:
        if result.warnings:
            return "wrong, with a warning"
        return "quietly wrong" if score.coverage(result, truth)[0] < 2 / 3 else "wrong, within its deviations"
    is_blamed = faulty is not None and (not result.fit["consistent"] or len(result.fit["suspect_sensors"]) > faulty)
    return "falsely warned" if is_blamed else "right"


def tried(kind, seed):
    """The cells of the draw's row, of which the last is the verdict."""
    text, domain, data, given, truth, faulty = {"closed": closed, "open": through}[kind](seed)
    try:
        result, seconds = timed(domain, data, **given)
    except fdc.InputError:
        result = None
    return text, *(outcome(result, seconds, truth) if result else [""] * len(OUTCOME)), verdict(result, truth, faulty)


def main(first=200, last=250, *kinds):
    counts = Counter()
    table("seed", "draw", *OUTCOME, "verdict")
    for kind in kinds or ("closed", "open"):
        for seed in range(int(first), int(last)):
            row(seed, *(cells := tried(kind, seed)))
            counts[kind, cells[-1]] += 1
    table("flow", "verdict", "draws")
    for key, count in sorted(counts.items()):
        row(*key, count)
    return int(any(found == "quietly wrong" for _, found in counts))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
