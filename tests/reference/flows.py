"""Named reference flows for the tests and the benchmarks. Each is computed once, and kept under out/.

test1, test2, test3   the paper's
speed20, speed60, ... Test 2 with that peak speed
random0, random1, ... two or three vortices and a divergence-free force, with a viscosity from 0.1 to 3
unforced0, ...        the same without the force
varying               Test 2 with a force that varies in time
long, short           Test 2 on windows of 6 and 0.03
disk, annulus         the exact swirl
"""

import functools
import hashlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import spectral_flow
import swirl_flow
from spectral_flow import CASES, Case, scaled, vortices

from fdcarleman import BoundaryData
from fdcarleman.files import atomic_write

HERE = Path(__file__).resolve().parent
CACHE = HERE.parent.parent / "out" / "reference"


def random_case(seed, forced):
    rng = np.random.default_rng(1000 + seed)
    terms = [
        (rng.choice([-1, 1]) * rng.uniform(0.6, 1), *rng.uniform(-0.45, 0.45, 2), rng.uniform(0.1, 0.2))
        for _ in range(rng.integers(2, 4))
    ]
    viscosity = (1.0, 0.1, 3.0, 0.3)[seed % 4]
    force = vortices((1, *rng.uniform(-0.3, 0.3, 2), rng.uniform(0.1, 0.25)))
    strength = forced * viscosity * rng.uniform(0.3, 1)
    return Case(scaled(vortices(*terms)), scaled(force, strength), viscosity, rng.uniform(0.3, 0.6) / viscosity)


def square_case(name):
    kind, number = re.fullmatch(r"([a-z]+)(\d*)", name).groups()
    two = CASES["test2"]
    return {
        "test": lambda: CASES[name],
        "speed": lambda: replace(two, velocity=scaled(two.velocity, int(number))),
        "random": lambda: random_case(int(number), forced=True),
        "unforced": lambda: random_case(int(number), forced=False),
        "varying": lambda: replace(two, force_in_time=lambda t: 1 + t / two.final_time),
        "long": lambda: replace(two, final_time=6.0),
        "short": lambda: replace(two, final_time=0.03),
    }[kind]()


def compute(name):
    if name in ("disk", "annulus"):
        flow = swirl_flow.Swirl([0.7, 0.5], inner=0.3 * (name == "annulus"))
        return flow.measure(), flow.truth()
    if name.startswith("speed") and (speed := int(name[5:])) > 200:
        between = speed // 100  # its explicit convection needs shorter steps than are read
        square = spectral_flow.Square(44 if speed <= 400 else 52)
        readings, truth = spectral_flow.simulate(square_case(name), square, steps=4000 * between)
        return readings | {key: readings[key][::between] for key in ("times", "du_dn", "p", "dp_dn")}, truth
    modes = 44 if name in CASES else 36 if name.startswith("speed") else 28
    return spectral_flow.simulate(square_case(name), spectral_flow.Square(modes))


@functools.cache
def clean(name):
    """The readings without noise, and the truth, as dictionaries of arrays."""
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(HERE.glob("*flow*.py")))).hexdigest()[:8]
    paths = [CACHE / f"{name}_{part}_{source}.npz" for part in ("readings", "truth")]
    if not all(path.exists() for path in paths):
        for path, arrays in zip(paths, compute(name), strict=True):
            with atomic_write(path) as temporary:
                np.savez(temporary, **arrays)
    readings, truth = (dict(np.load(path)) for path in paths)
    return readings | {"viscosity": float(readings["viscosity"])}, truth


def data(name, noise=0.1, seed=0):
    return BoundaryData(**spectral_flow.with_noise(clean(name)[0], noise, seed))


def truth(name):
    return clean(name)[1]
