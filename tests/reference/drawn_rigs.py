"""Rigs that a seed draws whole: the flow, the sensors and their errors. The calibration study scores them.

The straight channels and pipes have Womersley's exact solution. The tanks come from the spectral solver, and the
narrowed channels from a forward run on a mesh three times as fine, with an inlet that is not quite developed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import spectral_flow
from scipy.signal import lfilter
from scipy.special import jve

import fdcarleman as fdc

FAMILIES = ("steady", "pulsing", "reversing", "narrowed", "tank")
INLET, OUTLET, BOTTOM, TOP = 1, 2, 3, 4


@dataclass
class Rig:
    """`truth` has the velocity at the `points`, the flow rate and the force on the tag `wall`, at the `times`."""

    text: str
    mesh: fd.MeshGeometry
    data: fdc.BoundaryData
    given: dict
    times: np.ndarray
    points: np.ndarray
    wall: int
    truth: dict


def drawn(family: str, seed: int) -> Rig:
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    makers: dict[str, Callable] = {"narrowed": _narrowed, "tank": _tank}
    return makers[family](rng) if family in makers else _straight(rng, family)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _spoilt(rng, times, points, viscosity, du_dn, p):
    """Return the readings of a sound rig, the settings that its owner states, and a description."""
    gain, offset, noise = rng.uniform(0, 0.03), rng.uniform(0, 0.02), _log_uniform(rng, 0.005, 0.05)
    is_record = times is not None
    lag = is_record and rng.random() < 0.2 and rng.uniform(2, 6) * (times[1] - times[0])
    series = {}
    for name, y in {"du_dn": du_dn, "p": p}.items():
        if y is None:
            continue
        peak = np.sqrt(
            np.mean((y - (name == "p") * y.mean(axis=1, keepdims=True)).reshape(len(y), -1) ** 2, axis=1)
        ).max()
        if lag:  # exact for readings that are linear between samples
            kept = np.exp(-(times[1] - times[0]) / lag)
            mean = (1 - kept) * lag / (times[1] - times[0])
            y = y[0] + lfilter([1 - mean, mean - kept], [1, -kept], y - y[0], axis=0)
        y = y * rng.normal(1, gain, y.shape[1:]) + peak * rng.normal(0, offset, y.shape[1:])
        y = y + peak * rng.normal(0, noise, y.shape)
        series[name] = y if is_record else y[0]
    stated = {"gain_error": gain, "offset_error": offset} if rng.random() < 0.5 else {}
    data = fdc.BoundaryData(times, points, viscosity=viscosity * np.exp(rng.normal(0, 0.05)), lag=lag or None, **series)
    text = f"{len(points)} {'taps' if du_dn is None else 'stations'}, gains {gain:.1%}, offsets {offset:.1%}"
    text += " stated" * bool(stated) + f", noise {noise:.1%}, viscosity × {data.viscosity / viscosity:.3f}"
    return data, stated, text + ", lag" * bool(lag)


def womersley(y, frequency, viscosity, is_pipe):
    """Return the velocity, its slope and the flow rate under the pressure drop exp(iωt) for unit length and height."""
    if not frequency:
        if is_pipe:
            return (1 - y**2) / (4 * viscosity), -y / (2 * viscosity), np.pi / (8 * viscosity)
        return y * (1 - y) / (2 * viscosity), (1 - 2 * y) / (2 * viscosity), 1 / (12 * viscosity)
    k = np.sqrt(1j * frequency / viscosity)
    if is_pipe:

        def bessel(order, r):
            return jve(order, 1j * k * r) / jve(0, 1j * k) * np.exp(k.real * (r - 1))

        parts = 1 - bessel(0, y), 1j * k * bessel(1, y), np.pi * (1 - 2 * bessel(1, 1) / (1j * k))
    else:
        middle = np.cosh(k / 2)
        parts = 1 - np.cosh(k * (y - 0.5)) / middle, -k * np.sinh(k * (y - 0.5)) / middle, 1 - np.tanh(k / 2) / (k / 2)
    return tuple(part / (1j * frequency) for part in parts)


def _straight(rng, family):
    is_pipe, length, viscosity = rng.random() < 0.4, int(rng.integers(4, 9)), 1 / _log_uniform(rng, 5, 100)
    end, count = _log_uniform(rng, 2, 12), round(_log_uniform(rng, 3, 120))
    mean = womersley(0.0, 0, viscosity, is_pipe)[2] / (np.pi / 2 if is_pipe else 2 / 3)  # for a peak speed of 1
    # Each harmonic has a frequency, and the flow rate that it adds as a share of the mean.
    frequency, swing = 2 * np.pi / end * _log_uniform(rng, 0.5, 3), {"pulsing": (0.1, 0.8), "reversing": (1.2, 2)}
    harmonics = {0.0: 1.0}
    if family in swing:
        sizes = rng.uniform(*swing[family]) * np.array([1, rng.uniform(0, 0.3)]) * np.exp(2j * np.pi * rng.random(2))
        harmonics |= {frequency: sizes[0], 2 * frequency: sizes[1]}

    def exact(t, y):
        """Return the pressure's drop, the velocity, its slope and the flow rate."""
        found = [0, 0, 0, 0]
        for omega, size in harmonics.items():
            *profiles, rate = womersley(y, omega, viscosity, is_pipe)
            drop = size * womersley(0.0, 0, viscosity, is_pipe)[2] / mean / rate * np.exp(1j * omega * t)[:, None]
            found = [old + (drop * new).real for old, new in zip(found, (1, *profiles, rate), strict=True)]
        return found

    x = length * (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count
    y = np.ones(count) if is_pipe else np.arange(count) % 2.0
    is_mean = family == "steady" and rng.random() < 0.5
    times = np.linspace(0, end, 1 if is_mean else rng.integers(100, 400))
    drop, _, slope, _ = exact(times, y)
    shear = np.dstack([slope * (2 * y - 1), 0 * slope]) if rng.random() < 0.3 else None
    data, stated, text = _spoilt(rng, None if is_mean else times, np.c_[x, y], viscosity, shear, drop * (length - x))
    given = {"wall_velocity": {INLET: fdc.Inflow()}, "outflow": OUTLET} | ({"axis": BOTTOM} if is_pipe else {})
    scored, points = np.unique(np.linspace(0, times[-1], 5)), rng.uniform((0, 0), (length, 1), (200, 2))
    drop, u, _, rate = exact(scored, points[:, 1])
    drag = -viscosity * exact(scored, np.ones(1))[2] * length * (2 * np.pi if is_pipe else 1)
    force = drag if is_pipe else np.c_[drag, drop * length**2 / 2]
    truth = {"velocity": np.dstack([u, 0 * u]), "flow rate": rate[:, 0], "force": force}
    span = "means" if is_mean else f"{end * viscosity:.2f} H²/ν"
    text = f"{'pipe' if is_pipe else 'channel'} at {1 / viscosity:.0f}, {span}, {text}"
    return Rig(text, fd.RectangleMesh(2 * length, 3, length, 1), data, given | stated, scored, points, TOP, truth)


def _narrowed(rng):
    bump, viscosity, count = rng.uniform(0.2, 0.5), 1 / _log_uniform(rng, 10, 60), round(_log_uniform(rng, 4, 60))

    def floor(x):
        return bump * np.clip(1 - abs(x - 1.5) / 0.5, 0, 1)

    def channel(*cells):
        mesh = fd.RectangleMesh(*cells, 4, 1)
        x = mesh.coordinates.dat.data
        x[:, 1] += (1 - x[:, 1]) * floor(x[:, 0])
        return mesh

    fine, s, (skew, flat) = channel(24, 6), np.linspace(-1, 1, 201), rng.normal(0, 0.25, 2)

    def shape(s):
        return (1 - s**2) * (1 + skew * s + 2 * flat * s**2)

    swing, period, clock = rng.choice([0, rng.uniform(0.2, 0.6)]), rng.uniform(2, 6), np.linspace(0, 10, 501)
    speed = 1 + swing * np.sin(2 * np.pi * (clock / period + rng.random()))
    inflow = fdc.Inflow(shape(2 * fd.SpatialCoordinate(fine)[1] - 1) * fd.Constant(1 / shape(s).max()), (clock, speed))
    x = 4 * (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count
    taps = np.c_[x, np.where(np.arange(count) % 2, 1, floor(x))]
    along = np.c_[4 * (np.arange(80) + 0.5) / 80, np.ones(80)]
    points = rng.uniform((0, 0), (4, 1), (200, 2))
    points[:, 1] += (1 - points[:, 1]) * floor(points[:, 0])
    walls = {"wall_velocity": {INLET: inflow}, "outflow": OUTLET}
    run = fdc.simulate(
        fine, (0, 0), viscosity=viscosity, degree=3, times=clock, sensors=np.r_[taps, along], probes=points, **walls
    )
    data, stated, text = _spoilt(rng, clock[300:], taps, viscosity, None, run.data.p[300:, :count])
    rows = np.arange(300, 501, 50)
    force = 4 * np.c_[-viscosity * run.data.du_dn[rows, count:, 0].mean(axis=1), run.data.p[rows, count:].mean(axis=1)]
    rate = speed[rows] * np.trapezoid(shape(s), s) / 2 / shape(s).max()
    truth = {"velocity": run.probes.u[rows], "flow rate": rate, "force": force}
    given = {"wall_velocity": {INLET: fdc.Inflow()}, "outflow": OUTLET} | stated
    text = f"at {1 / viscosity:.0f}, swing {swing:.1f}, skew {skew:.2f}, flat {flat:.2f}, {text}"
    return Rig(text, channel(8, 3), data, given, clock[rows], points, TOP, truth)


def _tank(rng):
    vortices = [
        (rng.choice([-1, 1]) * rng.uniform(0.6, 1), *rng.uniform(-0.45, 0.45, 2), rng.uniform(0.1, 0.2))
        for _ in range(rng.integers(2, 4))
    ]
    speed, is_forced, count = _log_uniform(rng, 1, 20), rng.random() < 0.5, round(_log_uniform(rng, 8, 120))
    stirrer = spectral_flow.vortices((1, *rng.uniform(-0.3, 0.3, 2), rng.uniform(0.1, 0.25)))
    velocity, force = (
        spectral_flow.scaled(spectral_flow.vortices(*vortices), speed),
        is_forced * speed * rng.uniform(0.3, 1),
    )
    case = spectral_flow.Case(velocity, spectral_flow.scaled(stirrer, force), 1.0, rng.uniform(0.2, 0.5))
    read, true = spectral_flow.simulate(case, spectral_flow.Square(24), steps=1000)
    kept = np.unique((120 * (np.arange(count) + rng.random()) / count).astype(int))
    series = (read[name][:, kept] for name in ("du_dn", "p"))
    data, stated, text = _spoilt(rng, read["times"], read["points"][kept], 1.0, *series)
    rows, chosen = [0, 20, 60], rng.choice(len(true["points"]), 200, p=true["weights"] / true["weights"].sum())
    force = -2 * np.c_[read["du_dn"][rows, :30, 0].mean(axis=1), read["p"][rows, :30].mean(axis=1)]
    truth = {"velocity": true["u0"][None, chosen], "force": force}
    given = stated | ({} if is_forced else {"force": (0, 0)})
    text = f"at {speed:.0f}, force {'unknown' if is_forced else 'none'}, {text}"
    mesh = fd.RectangleMesh(5, 5, 1, 1, originX=-1, originY=-1, diagonal="crossed")
    return Rig(text, mesh, data, given, read["times"][rows], true["points"][chosen], BOTTOM, truth)
