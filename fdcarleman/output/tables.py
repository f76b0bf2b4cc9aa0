"""The flow rates, the wall forces and the flow at points and along lines each make a CSV file and a figure."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

from fdcarleman.errors import InputError
from fdcarleman.inverse.quantities import wall_integrals
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.mesh.functions import lagrange_space
from fdcarleman.mesh.tags import WHOLE_WALL, tag_names
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.mesh.working.points import Points
from fdcarleman.output.captions import DYNAMIC_UNITS, Captions, verbatim
from fdcarleman.output.charts import Chart, Curve, chart_figure
from fdcarleman.output.request import LINE_PLACES
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.internals import wall_markers
from fdcarleman.runtime.log import log, position
from fdcarleman.runtime.progress import with_progress

# The least-squares stage closes a solid wall by a penalty. The mean speed through it is below this share of the peak.
LEAKAGE = 1e-4
# The headings that start so are of a pressure, a stress or a force over the density.
KINEMATIC = re.compile(r"(d?p|tau_.|tawss|force_.)(_std)?(?=:|$)")


class Table(NamedTuple):
    columns: dict[str, np.ndarray]
    #: Makes the figure; None if there is nothing to draw.
    draw: Callable[[], Figure] | None

    def write(self, path: Path, result: Reconstruction, mode: str = "w") -> None:
        """Every number keeps all its digits, and NaN is an empty cell. A density adds columns in Pa and N."""
        columns = {name: y for name, y in self.columns.items() if name != "t" or not solution_of(result).is_steady}
        for name, values in self.columns.items() if (density := result.settings.get("density")) else ():
            if found := KINEMATIC.match(name):
                unit = DYNAMIC_UNITS[f"force in {_extent(result)}" if name.startswith("force") else "pressure"]
                columns[f"{found[0]} [{unit}]{name[found.end() :]}"] = density * values
        with path.open(mode, newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file, lineterminator="\n")
            if not file.tell():
                writer.writerow(columns)
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            writer.writerows([cell if cell == cell else "" for cell in row] for row in rows)


class WallSeries:
    """These are the flow rate through each tag and the force on it. `crossed` has the mean rates that are not zero."""

    def __init__(self, result: Reconstruction, times: np.ndarray) -> None:
        self._result, self._times, mesh, solution = result, times, result.mesh, solution_of(result)
        self.found = _wall_integrals(result, times)
        speed = max(peak(mesh.comm, solution.fields(t)[:, :-1]) for t in times[:: 1 + len(times) // 20])
        leak = LEAKAGE * speed * fd.assemble(1 * Metric(mesh, solution.conditions.axis).ds("everywhere", 2))
        self.crossed = {
            tag: values[:, 0].mean()
            for tag, (values, _) in self.found.items()
            if abs(values[:, 0]).max() > leak and tag not in solution.conditions.slip  # which leaks more
        }

    def table(self) -> Table:
        """The figure leaves out those that are zero."""
        times, captions, extent = self._times, Captions.of(self._result), _extent(self._result)
        columns, rates, forces, clock = {"t": times}, list[Chart](), list[Chart](), captions("$t$", "time")
        rounding = 1e-9 * max(abs(y[:, 1:]).max() for y, _ in self.found.values())
        for tag, (values, deviations) in self.found.items():
            name = tag_name(self._result.mesh, tag)
            for axis, y, std in zip(["", *"xyz"], values.T, deviations.T, strict=False):
                # A heading starts with our own word, so that no spreadsheet takes a tag's name for a formula.
                heading, place = f"force_{axis}" if axis else "flow_rate", tag_label(name)
                columns |= {f"{heading}:{name}": y, f"{heading}_std:{name}": std}
                if axis and abs(y).max() > rounding:
                    label, density = captions.dynamic(f"F_{axis}", f"force in {extent}")
                    forces.append(Chart(f"force on {place}", clock, label, [Curve(times, density * y, density * std)]))
                elif not axis and tag in self.crossed:
                    label = captions("$Q$", f"flux in {extent}")
                    rates.append(Chart(f"flow rate out through {place}", clock, label, [Curve(times, y, std)]))
        charts = rates + forces
        title = "Flow rates and forces" + " per unit depth" * (extent == "2D") + " (the first 24)" * (len(charts) > 24)
        draw = partial(chart_figure, title, charts[:24], 2 if extent == "2D" and len(charts) <= 12 else 3)
        return Table(columns, draw if charts and len(times) > 1 else None)

    def not_solid(self) -> set[int]:
        """Return the tags of the openings, the slip walls, the axis, and the walls of which nothing was known."""
        solution = solution_of(self._result)
        given = solution.ending.conditions if solution.ending else solution.conditions
        tags = {*self.crossed, *given.outflow, *given.slip, *given.axis, *given.unknown_walls}
        return {int(tag) for tag in tags - {WHOLE_WALL}}

    def pressure_drops(self) -> list[tuple[Any, Any]]:
        """Return the pairs of the main inlet with each other tag that the fluid crosses."""
        tags = sorted(self.crossed, key=self.crossed.__getitem__)
        return [(tags[0], tag) for tag in tags[1:]]


def differences_table(result: Reconstruction, pairs: Sequence[tuple[Any, Any]], times: np.ndarray) -> Table:
    """Tabulate the pressure at the first of each pair of places, less that at the second."""
    captions, columns, charts = Captions.of(result), {"t": times}, []
    label, density = captions.dynamic("Δp", "pressure")
    for pair in pairs:
        names = [position(one) if isinstance(one, np.ndarray) else tag_name(result.mesh, one) for one in pair]
        values, deviations = result.pressure_difference(*pair, times)
        columns |= {f"dp:{' - '.join(names)}": values, f"dp_std:{' - '.join(names)}": deviations}
        curve = Curve(times, density * values, density * deviations)
        charts.append(Chart(" less ".join(map(tag_label, names)), captions("$t$", "time"), label, [curve]))
    return Table(columns, partial(chart_figure, "Pressure differences", charts[:12], 2) if len(times) > 1 else None)


def points_table(result: Reconstruction, places: Points, times: np.ndarray) -> Table:
    """Tabulate the flow at the user's points. The figure has a row for each of the first eight."""
    captions, both = Captions.of(result), _in_fluid(result, places, times)
    clock, symbols, charts = captions("$t$", "time"), _symbols(places, captions), []
    for row, point in enumerate(places.points[:8]):
        for k, (symbol, factor) in enumerate(symbols):
            curve = Curve(times, *factor * both[:, :, row, k])
            charts.append(Chart(f"point {row + 1}, at {position(point)}", clock, symbol, [curve]))
    columns = _columns(places, times, {"point": 1 + np.arange(places.count)}, both)
    title = "The flow at the points" + " (the first 8)" * (places.count > 8)
    return Table(columns, partial(chart_figure, title, charts, len(symbols)) if len(times) > 1 else None)


