"""Error against the Reynolds number, on Test 2 with its velocity scaled: docs/results.md."""

from common import OUT, OUTCOME, flows, mesh, outcome, row, score, table, timed
from matplotlib.figure import Figure

from fdcarleman.files import atomic_write

SPEEDS = (1, 10, 20, 40, 60, 100, 200, 400, 800)
MARKS = {
    "sound": ("o-", "with no warning"),
    "warned": ("Xk", "with a warning or an error"),
}


def main():
    square, outcomes = mesh("square"), {kind: [] for kind in MARKS}
    table("Reynolds number", *OUTCOME)
    for speed in SPEEDS:
        name = "test2" if speed == 1 else f"speed{speed}"
        result, seconds = timed(square, flows.data(name))
        row(speed, *outcome(result, seconds, flows.truth(name)))
        outcomes["warned" if result.warnings or not result.converged else "sound"].append(
            (speed, score.velocity_error(result, flows.truth(name)))
        )
    plot(outcomes)


def plot(outcomes):
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for kind, (style, label) in MARKS.items():
        if outcomes[kind]:
            axes.plot(*zip(*outcomes[kind], strict=True), style, label=label)
    axes.set(xlabel="Reynolds number (peak speed × half-width / viscosity)", ylabel="error of the initial velocity, %")
    axes.set(xscale="log", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.set_xticks(SPEEDS, labels=map(str, SPEEDS))
    axes.legend(loc="upper left")
    with atomic_write(OUT / "reynolds.png") as path:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
