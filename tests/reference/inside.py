"""What probes inside the fluid read of the reference flows on the square."""

import functools
from dataclasses import replace

import flows
import numpy as np
import spectral_flow

from fdcarleman import Probes

FIVE = np.array([[-0.35, -0.3], [0.3, -0.35], [0.35, 0.3], [-0.3, 0.35], [0, 0]])


class Recording(spectral_flow.Square):
    def __init__(self, modes):
        super().__init__(modes)
        self.history = []

    def pressure(self, psi, load, viscosity):
        self.history.append((psi, p := super().pressure(psi, load, viscosity)))
        return p


@functools.cache
def _run(name, steps):
    square = Recording(28)
    return square, spectral_flow.simulate(flows.square_case(name), square, steps)[0]["times"]


def probes(name, points=FIVE, chosen=slice(None), noise=0.005, quantity="u", steps=1000):
    """At the chosen times of these steps, with Gaussian noise of this size. The peak speed is about 1."""
    square, times = _run(name, steps)
    psi, p = (np.array(field[chosen]) for field in zip(*square.history, strict=True))

    def read(field, basis, dx=0, dy=0):
        x, y = (square.tabulate(basis, points[:, axis], order) for axis, order in enumerate((dx, dy)))
        return np.sum(x @ field * y, axis=2)

    if quantity == "u":
        clean = np.dstack([read(psi, square.clamped, dy=1), -read(psi, square.clamped, dx=1)])
    else:
        clean = read(p, square.free)
    noisy = clean + noise * np.random.default_rng(0).normal(size=clean.shape)
    return Probes(times[chosen], points, **{quantity: noisy}, viscosity=flows.square_case(name).viscosity)


def grid(count):
    """The vectors of a PIV field, this many a side."""
    return np.stack(np.meshgrid(*[np.linspace(-0.9, 0.9, count)] * 2), axis=-1).reshape(-1, 2)


def vortex(points):
    """The steady flow of test_two_flows_that_differ_inside_give_the_same_readings, which no wall can see."""
    return -6.25 * np.maximum(0, 1 - (points**2).sum(axis=1, keepdims=True) / 0.64) ** 7 * points[:, ::-1] * [1, -1]


def hidden_vortex(wall, truth, noise=0.005):
    """What these stations and 49 probes read of it, and its truth at the points of another's."""
    rng, points, times = np.random.default_rng(0), 0.7 * grid(7), wall.times[::20]
    silent = replace(wall, **{name: noise * rng.normal(size=getattr(wall, name).shape) for name in ("du_dn", "p")})
    u = vortex(points) + noise * rng.normal(size=(len(times), *points.shape))
    return [silent, Probes(times, points, u)], truth | {"u0": vortex(truth["points"])}
