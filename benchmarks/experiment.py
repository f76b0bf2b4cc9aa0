"""What a rig needs, one thing at a time: docs/experiment.md. Name some tables as arguments, or none for all.

The flow is `random0`, which helped to choose the Carleman weight. Unless a row says otherwise, 120 sensors read the
shear and the pressure 1001 times, with Gaussian noise of 1% of the peak.
"""

from dataclasses import replace

import numpy as np
from common import OUTCOME, changes, fdc, flows, mesh, outcome, row, run_tables, score, table, timed

FLOW = "random0"


def readings(noise=0.01, sensors=120, times=1001, window=None, quantities=("du_dn", "p")):
    """Of a flow of unit viscosity in (−1, 1)², so that times are in L²/ν."""
    data, rng = replace(flows.data(FLOW, noise=0), dp_dn=None), np.random.default_rng(0)
    last = np.searchsorted(data.times, window or data.times[-1])
    data = changes.at_times(data, np.unique(np.linspace(0, last, times).round().astype(int)))
    data = changes.of_sensors(data, ((np.arange(sensors) + 0.5) * len(data.points) / sensors).astype(int))
    series = {name: getattr(data, name) for name in ("du_dn", "p")}
    noisy = {name: y + noise * np.abs(y).max() * rng.normal(size=y.shape) for name, y in series.items()}
    return replace(data, **{name: y if name in quantities else None for name, y in noisy.items()})


def rigs():
    kinds = {"stations": ("du_dn", "p"), "shear sensors": ("du_dn",), "taps": ("p",)}
    cases = {"nothing": readings()}
    cases |= {f"{n} {kind}": readings(sensors=n, quantities=names) for kind, names in kinds.items() for n in (24, 12)}
    cases |= {"51 readings": readings(times=51), "noise of 10%": readings(noise=0.1)}
    cases |= {f"a window of {length} L²/ν": readings(window=length) for length in (0.1, 0.03)}
    square = mesh("square")
    table("what is changed", *OUTCOME)
    for label, data in cases.items():
        row(label, *outcome(*timed(square, data), flows.truth(FLOW)))


def liquids():
    """The same flow in a box 0.1 m wide, as sensors in pascals would read it."""
    half_width, truth, unit = 0.05, flows.truth(FLOW), readings()
    box = mesh("square")
    box.coordinates.dat.data[:] *= half_width
    table("liquid", "peak speed, m/s", "window, s", "peak shear stress, Pa", "peak pressure, Pa", "velocity error")
    for name, (density, viscosity) in {"water": (998, 1.0e-6), "glycerol": (1261, 1.12e-3)}.items():
        speed, points = viscosity / half_width, half_width * unit.points
        times, p = unit.times * half_width / speed, density * speed**2 * unit.p
        tau = -density * speed**2 * unit.du_dn
        result, _ = timed(
            box, fdc.BoundaryData.from_wall_stress(times, points, tau, p, density=density, viscosity=viscosity)
        )
        error = score.velocity_error(
            result, truth | {"points": half_width * truth["points"], "u0": speed * truth["u0"]}
        )
        row(name, *(f"{value:.2g}" for value in (speed, times[-1], np.abs(tau).max(), np.abs(p).max())), f"{error:.1f}")


if __name__ == "__main__":
    run_tables([rigs, liquids])
