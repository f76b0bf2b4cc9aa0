"""What the scaled Carleman weight does to the error and to the contraction of plain Picard: docs/carleman.md."""

import warnings

import numpy as np
from common import errors, flows, mesh, row, slashed, table

import fdcarleman as fdc

CASES = [("test2", "force-prior"), ("speed20", "force-prior"), ("test2", "paper"), ("speed20", "paper")]


def outcome(square, name, method, lam):
    """The errors, and the mean factor by which a Picard step shrinks the change, over steps two to four."""
    # The paper's method takes the projected form here, at a fifth of the cost.
    settings = {"method": method, "residual": "projected" if method == "paper" else "auto", "tolerance": 1e-6}
    try:
        result = fdc.reconstruct(square, flows.data(name), carleman_form="scaled", carleman_lambda=lam, **settings)
    except fdc.ConvergenceError:
        return "diverges"
    changes = [record["relU"] for record in result.history if record["stage"] == "picard"][:4]
    return f"{slashed(errors(result, name))}, rate {np.power(changes[-1] / changes[0], 1 / (len(changes) - 1)):.3f}"


def main():
    warnings.simplefilter("ignore", fdc.ReconstructionWarning)
    square = mesh("square")
    table("λ", *(f"{name}, {method}" for name, method in CASES))
    for lam in (0, 0.5, 1, 2, 4):
        row(lam, *(outcome(square, name, method, lam) for name, method in CASES))


if __name__ == "__main__":
    main()
