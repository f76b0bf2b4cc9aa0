"""The flow rates, the wall forces and the flow at points and along lines each make a CSV file and a figure."""

from __future__ import annotations

import csv
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

from fdcarleman.errors import InputError
from fdcarleman.inverse.quantities import wall_integrals
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.mesh.functions import lagrange_space
from fdcarleman.mesh.tags import WHOLE_WALL, tag_names
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.points import Points
from fdcarleman.output.captions import Captions, verbatim
from fdcarleman.output.charts import Chart, Curve, chart_figure
from fdcarleman.output.request import LINE_PLACES
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.log import log, position
from fdcarleman.runtime.progress import with_progress

# The least-squares stage closes a solid wall by a penalty. The mean speed through it is below this share of the peak.
LEAKAGE = 1e-4


class Table(NamedTuple):
    columns: dict[str, np.ndarray]
    #: Makes the figure; None if there is nothing to draw.
    draw: Callable[[], Figure] | None

    def write(self, path: Path) -> None:
        """Every number keeps all its digits, and NaN is an empty cell."""
        with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(self.columns)
            rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
            writer.writerows([cell if cell == cell else "" for cell in row] for row in rows)


def wall_table(result: Reconstruction, times: np.ndarray) -> Table:
    """Tabulate the flow rate through each tag and the force on it. The figure leaves out those that are zero."""
    mesh, solution, captions, d = result.mesh, solution_of(result), Captions.of(result), result.mesh.geometric_dimension
    names = {tag: name for name, tag in tag_names(mesh).items() if not name.isdecimal()}
    found, columns, rates, forces = _wall_integrals(result, times), {"t": times}, list[Chart](), list[Chart]()
    speed = max(peak(mesh.comm, solution.fields(t)[:, :-1]) for t in times[:: 1 + len(times) // 20])
    leak, rounding = LEAKAGE * speed * Wall(mesh).area, 1e-9 * max(abs(y[:, 1:]).max() for y, _ in found.values())
    for tag, (values, deviations) in found.items():
        name = "wall" if isinstance(tag, str) else names.get(tag, str(tag))
        place, clock = f"tag {name}" if name.isdecimal() else verbatim(name), captions("$t$", "time")
        for axis, y, std in zip(["", *"xyz"], values.T, deviations.T, strict=False):
            # A heading starts with our own word, so that no spreadsheet takes a tag's name for a formula.
            heading, curves = f"force_{axis}" if axis else "flow_rate", [Curve(times, y, std)]
            columns |= {f"{heading}:{name}": y, f"{heading}_std:{name}": std}
            if axis and abs(y).max() > rounding:
                forces.append(Chart(f"force on {place}", clock, captions(f"$F_{axis}/ρ$", f"force in {d}D"), curves))
            elif not axis and abs(y).max() > leak and tag not in solution.conditions.slip:  # which leaks more
                rates.append(Chart(f"flow rate out through {place}", clock, captions("$Q$", f"flux in {d}D"), curves))
    charts = rates + forces
    title = "Flow rates and forces" + " per unit depth" * (d == 2) + " (the first 24)" * (len(charts) > 24)
    draw = partial(chart_figure, title, charts[:24], 2 if d == 2 and len(charts) <= 12 else 3)
    return Table(columns, draw if charts else None)


def points_table(result: Reconstruction, places: Points, times: np.ndarray) -> Table:
    """Tabulate the flow at the user's points. The figure has a row for each of the first eight."""
    captions, (values, deviations) = Captions.of(result), _sampled(result, places, times)
    clock, symbols, charts = captions("$t$", "time"), _symbols(places, captions), []
    for row, point in enumerate(places.points[:8]):
        for k, symbol in enumerate(symbols):
            curve = Curve(times, values[:, row, k], deviations[:, row, k])
            charts.append(Chart(f"point {row + 1}, at {position(point)}", clock, symbol, [curve]))
    columns = _columns(places, times, {"point": 1 + np.arange(places.count)}, values, deviations)
    title = "The flow at the points" + " (the first 8)" * (places.count > 8)
    return Table(columns, partial(chart_figure, title, charts, len(symbols)))


def lines_table(result: Reconstruction, places: Points, times: np.ndarray) -> Table:
    """Tabulate the flow along the user's lines. The figure has a row for each, with its profiles at five times."""
    captions, (values, deviations) = Captions.of(result), _sampled(result, places, times)
    lines, symbols, charts = np.arange(places.count).reshape(-1, LINE_PLACES), _symbols(places, captions), []
    s = np.linalg.norm(places.points[lines] - places.points[lines[:, :1]], axis=2).ravel()
    rows = np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))
    instants = dict(zip(rows, captions.instants(times[rows]), strict=True))
    for line in lines:
        title = " to ".join(map(position, places.points[line[[0, -1]]]))
        for k, symbol in enumerate(symbols):
            curves = [Curve(s[line], values[row, line, k], deviations[row, line, k], instants[row]) for row in rows]
            charts.append(Chart(title, captions("distance $s$", "length"), symbol, curves))
    columns = _columns(places, times, {"line": 1 + lines.ravel() // LINE_PLACES, "s": s}, values, deviations)
    return Table(columns, partial(chart_figure, "The flow along the lines", charts, len(symbols)))


def _wall_integrals(result: Reconstruction, times: np.ndarray) -> dict[int | str, tuple[np.ndarray, np.ndarray]]:
    """Integrate over each tag that has facets on the wall, or over the whole wall if none has."""
    comm, wall, found = result.mesh.comm, Wall(result.mesh), {}
    for tag in with_progress(comm, "integrating over the wall", sorted(result.mesh.exterior_facets.unique_markers)):
        try:
            if comm.allreduce(len(wall.tagged([tag]))):
                found[tag] = wall_integrals(solution_of(result), result.viscosity, tag, times)
        except InputError:  # which must not cost the user the result
            log(comm, f"tag {tag} is not the same on the working mesh, so its flow rate and force are left out")
    return found or {WHOLE_WALL: wall_integrals(solution_of(result), result.viscosity, WHOLE_WALL, times)}


def _sampled(result: Reconstruction, places: Points, times: np.ndarray) -> np.ndarray:
    """Return the values and their deviations, of shape (2, times, places, d + 1) with the pressure last."""
    solution, trace = solution_of(result), cache(lambda degree: places.values(lagrange_space(places.mesh, degree, ())))

    def read(*fields: fd.Function) -> np.ndarray:
        return np.column_stack([trace(field.ufl_element().degree()).read(field.dat.data_ro) for field in fields])

    both = np.full((2, len(times), places.count, places.points.shape[1] + 1), np.nan)
    for row, t in enumerate(with_progress(places.comm, "reading the flow at the points and lines", times)):
        both[0, row] = read(result.velocity(t), result.pressure(t))
        if solution.deviations and solution.deviations.integrals is not None:
            both[1, row] = read(result.velocity_std(t), result.pressure_std(t))
    both[:, :, ~places.in_fluid] = np.nan
    return both


def _columns(
    places: Points, times: np.ndarray, first: dict[str, np.ndarray], values: np.ndarray, deviations: np.ndarray
) -> dict[str, np.ndarray]:
    """Make a row for each time and each place in the fluid. The `first` columns say which place it is."""
    wet, coordinates = places.in_fluid, dict(zip("xyz", places.points.T, strict=False))
    columns = {"t": np.repeat(times, wet.sum())}
    columns |= {name: np.tile(column[wet], len(times)) for name, column in (first | coordinates).items()}
    for k, name in enumerate([*(f"u_{axis}" for axis in coordinates), "p"]):
        columns |= {name: values[:, wet, k].ravel(), f"{name}_std": deviations[:, wet, k].ravel()}
    return columns


def _symbols(places: Points, captions: Captions) -> list[str]:
    axes = "xyz"[: places.points.shape[1]]
    return [*(captions(f"$u_{axis}$", "velocity") for axis in axes), captions("$p/ρ$", "pressure")]
