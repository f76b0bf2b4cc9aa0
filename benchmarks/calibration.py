"""Whether the deviations hold, on rigs that are drawn afresh: docs/results.md.

    python benchmarks/calibration.py [FIRST LAST [FAMILY ...]]

Each seed gives one rig of each family in tests/reference/drawn_rigs.py. The defaults were chosen on the seeds below
400. The table has the share of the values that lie within two deviations, and the root mean square of the deviations
over that of the errors, both relative to each rig's own flow. The figure goes to out/benchmark/calibration.png.
"""

import sys

import numpy as np
from common import OUT, fd, row, table, timed
from drawn_rigs import FAMILIES, OUTLET, drawn
from matplotlib.figure import Figure

QUANTITIES = ("velocity", "flow rate", "force")


def scored(result, rig):
    """Return, by quantity, the errors and their deviations, as shares of the true values' root mean square."""
    at, times = fd.PointEvaluator(rig.mesh, rig.points).evaluate, rig.times[: len(rig.truth["velocity"])]
    found = {
        "velocity": [[at(field(t)) for t in times] for field in (result.velocity, result.velocity_std)],
        "flow rate": result.flow_rate(OUTLET, rig.times),
        "force": [part[:, : rig.truth["force"].shape[1]] for part in result.wall_force(rig.wall, rig.times)],
    }
    scores = {}
    for name, true in rig.truth.items():
        values, deviations = np.reshape(found[name], (2, *true.shape))
        pair = np.array([np.abs(values - true), deviations])
        # A velocity counts as one value, since its component across a straight channel has no error to speak of.
        pair = np.linalg.norm(pair, axis=-1) if name == "velocity" else pair
        scores[name] = pair.reshape(2, -1) / np.sqrt(np.sum(true**2) / pair[0].size)
    return scores


def summary(pairs):
    """Return the share within two deviations, the error, and the deviation over the error. Each rig counts alike."""
    errors, deviations = np.sqrt(np.mean([np.mean(pair**2, axis=1) for pair in pairs], axis=0))
    return np.mean([np.mean(error <= 2 * deviation) for error, deviation in pairs]), errors, deviations / errors


def cell(pairs):
    return "{:.0%} of {:.1%}, × {:.1f}".format(*summary(pairs)) if pairs else ""


def tried(family, seed):
    """Return the rig's scores, and its warnings."""
    rig = drawn(family, seed)
    result, seconds = timed(rig.mesh, rig.data, **rig.given)
    scores, warnings = (scored(result, rig), result.warnings) if result.converged else ({}, ["no convergence"])
    cells = (cell([scores[name]] if name in scores else []) for name in QUANTITIES)
    row(family, seed, rig.text, *cells, seconds, "; ".join(text[:120] for text in warnings))
    return scores, warnings


def blames(warnings):
    """Tell whether a rig is told of a fault, and not only that its readings leave much of the flow open."""
    return any(not text.startswith("the readings leave") for text in warnings)


def draw(trials):
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3, sharex=True, sharey=True), QUANTITIES, strict=True):
        line = np.array([0.1, 500])
        axes.fill_between(line, line / 2, 2 * line, color="0.92", label="within a factor of 2")
        for k, (family, found) in enumerate(trials.items()):
            sizes = [100 * np.sqrt(np.mean(scores[name] ** 2, axis=1)) for scores, _ in found if name in scores]
            axes.loglog(*np.reshape(sizes, (-1, 2)).T[::-1], ".", color=f"C{k}", label=family)
        axes.set(title=name, xlabel="deviation, %", xlim=line, ylim=line)
    figure.axes[0].set_ylabel("error, %")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "calibration.png", dpi=100)


def main(first=400, last=440, *families):
    table("family", "seed", "rig", *QUANTITIES, "CPU s", "warnings")
    seeds = range(int(first), int(last))
    trials = {family: [tried(family, seed) for seed in seeds] for family in families or FAMILIES}
    table("family", *QUANTITIES, "blamed", "left open")
    for family, found in trials.items():
        cells = (cell([scores[name] for scores, _ in found if name in scores]) for name in QUANTITIES)
        blamed, warned = (sum(test(warnings) for _, warnings in found) for test in (blames, bool))
        row(family, *cells, *(f"{count} of {len(found)}" for count in (blamed, warned - blamed)))
    draw(trials)


if __name__ == "__main__":
    main(*sys.argv[1:])
