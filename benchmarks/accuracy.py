"""The accuracy tables of docs/results.md. Name some of them as arguments, or none for all."""

import warnings
from dataclasses import replace

import numpy as np
from common import TESTS, changes, errors, flows, mesh, row, run_tables, score, slashed, table

import fdcarleman as fdc
from fdcarleman.cases import paper_case


def paper_tests():
    square = mesh("square")
    paper = fdc.InverseSolver(fdc.InverseProblem(square, flows.data("test1")), method="paper")
    table("test", "paper method", "default, worst of five seeds", "projected", "force given")
    for name in TESTS:
        data = flows.data(name)
        seeds = [errors(fdc.reconstruct(square, flows.data(name, seed=seed)), name) for seed in range(5)]
        projected = fdc.reconstruct(square, data, residual="projected")
        known = fdc.reconstruct(square, data, force=paper_case(name, square).force)
        found = errors(paper.solve(data), name), np.max(seeds, axis=0), errors(projected, name), errors(known, name)
        row(name, *map(slashed, found))


def conditions():
    two = flows.data("test2")
    cases = [
        ("Test 2, 6×6 squares", 6, "test2", two),
        ("Test 2, 24×24 squares", 24, "test2", two),
        ("Test 2, shuffled, 5% dropouts, a dead sensor, uneven times", "square", "test2", changes.messy(two)),
        ("Test 2 without `dp_dn`", "square", "test2", replace(two, dp_dn=None)),
        ("Test 2, one wall unobserved", "square", "test2", changes.without_left_wall(two)),
        ("Test 2, 40 sensors", "square", "test2", changes.of_sensors(two, slice(1, None, 3))),
        ("Test 2, 8 sensors", "square", "test2", changes.of_sensors(two, slice(7, None, 15))),
        ("Test 2, 201 times", "square", "test2", changes.at_times(two, slice(None, None, 20))),
        ("Test 2, window 6", "square", "long", flows.data("long")),
        ("Test 2, window 0.03", "square", "short", flows.data("short")),
        *[
            (f"swirl, `{name}{cells}.msh`", name + cells, name, flows.data(name))
            for name in ("disk", "annulus")
            for cells in ("", "_straight")
        ],
        ("Test 2, viscosity doubled", "square", "test2", replace(two, viscosity=2.0)),
        ("Test 2, viscosity halved", "square", "test2", replace(two, viscosity=0.5)),
        ("Test 2, normal flipped", "square", "test2", changes.flipped_normal(two)),
        ("Test 2, force doubling over the window", "square", "varying", flows.data("varying")),
    ]
    table("case", "errors", "residual, degree", "misfit (allowed)", "divergence", "uncertainty", "warns")
    for label, domain, name, data in cases:
        result = fdc.reconstruct(mesh(domain), data)
        fit, chosen = result.fit, "{residual}, {degree}".format(**result.settings)
        misfit = f"{100 * fit['misfit']:.1f} ({100 * fit['misfit_allowed']:.1f})"
        shares = (f"{100 * fit[key]:.1f}" for key in ("divergence", "uncertainty"))
        warns = "yes" if result.warnings else "no"
        row(label, slashed(errors(result, name)), chosen, misfit, *shares, warns)


def other_flows():
    square = mesh("square")
    table("flow", "viscosity", "no noise", "10% noise", "25% noise", "covered", "deviation / error", "warns")
    for name in [f"random{seed}" for seed in range(6)] + ["unforced1", "unforced2"]:
        results = [fdc.reconstruct(square, flows.data(name, noise)) for noise in (0, 0.1, 0.25)]
        covered, ratio = score.coverage(results[1], flows.truth(name))
        found = (slashed(errors(result, name)) for result in results)
        warns = "yes" if any(result.warnings for result in results) else "no"
        row(name, results[0].viscosity, *found, f"{covered:.0%}", f"{ratio:.1f}", warns)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdc.ReconstructionWarning)  # the tables show them
    run_tables([paper_tests, conditions, other_flows])
