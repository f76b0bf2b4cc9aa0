"""What the scaled Carleman weight does to the error and to the contraction of plain Picard: docs/carleman.md."""

import warnings

import numpy as np
from common import TESTS, errors, flows, mesh, row, run_tables, score, slashed, table, timed

import fdcarleman as fdc

CASES = [("test2", "force-prior"), ("speed20", "force-prior"), ("test2", "paper"), ("speed20", "paper")]


def outcome(square, name, method, lam):
    """The errors, and the mean factor by which a Picard step shrinks the change, over steps two to four."""
    # The paper's method takes the projected form here, at a fifth of the cost.
    settings = {
        "method": method,
        "residual": "projected" if method == "paper" else "auto",
        "tolerance": 1e-6,
        "newton": False,
    }
    try:
        result = fdc.reconstruct(square, flows.data(name), carleman_form="scaled", carleman_lambda=lam, **settings)
    except fdc.ConvergenceError:
        return "diverges"
    changes = [record["relU"] for record in result.history if record["stage"] == "picard"][:4]
    return f"{slashed(errors(result, name))}, factor {np.power(changes[-1] / changes[0], 1 / (len(changes) - 1)):.3f}"


def strength():
    square = mesh("square")
    table("λ", *(f"{name}, {method}" for name, method in CASES))
    for lam in (0, 1, 2, 4):
        row(lam, *(outcome(square, name, method, lam) for name, method in CASES))


def candidates():
    """Other defaults for weak flows. Cells give the errors of the whole velocity and of the pressure."""
    rivals = {"default": {}, "no weight": {"carleman_lambda": 0}, '`"scaled"`, λ = 1': {"carleman_lambda": 1}}
    rivals["`newton=True`"] = {"newton": True}
    table("flow", *rivals)
    for name in (*TESTS, "random0", "random1", "random3", "unforced2", "disk"):
        domain, cells = mesh("disk" if name == "disk" else "square"), []
        for given in rivals.values():
            result, _ = timed(domain, flows.data(name), **given)
            cells.append(slashed([score.velocity_error(result, flows.truth(name)), errors(result, name)[2]]))
        row(name, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdc.ReconstructionWarning)
    run_tables([strength, candidates])
