"""Halve and double each tuned number of the inverse solver, and print how far the results move.

    python benchmarks/constants.py [PART OF A MODULE'S NAME ...]

The flows are solved at a small size. A number is tried on those whose solve reads it. Guards against rare faults, and
limits on memory, are rightly never noticed here; any other number that is not should go.
"""

import ast
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import ROOT, changes, fdc, flows, instruments, mesh, row, score, table

FOLDERS = ("inverse", "inference", "observe", "forward/implicit.py", "forward/modes.py")
FIRST_STAGE = {"residual": "projected", "degree": 3, "modes": 80, "newton": False}
NEWTON = {"degree": 4, "modes": 40}
NOTICED = 0.02


def cases():
    """By name: the readings, the true flow's name, and the settings."""
    few = changes.at_times(changes.of_sensors(flows.data("test2"), slice(None, None, 2)), slice(None, None, 8))
    fast = changes.at_times(flows.data("speed60"), slice(0, 1500, 4))
    gains = instruments.bench("gains", 0.05, flows.clean("test1")[0])
    return {
        "Test 2": (few, "test2", FIRST_STAGE),
        "speed 60, shear": (replace(fast, p=None, dp_dn=None), "speed60", NEWTON),
        "gains, taps": (changes.at_times(fdc.BoundaryData(**gains | {"du_dn": None}), slice(0, 500)), "test1", NEWTON),
    }


def tuned_numbers():
    """(module, name) for each constant that is written with a number other than zero."""
    places = (ROOT / "fdcarleman" / folder for folder in FOLDERS)
    for path in (path for place in places for path in ([place] if place.is_file() else sorted(place.rglob("*.py")))):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isupper():
                values = (part.value for part in ast.walk(node.value) if isinstance(part, ast.Constant))
                if any(type(value) in (int, float) and value for value in values):
                    yield ".".join(path.relative_to(ROOT).with_suffix("").parts), ast.unparse(node.targets[0])


def scaled(value, factor):
    """None for a record, which has no one size."""
    if isinstance(value, dict | tuple) and not hasattr(value, "_fields"):
        parts = [scaled(part, factor) for part in (value.values() if isinstance(value, dict) else value)]
        if any(part is None for part in parts):
            return None
        return dict(zip(value, parts, strict=True)) if isinstance(value, dict) else tuple(parts)
    if isinstance(value, int):
        return max(round(value * factor), 1)
    return value * factor if isinstance(value, float | np.ndarray) else None


def solve(square, data, name, settings):
    """The errors of velocity and pressure, the deviation over the first, the steps and the warnings."""
    try:
        result = fdc.reconstruct(square, data, **settings)
    except (ValueError, RuntimeError, ArithmeticError, IndexError):
        return np.full(5, np.inf)
    truth = flows.truth(name)
    ratio = score.coverage(result, truth)[1] if result.converged else np.inf
    pressure = score.errors(result.initial_velocity, result.initial_pressure, truth)[2]
    return np.array([score.velocity_error(result, truth), pressure, ratio, len(result.history), len(result.warnings)])


def names_read(run):
    """What `run` gives, and the global names in the package's functions that it calls."""
    called = set()
    sys.setprofile(lambda frame, event, _: called.add(frame.f_code) if event == "call" else None)
    try:
        value = run()
    finally:
        sys.setprofile(None)
    ours = [code for code in called if "fdcarleman" in Path(code.co_filename).parts and code.co_name != "<module>"]
    return value, {name for code in ours for name in code.co_names}


def with_value(name, value, run):
    holders = [
        module for path, module in sys.modules.items() if path.startswith("fdcarleman.") and name in vars(module)
    ]
    before = [getattr(module, name) for module in holders]
    try:
        for module in holders:
            setattr(module, name, value)
        return run()
    finally:
        for module, old in zip(holders, before, strict=True):
            setattr(module, name, old)


def main(parts):
    square, numbers = mesh(4), list(tuned_numbers())
    runs = [lambda case=case: solve(square, *case) for case in cases().values()]
    baselines = [names_read(run) for run in runs]
    print(f"{len(numbers)} tuned numbers")
    table("module", "number", "velocity, points", "pressure, points", "deviation / error", "steps", "warnings")
    for module, name in numbers:
        values = [scaled(getattr(sys.modules[module], name), factor) for factor in (0.5, 2)]
        readers = [(run, usual) for run, (usual, names) in zip(runs, baselines, strict=True) if name in names]
        if parts and not any(part in module for part in parts):
            continue
        if not readers or values[0] is None:
            row(module.removeprefix("fdcarleman."), name, "a record" if readers else "not read")
            continue
        for run, usual in readers[:2]:  # the second only if the first does not notice
            moves = np.max([np.abs(with_value(name, value, run) - usual) for value in values], axis=0)
            if not moves.max() < NOTICED:
                break
        row(module.removeprefix("fdcarleman."), name, *(f"{move:.2f}" for move in moves))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:])
