"""Ways in which real readings differ from the reference's, and ways in which they can be wrong."""

from dataclasses import replace

import numpy as np

SERIES = ("du_dn", "p", "dp_dn")


def _present(data):
    return [name for name in SERIES if getattr(data, name) is not None]


def of_sensors(data, chosen):
    series = _present(data) + ["u"] * (data.u is not None)
    return replace(data, points=data.points[chosen], **{name: getattr(data, name)[:, chosen] for name in series})


def at_times(data, chosen):
    return replace(data, times=data.times[chosen], **{name: getattr(data, name)[chosen] for name in _present(data)})


def messy(data):
    """Shuffled sensors, half the times at random, 5% dropouts and a dead sensor."""
    rng = np.random.default_rng(0)
    data = of_sensors(data, rng.permutation(len(data.points)))
    data = at_times(data, np.r_[True, rng.random(len(data.times) - 1) < 0.5])
    for name in SERIES:
        readings = getattr(data, name)
        readings[rng.random(readings.shape[:2]) < 0.05] = np.nan
        readings[:, 7] = np.nan
    return data


def without_left_wall(data):
    return of_sensors(data, data.points[:, 0] > -1 + 1e-9)


def flipped_normal(data):
    return replace(data, du_dn=-data.du_dn, dp_dn=-data.dp_dn)


def in_units(data, length, viscosity, start):
    """The same flow of unit viscosity, in a box of this half-width, with its clock starting here."""
    speed = viscosity / length
    return replace(
        data,
        times=start + data.times * length / speed,
        points=length * data.points,
        du_dn=data.du_dn * speed / length,
        p=data.p * speed**2,
        dp_dn=data.dp_dn * speed**2 / length,
        viscosity=viscosity,
    )
