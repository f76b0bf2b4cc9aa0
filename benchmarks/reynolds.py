"""Error against the Reynolds number, on Test 2 with its velocity scaled: docs/results.md."""

import time

import numpy as np
from common import OUT, errors, flows, mesh, row, slashed, table
from matplotlib.figure import Figure

import fdcarleman as fdc
from fdcarleman.files import atomic_write

SPEEDS = (1, 5, 10, 20, 40, 60, 80)


def main():
    square, reached, failed = mesh("square"), {}, []
    table("Reynolds number", "errors", "steps", "last stage", "warns", "CPU seconds")
    for speed in SPEEDS:
        name = "test2" if speed == 1 else f"speed{speed}"
        data = flows.data(name)
        start = time.process_time()
        try:
            result = fdc.reconstruct(square, data)
            reached[speed] = errors(result, name)
        except fdc.ConvergenceError as failure:
            result = failure.best
            failed.append(speed)
        outcome = slashed(reached[speed]) if result.converged else "`ConvergenceError`"
        warns, seconds = "yes" if result.warnings else "no", f"{time.process_time() - start:.0f}"
        row(speed, outcome, len(result.history), result.history[-1]["stage"], warns, seconds)

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(list(reached), np.array(list(reached.values())), "o-", label=["$u_{0,1}$", "$u_{0,2}$", "$p_0$"])
    axes.vlines(failed, 0, 1, transform=axes.get_xaxis_transform(), colors="0.4", ls=":", label="no convergence")
    axes.set(xlabel="Reynolds number (peak speed × half-width / viscosity)", ylabel="relative $L^2$ error, %")
    axes.set_ylim(bottom=0)
    axes.legend()
    with atomic_write(OUT / "reynolds.png") as path:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
