"""The speed and the vorticity as an animated GIF. One figure is drawn once, and only its colours change."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap
from PIL import Image

from fdcarleman.inverse.result import Reconstruction
from fdcarleman.output.captions import Captions
from fdcarleman.output.caution import mark
from fdcarleman.output.field_figures import motion
from fdcarleman.output.layout import DPI, panel_grid
from fdcarleman.output.panels import BAR_ROOM, frame
from fdcarleman.output.schedule import with_progress
from fdcarleman.output.sections import Cut
from fdcarleman.output.views import Raster, View, best_view, views_of
from fdcarleman.output.vorticity import vorticity
from fdcarleman.runtime.ranks import on_every_rank, on_first_rank

# How long a frame is shown. The format counts in tens.
FRAME_MILLISECONDS = 70
# The frames that set the colour scale.
SCALE_FRAMES = 9

Frame = tuple[np.ndarray, np.ndarray]


def write_movie(path: Path, result: Reconstruction, cuts: list[Cut], times: np.ndarray, words: str) -> None:
    """Every rank must call this. `words` mark a doubtful result."""
    comm, captions = result.mesh.comm, Captions.of(result)

    def read(cut: Cut, t: float) -> Frame:
        velocity = result.velocity(t)
        return cut.read(velocity), cut.read(vorticity(velocity))

    middle = {"velocity": result.velocity(times[len(times) // 2])}
    sections = [cut.section(middle) for cut in cuts]

    def choose() -> tuple[int, np.ndarray, str]:
        view = best_view(views_of(sections, "velocity"), "velocity")
        return [section.axes for section in sections].index(view.section.axes), view.box, view.name

    plane, box, name = on_first_rank(comm, choose)
    some = times[np.linspace(0, len(times) - 1, SCALE_FRAMES).astype(int)]
    samples = [read(cuts[plane], t) for t in with_progress(comm, "scaling the movie's colours", some)]
    view = View(sections[plane], box, name)
    film = on_every_rank(comm, lambda: None if comm.rank else _Film(view, samples, captions, words))
    for t, instant in zip(with_progress(comm, "drawing the movie", times), captions.instants(times), strict=True):
        fields = read(cuts[plane], t)
        on_every_rank(comm, partial(film.shoot, instant, fields) if film else lambda: None)
    on_first_rank(comm, lambda: film.save(path) if film else None)


class _Film:
    def __init__(self, view: View, samples: list[Frame], captions: Captions, words: str) -> None:
        self._view, self._captions, self._raster = view, captions, Raster(view, DPI)
        self._frames: list[Image.Image] = []
        figure, self._axes = panel_grid("", [view.inches] * 2, 1 if view.is_long else 2, BAR_ROOM)
        for axes, *panels in zip(self._axes, *(motion(view, *fields, captions) for fields in samples), strict=True):
            panel = replace(panels[0], scale=np.array([each.values for each in panels]))
            extent = tuple(view.box.T.ravel())
            colours = axes.imshow(
                [[np.nan]], origin="lower", extent=extent, aspect="auto", interpolation="nearest", **panel.colours()
            )
            frame(axes, panel, colours, captions)
        mark(figure, words)
        self._palette = _palette([axes.images[0].get_cmap() for axes in self._axes])
        self._clock, self._canvas = figure.texts[0], FigureCanvasAgg(figure)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def shoot(self, instant: str, fields: Frame) -> None:
        self._canvas.restore_region(self._background)
        self._clock.set_text(instant)
        self._canvas.figure.draw_artist(self._clock)
        for axes, panel in zip(self._axes, motion(self._view, *fields, self._captions), strict=True):
            axes.images[0].set_data(self._raster(panel.values))
            for artist in (*axes.images, *axes.collections):
                axes.draw_artist(artist)
        picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        self._frames.append(picture.quantize(palette=self._palette, dither=Image.Dither.NONE))

    def save(self, path: Path) -> None:
        first, *rest = self._frames
        first.save(path, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0, optimize=False)


def _palette(maps: list[Colormap]) -> Image.Image:
    """One for all the frames, so that none flickers: the colour maps, and greys for the text."""
    shades = [each(np.linspace(0, 1, 120), bytes=True)[:, :3] for each in maps]
    greys = np.linspace([0, 0, 0], [255, 255, 255], 256 - sum(map(len, shades)))
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([*shades, greys]).astype(np.uint8).tobytes())
    return palette
