"""What real instruments do to clean readings. `rig` and `bench` take and return a measurement file's arrays.

Every rig lacks dp_dn. Each of RIGS has Gaussian noise of 1% of each quantity's peak unless its entry replaces that.
"""

from __future__ import annotations

import numpy as np
from scipy.signal import lfilter

RIGS = {
    "plain": "nothing more",
    "taps": "pressure only",
    "few taps": "pressure only, at every fifth sensor",
    "shear": "shear only",
    "offsets": "each channel has a constant offset, of 2% of the peak",
    "spikes": "one reading in 500 jumps by 20 times the peak",
    "slow noise": "noise of 2% of the peak, with a correlation of 0.99 from one reading to the next",
    "backwards": "the strongest shear channel and the strongest tap change sign",
    "stuck": "one tap reads five times the peak throughout",
    "gravity": "the pressure includes a hydrostatic part of 1000 times its peak across the domain",
}


def strongest(readings: np.ndarray) -> int:
    return int(np.square(readings).reshape(*readings.shape[:2], -1).sum(axis=(0, 2)).argmax())


def rig(name: str, data: dict, seed: int = 0) -> dict:
    if name not in RIGS:
        raise KeyError(name)
    rng, found = np.random.default_rng(seed), {key: data[key] for key in ("times", "points", "viscosity")}
    for key in ("du_dn", "p"):
        clean, peak = data[key], np.abs(data[key]).max()
        noise = 0.01 * rng.normal(size=clean.shape)
        if name == "slow noise":
            noise = 2 * lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], noise, axis=0)
        if name == "offsets":
            noise += 0.02 * rng.normal(size=clean.shape[1:])
        if name == "spikes":
            noise += 20 * (rng.random(clean.shape) < 0.002)
        found[key] = clean + peak * noise
        if name == "backwards":
            found[key][:, strongest(clean)] *= -1
    peak, height = np.abs(data["p"]).max(), data["points"][:, 1]
    if name == "stuck":
        found["p"][:, strongest(data["p"])] = 5 * peak
    if name == "gravity":
        found["p"] -= 1000 * peak * (height - height.mean()) / np.ptp(height)
    if name == "few taps":
        found |= {"points": data["points"][::5], "p": found["p"][:, ::5]}
    return {
        key: value
        for key, value in found.items()
        if key != {"taps": "du_dn", "few taps": "du_dn", "shear": "p"}.get(name)
    }


FAULTS = {
    "none": "nothing more",
    "gains": "each channel has a gain of its own, with a standard deviation of `size`",
    "places": "each station's stated place is off along a rectangle's wall, with a standard deviation of `size`",
    "clipped": "the readings saturate at `size` times the peak",
    "swapped": "the strongest tap has changed cables with the one a third of the way round",
    "drift": "each channel drifts steadily, by about `size` times the peak over the record",
}


def bench(fault: str, size: float, data: dict, seed: int = 0) -> dict:
    """A small rig: every fourth station and every second time, Gaussian noise of 0.5% of the peak, and one fault."""
    if fault not in FAULTS:
        raise KeyError(fault)
    rng = np.random.default_rng(seed)
    found = {"times": data["times"][::2], "points": data["points"][1::4], "viscosity": data["viscosity"]}
    for key in ("du_dn", "p"):
        y = data[key][::2, 1::4]
        peak, vector = np.abs(y).max(), (1,) * (y.ndim - 2)
        if fault == "gains":
            y = y * (1 + size * rng.normal(size=(y.shape[1], *vector)))
        if fault == "drift":
            y = y + size * peak * rng.normal(size=y.shape[1:]) * np.linspace(0, 1, len(y)).reshape(-1, 1, *vector)
        y = y + 0.005 * peak * rng.normal(size=y.shape)
        found[key] = y.clip(-size * peak, size * peak) if fault == "clipped" else y
    points = found["points"]
    if fault == "places":
        low, high = points.min(axis=0), points.max(axis=0)
        along = (points > low) & (points < high)
        found["points"] = (points + size * along * rng.normal(size=(len(points), 1))).clip(low, high)
    if fault == "swapped":
        pair = np.array([0, len(points) // 3]) + strongest(found["p"])
        found["p"][:, pair % len(points)] = found["p"][:, pair[::-1] % len(points)]
    return found
