"""The speed and the vorticity are shown through time, as snapshots or as an animated GIF. Every rank must take part."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from fdcarleman.files import atomic_write
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.output.captions import Captions
from fdcarleman.output.field_figures import motion, motion_rows
from fdcarleman.output.layout import mark, save
from fdcarleman.output.panels import panel_figure
from fdcarleman.output.paraview import vorticity
from fdcarleman.output.sections import Fields, section
from fdcarleman.output.views import View, views_of
from fdcarleman.runtime.log import log
from fdcarleman.runtime.progress import with_progress
from fdcarleman.runtime.ranks import on_first_rank


def write_snapshots(path: Path, result: Reconstruction, times: np.ndarray, doubt: str) -> None:
    def draw(view: View, captions: Captions) -> None:
        rows = zip(captions.instants(times), motion_rows(view, len(times), captions), strict=True)
        panels = [replace(panel, title=f"{panel.title}, {instant}") for instant, row in rows for panel in row]
        with atomic_write(path) as temporary:
            save(panel_figure("The recovered flow through the record", panels, 2, captions), temporary, doubt)

    if view := _view(path, result, times):
        on_first_rank(result.mesh.comm, partial(draw, view, Captions.of(result)))


def write_movie(path: Path, result: Reconstruction, times: np.ndarray, doubt: str) -> None:
    comm, captions = result.mesh.comm, Captions.of(result)
    some = times[np.linspace(0, len(times) - 1, 9).astype(int)]  # these set the colour scales
    if not (view := _view(path, result, some)):
        return
    film = _Film(view, captions)
    on_first_rank(comm, lambda: film.start(len(some), doubt))
    for t, instant in zip(with_progress(comm, "drawing the movie", times), captions.instants(times), strict=True):
        velocity = result.velocity(t)
        on_first_rank(comm, partial(film.shoot, instant, *map(view.section.read, (velocity, vorticity(velocity)))))
    on_first_rank(comm, lambda: film.save(path))


def _view(path: Path, result: Reconstruction, times: np.ndarray) -> View | None:
    """Sample the flow at these times, and choose a view by the middle one, since a record may start from rest."""
    fields, moving = Fields(), f"velocity_{len(times) // 2}"
    for k, velocity in enumerate(map(result.velocity, times)):
        fields |= {f"velocity_{k}": velocity, f"vorticity_{k}": vorticity(velocity)}
    plane, comm = section(result.mesh, fields, solution_of(result).conditions.axis), result.mesh.comm
    if not comm.bcast(len(plane.points)):
        log(comm, f"there is no {path.name}: the mesh's middle plane misses the fluid", logging.WARNING)
        return None

    def choose() -> tuple[np.ndarray, str]:
        view = views_of(plane, moving)[-1]
        return view.box, view.name

    return View(plane, *on_first_rank(comm, choose))


class _Film:
    """The figure is drawn once, and only its colours and its clock are drawn again for each frame."""

    def __init__(self, view: View, captions: Captions) -> None:
        self._view, self._captions, self._frames = view, captions, list[Image.Image]()

    def start(self, samples: int, doubt: str) -> None:
        panels = [replace(panel, stream=None) for panel in motion_rows(self._view, samples, self._captions)[0]]
        figure = panel_figure("", panels, 1 if self._view.is_long else 2, self._captions)
        mark(figure, doubt)
        self._canvas = FigureCanvasAgg(figure)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)
        # One palette for all the frames, so that none flickers: the two colour maps, and greys for the text.
        shades = [axes.collections[0].get_cmap()(np.linspace(0, 1, 120), bytes=True)[:, :3] for axes in figure.axes]
        self._palette = Image.new("P", (1, 1))
        self._palette.putpalette(np.vstack([*shades, np.linspace([0] * 3, [255] * 3, 16)]).astype(np.uint8).tobytes())

    def shoot(self, instant: str, velocity: np.ndarray, curl: np.ndarray) -> None:
        figure = self._canvas.figure
        self._canvas.restore_region(self._background)
        figure.texts[0].set_text(instant)
        for axes, panel in zip(figure.axes, motion(self._view, velocity, curl, self._captions), strict=True):
            axes.collections[0].set_array(panel.values)
        for artist in (figure.texts[0], *(each for axes in figure.axes for each in axes.collections)):
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        self._frames.append(picture.quantize(palette=self._palette, dither=Image.Dither.NONE))

    def save(self, path: Path) -> None:
        with atomic_write(path) as temporary:
            first, *rest = self._frames
            first.save(temporary, save_all=True, append_images=rest, duration=70, loop=0, optimize=False)
