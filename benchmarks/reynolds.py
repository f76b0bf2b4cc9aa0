"""Error against the Reynolds number, on Test 2 with its velocity scaled: docs/newton.md."""

from common import OUT, OUTCOME, flows, mesh, outcome, row, score, table, timed
from matplotlib.figure import Figure

from fdcarleman.files import atomic_write

SPEEDS = (1, 10, 20, 40, 60, 100, 200, 400)
MARKS = {"picard": ("o", "Carleman–Picard alone"), "newton": ("s", "finished by Newton")}


def main():
    square, reached, refused = mesh("square"), {stage: [] for stage in MARKS}, []
    table("Reynolds number", *OUTCOME)
    for speed in SPEEDS:
        name = "test2" if speed == 1 else f"speed{speed}"
        result, seconds = timed(square, flows.data(name))
        row(speed, *outcome(result, seconds, flows.truth(name)))
        if result.warnings or not result.converged:
            refused.append(speed)
        else:
            stage = "newton" if result.history[-1]["stage"] == "newton" else "picard"
            reached[stage].append((speed, score.velocity_error(result, flows.truth(name))))
    plot(reached, refused)


def plot(reached, refused):
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for stage, (marker, label) in MARKS.items():
        axes.plot(*zip(*reached[stage], strict=True), marker=marker, label=label)
    if refused:
        axes.vlines(
            refused, 0, 1, transform=axes.get_xaxis_transform(), colors="0.4", ls=":", label="a warning or an error"
        )
    axes.set(xlabel="Reynolds number (peak speed × half-width / viscosity)", ylabel="error of the initial velocity, %")
    axes.set(xscale="log", ylim=0)
    axes.set_xticks(SPEEDS, labels=map(str, SPEEDS))
    axes.legend()
    with atomic_write(OUT / "reynolds.png") as path:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
