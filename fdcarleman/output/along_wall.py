"""The shear stress and the pressure along the solid walls, and the stress's averages over a record."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from fdcarleman.inverse.quantities import stress_averages
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.mesh.tags import wall_markers
from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, Wall
from fdcarleman.mesh.wall.placement import wall_points
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.points import Points
from fdcarleman.output.captions import Captions
from fdcarleman.output.charts import Chart, Curve, chart_figure
from fdcarleman.output.request import is_lasting
from fdcarleman.output.tables import Table, rows_in_time, sampled, shown_times, tag_label, tag_name

# By dimension, the wall is read at about so many even places.
PLACES = {2: 600, 3: 1500}
# A figure has a row for so many of the wall's smooth pieces.
MOST_PIECES = 8


def tables_along_wall(result: Reconstruction, times: np.ndarray, not_solid: Collection[int]) -> dict[str, Table]:
    """Tabulate the wall but for the tags `not_solid`. In 2D the places follow each smooth piece, and are charted."""
    mesh, solution, captions, d = result.mesh, solution_of(result), Captions.of(result), result.mesh.geometric_dimension
    wall = Wall(mesh)
    if not_solid and not mesh.comm.allreduce(len(wall) - len(wall.tagged(not_solid))):
        return {}
    places = Sensors(mesh, wall_points(mesh, PLACES[d], tuple(not_solid)), reach=np.inf)
    tags = np.zeros(places.count, dtype=int)
    for tag in wall_markers(mesh):
        tags[places.touching([tag])] = tag
    if (solid := ~np.isin(tags, list(not_solid))).sum() < 2:
        return {}
    x, normals, tags, axes = places.points[solid], places.normals[solid], tags[solid], "xyz"[:d]
    where = {"tag": tags, **dict(zip(axes, x.T, strict=True))}
    pieces = list(_pieces(x, normals, tags, captions))[:MOST_PIECES] if d == 2 else []
    titles = [tag_label(tag_name(mesh, tags[rows[0]])) + words for rows, words, *_ in pieces]

    stress = np.array(result.wall_shear_stress(x, times))
    pressure = sampled(result, Points(mesh, x, reach=np.inf), times)[..., -1]
    series = {f"tau_{axis}": stress[..., k] for k, axis in enumerate(axes)} | {"p": pressure}
    (tau, density), (p, _), charts = captions.dynamic("τ", "pressure"), captions.dynamic("p", "pressure"), []
    for title, (rows, _, label, s, tangents) in zip(titles, pieces, strict=True):
        along = np.sum(stress[0][:, rows] * tangents, axis=2), np.linalg.norm(stress[1][:, rows], axis=2)
        for name, y, pair in ("shear stress", tau, np.array(along)), ("pressure", p, pressure[:, :, rows]):
            values, deviations = density * pair
            curves = [Curve(s, values[n], deviations[n], words) for n, words in shown_times(result, times).items()]
            charts.append(Chart(f"{name} on {title}", label, y, curves))
    draw = partial(chart_figure, "Along the wall", charts, 2)
    tables = {"along_wall": Table(rows_in_time(times, where, series), draw if charts else None)}
    if not is_lasting(result):
        return tables

    averages, charts = stress_averages(solution, result.viscosity, x), []
    columns = where | {f"tau_{axis}": part for axis, part in zip(axes, averages.vector.T, strict=True)}
    columns |= {"tawss": averages.size, "tawss_std": averages.deviation, "osi": averages.oscillation}
    size, _ = captions.dynamic(r"\overline{|τ|}", "pressure")
    for title, (rows, _, label, s, _) in zip(titles, pieces, strict=True):
        curve = Curve(s, density * averages.size[rows], density * averages.deviation[rows])
        charts.append(Chart(f"time-averaged stress on {title}", label, size, [curve]))
        charts.append(Chart("oscillatory shear index", label, "OSI", [Curve(s, averages.oscillation[rows].round(9))]))
    draw = partial(chart_figure, "The wall shear stress over the record", charts, 2)
    return tables | {"wall_averages": Table(columns, draw if charts else None)}


def _pieces(
    x: np.ndarray, normals: np.ndarray, tags: np.ndarray, captions: Captions
) -> Iterator[tuple[np.ndarray, str, str, np.ndarray, np.ndarray]]:
    """Yield each smooth piece's rows, words for its place, and an abscissa's label, values and rising direction."""
    gaps, turns = np.linalg.norm(np.diff(x, axis=0), axis=1), np.sum(normals[1:] * normals[:-1], axis=1)
    ends = 1 + np.flatnonzero((gaps > 2 * np.median(gaps)) | (turns < np.cos(CORNER_ANGLE)) | (np.diff(tags) != 0))
    for rows in (rows for rows in np.split(np.arange(len(x)), ends) if len(rows) > 2):
        tangents, k = normals[rows, ::-1] * [-1, 1], np.ptp(x[rows], axis=0).argmax()  # the fluid is on their left
        if abs(np.sign(tangents[:, k]).mean()) == 1:
            words = f", near {'yx'[k]} = {x[rows, 1 - k].mean().round(9) + 0:.3g}"
            yield rows, words, captions(f"${'xy'[k]}$", "length"), x[rows, k], tangents * np.sign(tangents[0, k])
        else:
            label = captions(f"distance from ({x[rows[0], 0]:.3g}, {x[rows[0], 1]:.3g})", "length")
            sense = "anticlockwise" if np.sum(normals[rows] * (x[rows] - x[rows].mean(axis=0))) > 0 else "clockwise"
            yield rows, "", f"{sense} {label}", np.r_[0, np.cumsum(gaps[rows[:-1]])], tangents
