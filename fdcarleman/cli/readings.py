"""The sets of readings that a command line gives: on the wall or inside the fluid, in files or in a case's fields."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import whole_number
from fdcarleman.cli.flags import listed_values
from fdcarleman.data import BoundaryData, Probes, plane
from fdcarleman.data.loading import Loading, naming
from fdcarleman.data.schema import listed
from fdcarleman.data.source import Source
from fdcarleman.data.tables import clock, rows
from fdcarleman.errors import InputError
from fdcarleman.fields.case_readings import read_walls
from fdcarleman.flow.case import case_axis
from fdcarleman.mesh.formats.foam_fields import case_folder
from fdcarleman.mesh.patches import during, patches_of, set_patches
from fdcarleman.mesh.tags import tag_names, wall_tags
from fdcarleman.mesh.wall.placement import MAX_POINTS
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.runtime.log import log
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank

AS_PROBES = "if it holds probes inside the fluid, give it after --probes"


def given_readings(arguments: Namespace, mesh: fd.MeshGeometry) -> list[BoundaryData | Probes]:
    """Read DATA and then --probes, in order. With neither, read the stored fields of the case that is the mesh."""
    comm, data = mesh.comm, arguments.data or [arguments.mesh] * (not arguments.probes)
    paths, sensors = [*data, *arguments.probes], listed_values(arguments.sensors)
    counts, tables = [one for one in sensors if isinstance(one, int)], [one for one in sensors if isinstance(one, Path)]
    if counts and not any(map(case_folder, data)):
        raise InputError("--sensors takes a count only for the stored fields of a case; for a file it needs a table")
    count = whole_number("--sensors", counts[-1], 1, MAX_POINTS) if counts else None
    fields = {quantity: name.split(",") if "," in name else name or None for quantity, name in arguments.fields}
    same = {name: getattr(arguments, name) for name in ("viscosity", "density", "stress_on", "time_step", "instant")}
    noise = {name: _numbers("--noise", text) for name, text in arguments.noise}
    lag = arguments.lag and _numbers("--lag", arguments.lag)
    given = Loading(fields=fields, units=dict(arguments.units), noise=noise, lag=lag, **same)
    unused, axis = set(noise), wall_tags("--axis", arguments.axis, mesh) or case_axis(mesh)
    loadings = on_every_rank(comm, lambda: _loading_of_each(given, paths, tables))

    def read(path: Path, loading: Loading, inside: bool) -> tuple[BoundaryData | Probes, str]:
        if inside:
            source = on_every_rank(comm, lambda: loading.source(path, True))
        elif folder := case_folder(path):
            if loading.shared:  # the names and units are the other files'
                loading = replace(loading, fields=None, units=None)
            source = _stored(arguments, mesh, folder, count, loading)
        else:
            inside, source = _by_content(mesh, path, loading, axis)
        unused.difference_update(source.reading_names)
        kind: Any = Probes if inside else BoundaryData
        return on_every_rank(comm, lambda: kind(**loading.arguments(source, path, inside))), source.first_stamp

    found = []
    for index, (path, loading) in enumerate(zip(paths, loadings, strict=True)):
        with naming(path):
            found.append(read(path, loading, inside=index >= len(data)))
    if unused:
        raise InputError(f"--noise names {listed(sorted(unused))}, which none of the files holds")
    stamps = tuple(stamp for one, stamp in found if not one.steady)
    if any(stamps) and not all(stamps):
        log(comm, "clock times count from the earliest, which must be time 0 of the other readings", logging.WARNING)
    delays = iter(_delays(stamps))
    sets = [one if one.steady else replace(one, times=one.times + next(delays)) for one, _ in found]
    if len(sets) > 1 or isinstance(sets[0], Probes) or case_folder(paths[0]):  # where a choice was made
        for path, one in zip(paths, sets, strict=True):
            log(comm, f"{path} gives {one!r}")
    if ends := [t for one in sets if not one.steady for t in one.times[[0, -1]]]:
        set_patches(mesh, during(patches_of(mesh), min(ends), max(ends)))  # a restart may have changed a case's walls
    return sets


def _numbers(flag: str, text: str) -> Any:
    try:
        return np.array(text.split(","), dtype=float) if "," in text else float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number, or numbers between commas, and not {text[:40]!r}") from None


def _loading_of_each(loading: Loading, paths: list[Path], tables: list[Path]) -> list[Loading]:
    """Give the loggers among the files their tables of sensors, of which there is one for all or one for each."""
    loading = replace(loading, shared=len(paths) > 1)
    loggers = [at for at, path in enumerate(paths) if tables and (not loading.shared or _is_logger(path, loading))]
    if tables and (not loggers or len(tables) not in (1, len(loggers))):
        raise InputError(
            f"{len(loggers)} of the files are loggers' tables, which have no positions: give --sensors once for all "
            "of those, or once for each"
        )
    own = {at: replace(loading, sensors=tables[turn % len(tables)]) for turn, at in enumerate(loggers)}
    return [own.get(at, loading) for at in range(len(paths))]


def _is_logger(path: Path, loading: Loading) -> bool:
    if not path.is_file() or path.suffix.lower() not in rows.SUFFIXES:
        return False
    try:
        return "x" not in rows.read_header(path, loading.vocabulary(inside=True)).columns
    except InputError:
        return True


def _delays(first_stamps: tuple[str, ...]) -> np.ndarray:
    """Count the seconds from the earliest of the files' clock times to each. A file without a clock has no delay."""
    delays, stamps = np.zeros(len(first_stamps)), list(filter(None, first_stamps))
    if len(stamps) > 1:
        try:
            delays[list(map(bool, first_stamps))] = clock.seconds(stamps, np.arange(len(stamps)))
        except InputError as error:
            advice = "write each as 2026-03-04 10:00:00.5"
            raise InputError(
                f"the files start at {listed(stamps)}, which cannot be put on one clock: {advice}"
            ) from error
    return delays


