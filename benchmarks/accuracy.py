"""The accuracy tables of docs/results.md. Name some of them as arguments, or none for all."""

import warnings
from dataclasses import replace

import numpy as np
from common import OUTCOME, TESTS, changes, errors, flows, mesh, outcome, row, run_tables, slashed, table, timed

import fdcarleman as fdc
from fdcarleman.cases import paper_case


def paper_tests():
    square = mesh("square")
    paper = fdc.InverseSolver(fdc.InverseProblem(square, flows.data("test1")), method="paper")
    table("test", "paper method", "default, worst of five seeds", "force given")
    for name in TESTS:
        data = flows.data(name)
        seeds = [errors(fdc.reconstruct(square, flows.data(name, seed=seed)), name) for seed in range(5)]
        known = fdc.reconstruct(square, data, force=paper_case(name, square).force)
        found = errors(paper.solve(data), name), np.max(seeds, axis=0), errors(known, name)
        row(name, *map(slashed, found))


def conditions():
    two = flows.data("test2")
    cases = [
        ("Test 2, shuffled, with dropouts and a dead sensor", "square", "test2", changes.messy(two)),
        ("Test 2 without `dp_dn`", "square", "test2", replace(two, dp_dn=None)),
        ("Test 2, one wall unobserved", "square", "test2", changes.without_left_wall(two)),
        ("swirl in a disk", "disk", "disk", flows.data("disk")),
        ("swirl in an annulus", "annulus", "annulus", flows.data("annulus")),
        ("the same on straight cells", "annulus_straight", "annulus", flows.data("annulus")),
        ("Test 2, viscosity doubled", "square", "test2", replace(two, viscosity=2.0)),
        ("Test 2, force doubling in time", "square", "varying", flows.data("varying")),
    ]
    table("case", "errors", "warns")
    for label, domain, name, data in cases:
        result = fdc.reconstruct(mesh(domain), data)
        row(label, slashed(errors(result, name)), "yes" if result.warnings else "no")


def other_flows():
    square = mesh("square")
    table("flow", *OUTCOME)
    for name in ("random1", "unforced1", "random2", "random4", "random5"):
        row(name, *outcome(*timed(square, flows.data(name)), flows.truth(name)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdc.ReconstructionWarning)  # the tables show them
    run_tables([paper_tests, conditions, other_flows])
