"""How far a stronger wall weight reaches at N = 35, on Test 2 with 10% noise: docs/results.md."""

import numpy as np
from common import flows, mesh, row, score, table, timed

STRENGTHS = (0, 1, 4, 8)
# A small size, at which the table takes under three minutes.
SMALL = {"residual": "projected", "degree": 4, "newton": False, "carleman_form": "wall"}
# By name: the peak speeds, and the settings at a strength λ. The last two rebalance J against the weight.
METHODS = {
    "the smoother's start": ((1, 20, 40), lambda _: {}),
    "paper": ((10, 20), lambda _: {"method": "paper"}),
    "paper, `data_weight=1000`": ((10,), lambda _: {"method": "paper", "data_weight": 1000}),
    "paper, ε times exp(−2λ)": ((20,), lambda lam: {"method": "paper", "epsilon": 1e-8 * np.exp(-2 * lam)}),
}


def velocity_error(square, name, settings):
    """In percent, with a star if the result has a warning."""
    result, _ = timed(square, flows.data(name), **SMALL, **settings)
    if not result.converged:
        return "fails"
    return f"{score.velocity_error(result, flows.truth(name)):.1f}" + "\\*" * bool(result.warnings)


def main():
    square = mesh(6)
    table("method", "speed", *(f"λ = {lam}" for lam in STRENGTHS))
    for method, (speeds, settings) in METHODS.items():
        for speed in speeds:
            name = "test2" if speed == 1 else f"speed{speed}"
            cells = (velocity_error(square, name, settings(lam) | {"carleman_lambda": lam}) for lam in STRENGTHS)
            row(method, speed, *cells)


if __name__ == "__main__":
    main()
