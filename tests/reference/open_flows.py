"""Seeded flows through a channel with a bump, as a user with a few sensors and a mistake or none would pose them.

The readings are the explicit stepper's, on a finer mesh. The channel is 1 wide and the viscosity 1, so the peak speed
is a Reynolds number.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

import fdcarleman as fdc

LENGTH = 4.0
# What the user gives, as a change of the true arguments. The first three are no mistakes.
INPUTS = {
    "the true inflow": lambda draw: {},
    "an inflow a little off": lambda draw: {"speed": draw.speed(draw.slightly)},
    "no inflow speed": lambda draw: {"speed": None},
    "the mean for the peak": lambda draw: {"speed": draw.speed(2 / 3)},
    "a fifth of the inflow": lambda draw: {"speed": draw.speed(0.2)},
    "no inlet": lambda draw: {"wall_velocity": None},
    "1.5 times the viscosity": lambda draw: {"viscosity": 1.5},
    "a dynamic viscosity": lambda draw: {"viscosity": 1000.0},
    "a clock twice too slow": lambda draw: {"clock": 2.0},
    "a reversed shear": lambda draw: {"sign": -1.0},
}
SOUND = list(INPUTS)[:3]


@dataclass(frozen=True)
class Draw:
    seed: int
    inputs: str
    stations: int
    reynolds: float
    #: The bump's height and place.
    bump: tuple[float, float]
    #: The share by which the inflow pulses, and how often in the record.
    pulse: tuple[float, float]
    slightly: float
    force: tuple[float, float] | None

    @classmethod
    def of(cls, seed: int) -> Draw:
        """Three in five have no mistake."""
        rng, mistakes = np.random.default_rng(9000 + seed), list(INPUTS)[len(SOUND) :]
        return cls(
            seed,
            SOUND[seed % 5] if seed % 5 < len(SOUND) else mistakes[(2 * (seed // 5) + seed % 5 - 3) % len(mistakes)],
            int(rng.choice([6, 8, 12, 16, 24])),
            float(np.exp(rng.uniform(np.log(3), np.log(60)))),
            (rng.uniform(0.1, 0.4), rng.uniform(1.2, 2.2)),
            (rng.uniform(0.2, 0.6) * (rng.random() < 0.5), rng.uniform(0.7, 2)),
            rng.uniform(0.87, 1.13),
            (0, 0) if rng.random() < 0.7 else None,
        )

    @property
    def duration(self) -> float:
        """Of the record, and of the run before it: the fluid passes through, or viscosity forgets the start."""
        return 1.5 * LENGTH / (self.reynolds + 10)

    def speed(self, factor: float = 1.0):
        if not self.pulse[0]:
            return factor * self.reynolds
        clock = np.linspace(0, 4 * self.duration, 801)
        wave = np.sin(2 * np.pi * self.pulse[1] * clock / self.duration + self.seed)
        return clock, factor * self.reynolds * (1 + self.pulse[0] * wave)

    def mesh(self, cells: int) -> fd.MeshGeometry:
        straight = fd.RectangleMesh(round(LENGTH * cells), cells, LENGTH, 1)
        x, y = fd.SpatialCoordinate(straight)
        height, place = map(fd.Constant, self.bump)
        floor = height * fd.exp(-(((x - place) / 0.6) ** 2))
        curved = fd.Function(fd.VectorFunctionSpace(straight, "CG", 2))
        return fd.Mesh(curved.interpolate(fd.as_vector([x, floor + (1 - floor) * y])))

    def posed(self) -> tuple[fdc.BoundaryData, dict, fd.Function]:
        """The readings, with 2% noise; the keywords of `reconstruct`; and the true initial velocity."""
        x = LENGTH * (np.arange(self.stations) + 0.5) / self.stations
        floor = self.bump[0] * np.exp(-(((x - self.bump[1]) / 0.6) ** 2))
        points, times = (
            np.c_[x, np.where(np.arange(self.stations) % 2, 1, floor)],
            np.linspace(1, 2, 201) * self.duration,
        )
        walls = {"wall_velocity": {1: fdc.Inflow(speed=self.speed())}, "outflow": 2}
        run = fdc.simulate(
            self.mesh(5), (0, 0), viscosity=1, times=np.r_[0, times], keep=times[:1], sensors=points, noise=0.02,
            seed=self.seed, degree=3, steps=round(400 + 40 * self.reynolds), quantities=("du_dn", "p"), **walls,
        )  # fmt: skip
        given = {"speed": self.speed(), "clock": 1.0, "sign": 1.0} | INPUTS[self.inputs](self)
        clock, sign, speed = (given.pop(name) for name in ("clock", "sign", "speed"))
        data = replace(run.data, times=clock * times, du_dn=sign * run.data.du_dn[1:], p=run.data.p[1:], u=None)
        walls["wall_velocity"] = {1: fdc.Inflow(speed=speed)}
        return data, walls | {"force": self.force} | given, run.velocity(times[0])


def sampled(velocity: fd.Function) -> dict[str, np.ndarray]:
    """A true field as `score` takes it, at the middles of its cells."""
    mesh = velocity.function_space().mesh()
    cells = fd.VectorFunctionSpace(mesh, "DG", 0)
    points, u0 = (fd.Function(cells).interpolate(f).dat.data_ro for f in (fd.SpatialCoordinate(mesh), velocity))
    return {
        "points": points,
        "u0": u0,
        "weights": fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * fd.dx).dat.data_ro,
    }