def _stored(arguments: Namespace, mesh: fd.MeshGeometry, folder: Path, count: int | None, loading: Loading) -> Source:
    if arguments.mesh_scale != 1 and folder == case_folder(arguments.mesh):
        raise InputError("its fields are in the units of its own mesh, so --mesh-scale cannot be used")
    if loading.sensors:
        raise InputError("for a case's stored fields --sensors takes a count, and not a table")
    given = [*listed_values(arguments.inflow), *arguments.outflow, *arguments.slip, *arguments.axis]
    not_solid = [name for name, tag in tag_names(mesh).items() if name in given or tag in given]
    return on_first_rank(mesh.comm, lambda: read_walls(folder, count, not_solid, loading.vocabulary(inside=False)))


def _by_content(mesh: fd.MeshGeometry, path: Path, loading: Loading, axis: Sequence[int]) -> tuple[bool, Source]:
    """Read a file, and tell from its contents whether the readings are inside the fluid."""

    def attempt(inside: bool) -> Source | InputError:
        try:
            return on_every_rank(mesh.comm, lambda: loading.source(path, inside))
        except InputError as error:
            return error

    wall = attempt(False)
    if isinstance(wall, Source) and (wall.of_wall or "format_version" in wall.fields):
        return False, wall
    probes = attempt(True)
    if isinstance(probes, Source) and _are_inside(mesh, probes, axis):
        return True, probes
    if isinstance(wall, Source):
        return False, wall
    is_moot = probes.of_wall if isinstance(probes, Source) else str(probes) == str(wall)
    raise wall if is_moot else InputError(f"{wall}; {AS_PROBES}")


def _are_inside(mesh: fd.MeshGeometry, source: Source, axis: Sequence[int]) -> bool:
    """Say whether readings are inside the fluid. Pressures off the wall may as well be taps at wrong positions."""
    fields = source.fields
    if source.is_saved or source.of_wall or not fields.keys() & {"u", "p"}:
        return "probes_version" in fields
    if "p" not in fields and not source.ignored:  # which may be a shear under an unknown name
        return True
    if fields["points"].shape[1] > mesh.geometric_dimension:
        fields = next(iter(plane.flat_forms(fields)), fields)
    elif fields["points"].shape[1] < mesh.geometric_dimension and fields.get("plane"):
        fields = plane.with_axis(fields)
    try:
        sensors = Sensors(mesh, fields["points"])
    except InputError as error:
        read = ~np.isnan(fields.get("u", np.full((1, 1, 1), np.nan))).all(axis=(0, 2))
        moves = read.any() and np.nan_to_num(fields["u"][:, read]).any(axis=(0, 2)).all()
        if "p" not in fields or source.samples_cells or moves:
            return True
        raise InputError(f"{error}; {AS_PROBES}") from error
    return bool(sensors.on_axis(axis).any())