def lines_table(result: Reconstruction, places: Points, times: np.ndarray) -> Table:
    """Tabulate the flow along the user's lines. The figure has a row for each, with its profiles at five times."""
    captions, both, instants = Captions.of(result), _in_fluid(result, places, times), shown_times(result, times)
    lines, symbols, charts = np.arange(places.count).reshape(-1, LINE_PLACES), _symbols(places, captions), []
    s = np.linalg.norm(places.points[lines] - places.points[lines[:, :1]], axis=2).ravel()
    for line in lines:
        title = " to ".join(map(position, places.points[line[[0, -1]]]))
        for k, (symbol, factor) in enumerate(symbols):
            values, deviations = factor * both[..., line, k]
            curves = [Curve(s[line], values[n], deviations[n], words) for n, words in instants.items()]
            charts.append(Chart(title, captions("distance $s$", "length"), symbol, curves))
    columns = _columns(places, times, {"line": 1 + lines.ravel() // LINE_PLACES, "s": s}, both)
    return Table(columns, partial(chart_figure, "The flow along the lines", charts, len(symbols)))


def shown_times(result: Reconstruction, times: np.ndarray) -> dict[int, str]:
    """Choose five of the times for a figure's curves, and name them. A steady flow's one curve has no name."""
    rows = np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))
    names = [""] if solution_of(result).is_steady else Captions.of(result).instants(times[rows])
    return dict(zip(rows.tolist(), names, strict=True))


