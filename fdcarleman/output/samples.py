"""The velocity and the pressure at the user's points and along their lines, in time."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

from fdcarleman.fields.nodal import lagrange_space
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.mesh.wall.sensors import Trace
from fdcarleman.mesh.working.points import Points
from fdcarleman.output.captions import PRESSURE_SYMBOL, Captions
from fdcarleman.output.curves import Chart, Curve, chart_figure
from fdcarleman.output.request import LINE_PLACES
from fdcarleman.output.schedule import with_progress
from fdcarleman.runtime.log import position

# The points that a figure has rows for. The table has all.
SHOWN_POINTS = 8
# The times at which a line's profiles are drawn.
SHOWN_PROFILES = 5


@dataclass(frozen=True)
class Samples:
    times: np.ndarray
    places: Points
    #: Of shape (times, places, d + 1), the pressure last. They are NaN outside the fluid.
    values: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(cls, result: Reconstruction, places: Points, times: np.ndarray, what: str) -> Samples:
        solution, traces = solution_of(result), dict[int, Trace]()

        def read(*fields: fd.Function) -> np.ndarray:
            degrees = [field.ufl_element().degree() for field in fields]
            traces.update({k: places.values(lagrange_space(places.mesh, k, ())) for k in degrees if k not in traces})
            return np.column_stack([traces[k].read(f.dat.data_ro) for k, f in zip(degrees, fields, strict=True)])

        both = np.full((2, len(times), places.count, places.points.shape[1] + 1), np.nan)
        for row, t in enumerate(with_progress(places.comm, what, times)):
            both[0, row] = read(result.velocity(t), result.pressure(t))
            if solution.deviations and solution.wall_deviations is not None:
                both[1, row] = read(result.velocity_std(t), result.pressure_std(t))
        both[:, :, ~places.in_fluid] = np.nan
        return cls(times, places, *both)

    @property
    def axes(self) -> str:
        return "xyz"[: self.places.points.shape[1]]

    def table(self, names: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A row for each time and each place in the fluid. `names` are the first columns of a place."""
        wet, names = self.places.in_fluid, names | dict(zip(self.axes, self.places.points.T, strict=True))
        columns = {"t": np.repeat(self.times, wet.sum())}
        columns |= {name: np.tile(column[wet], len(self.times)) for name, column in names.items()}
        for k, name in enumerate([*(f"u_{axis}" for axis in self.axes), "p"]):
            columns |= {name: self.values[:, wet, k].ravel(), f"{name}_std": self.deviations[:, wet, k].ravel()}
        return columns

    def symbols(self, captions: Captions) -> list[str]:
        return [*(captions(f"$u_{axis}$", "velocity") for axis in self.axes), captions(PRESSURE_SYMBOL, "pressure")]


def points_table(samples: Samples) -> dict[str, np.ndarray]:
    return samples.table({"point": 1 + np.arange(samples.places.count)})


def lines_table(samples: Samples) -> dict[str, np.ndarray]:
    return samples.table({"line": 1 + np.arange(samples.places.count) // LINE_PLACES, "s": _distances(samples)})


def points_figure(samples: Samples, captions: Captions) -> Figure:
    symbols, points = samples.symbols(captions), samples.places.points
    charts = [
        Chart(
            f"point {row + 1}, at {position(point)}",
            captions("$t$", "time"),
            symbol,
            [Curve(samples.times, samples.values[:, row, k], samples.deviations[:, row, k])],
        )
        for row, point in enumerate(points[:SHOWN_POINTS])
        for k, symbol in enumerate(symbols)
    ]
    which = f"the first {SHOWN_POINTS} of the" if len(points) > SHOWN_POINTS else "the"
    return chart_figure(f"The flow at {which} points", charts, len(symbols))


def lines_figure(samples: Samples, captions: Captions) -> Figure:
    symbols, distances, charts = samples.symbols(captions), _distances(samples), []
    rows = np.unique(np.linspace(0, len(samples.times) - 1, SHOWN_PROFILES).round().astype(int))
    for line in np.arange(samples.places.count).reshape(-1, LINE_PLACES):
        title = "{} to {}".format(*map(position, samples.places.points[line[[0, -1]]]))
        for k, symbol in enumerate(symbols):
            curves = [
                Curve(distances[line], samples.values[row, line, k], samples.deviations[row, line, k], instant)
                for row, instant in zip(rows, captions.instants(samples.times[rows]), strict=True)
            ]
            charts.append(Chart(title, captions("distance $s$", "length"), symbol, curves))
    return chart_figure("The flow along the lines", charts, len(symbols))


def _distances(samples: Samples) -> np.ndarray:
    """Of each place from the start of its line."""
    lines = samples.places.points.reshape(-1, LINE_PLACES, len(samples.axes))
    return np.linalg.norm(lines - lines[:, :1], axis=2).ravel()
