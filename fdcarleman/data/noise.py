"""Noise for simulated readings."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.schema import Fields, single_number
from fdcarleman.errors import InputError


def noisy(readings: Fields, directions: np.ndarray | None, level: float, seed: int) -> Fields:
    """Those that are not None, with each value times its own factor, uniform in 1 ± `level`."""
    level = single_number("the noise level", level)
    if not 0 <= level <= 1:
        raise InputError(f"the noise level must be a fraction from 0 to 1 (0.1 is 10%), but is {level:g}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a non-negative integer, but is {seed!r}")
    generator = np.random.default_rng(seed)
    found: Fields = {}
    for name, values in readings.items():
        if values is not None:
            factors = generator.uniform(1 - level, 1 + level, values.shape)
            if values.ndim == 3 and directions is not None:  # such a probe gives one number
                factors = np.where(np.isnan(directions), factors, factors[..., :1])
            found[name] = values * factors
    return found