def tag_name(mesh: fd.MeshGeometry, tag: int | str) -> str:
    names = {number: name for name, number in tag_names(mesh).items() if not name.isdecimal()}
    return "wall" if isinstance(tag, str) or not tag else names.get(tag, str(tag))


def tag_label(name: str) -> str:
    return f"tag {name}" if name.isdecimal() else verbatim(name)


def _extent(result: Reconstruction) -> str:
    return "3D" if solution_of(result).conditions.axis else f"{result.mesh.geometric_dimension}D"


def _wall_integrals(result: Reconstruction, times: np.ndarray) -> dict[int | str, tuple[np.ndarray, np.ndarray]]:
    """Integrate over each tag that has facets on the wall, or over the whole wall if none has."""
    comm, wall, found = result.mesh.comm, Wall(result.mesh), dict[int | str, tuple[np.ndarray, np.ndarray]]()
    for tag in with_progress(comm, "integrating over the wall", wall_markers(result.mesh)):
        try:
            if tag not in solution_of(result).conditions.axis and comm.allreduce(len(wall.tagged([tag]))):
                found[tag] = wall_integrals(solution_of(result), result.viscosity, tag, times)
        except InputError:  # which must not cost the user the result
            log(comm, f"tag {tag} is not the same on the working mesh, so its flow rate and force are left out")
    return found or {WHOLE_WALL: wall_integrals(solution_of(result), result.viscosity, WHOLE_WALL, times)}


def sampled(result: Reconstruction, places: Points, times: np.ndarray) -> np.ndarray:
    """Return the values and their deviations, of shape (2, times, places, d + 1) with the pressure last."""
    solution, trace = solution_of(result), cache(lambda degree: places.values(lagrange_space(places.mesh, degree, ())))

    def read(*fields: fd.Function) -> np.ndarray:
        return np.column_stack([trace(field.ufl_element().degree()).read(field.dat.data_ro) for field in fields])

    both = np.full((2, len(times), places.count, places.points.shape[1] + 1), np.nan)
    for row, t in enumerate(with_progress(places.comm, "reading the flow at the points and lines", times)):
        both[0, row] = read(result.velocity(t), result.pressure(t))
        if solution.deviations and solution.deviations.integrals is not None:
            both[1, row] = read(result.velocity_std(t), result.pressure_std(t))
    return both


def _in_fluid(result: Reconstruction, places: Points, times: np.ndarray) -> np.ndarray:
    return np.where(places.in_fluid[:, None], sampled(result, places, times), np.nan)


def rows_in_time(times: np.ndarray, where: dict[str, np.ndarray], series: dict[str, np.ndarray]) -> dict[str, Any]:
    """Make a row for each time and place. Each series has values and deviations, as (2, times, places)."""
    columns = {"t": np.repeat(times, len(where["x"]))} | {name: np.tile(y, len(times)) for name, y in where.items()}
    for name, (values, deviations) in series.items():
        columns |= {name: values.ravel(), f"{name}_std": deviations.ravel()}
    return columns


def _columns(places: Points, times: np.ndarray, first: dict[str, np.ndarray], both: np.ndarray) -> dict[str, Any]:
    """Tabulate the places in the fluid. The `first` columns say which place it is."""
    wet, coordinates = places.in_fluid, dict(zip("xyz", places.points.T, strict=False))
    series = {name: both[..., k][:, :, wet] for k, name in enumerate([*(f"u_{axis}" for axis in coordinates), "p"])}
    return rows_in_time(times, {name: y[wet] for name, y in (first | coordinates).items()}, series)


def _symbols(places: Points, captions: Captions) -> list[tuple[str, float]]:
    axes = "xyz"[: places.points.shape[1]]
    return [*((captions(f"$u_{axis}$", "velocity"), 1.0) for axis in axes), captions.dynamic("p", "pressure")]
