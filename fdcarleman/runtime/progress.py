"""One progress bar names the stage of a long call, in a terminal or a notebook. A log gets none."""

from __future__ import annotations

import shutil
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI
from tqdm import tqdm

T = TypeVar("T")

# The bar appears after this many seconds, and is drawn again as often.
TICK = 0.4

_stage: tuple[str, float | None] = ("", None)
_is_shown = threading.Lock()
_bars: list[tqdm] = []


class Bar(tqdm):
    """This needs neither tqdm's lock between processes nor its monitoring thread."""

    monitor_interval = 0


Bar.set_lock(threading.RLock())


def stage(name: str, share_done: float | None = None) -> None:
    """Say what is being done, and how much of it if that is known."""
    global _stage
    _stage = name, share_done


def with_progress(comm: MPI.Comm, what: str, items: Collection[T]) -> Iterator[T]:
    for done, item in enumerate(items):
        if not comm.rank:
            stage(what, done / len(items))
        yield item


def make_way(record: object = None) -> bool:
    """Clear the bar's line for a message, until the next tick. As a logger's filter, this passes every record."""
    for bar in _bars:
        bar.clear()
    return True


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the bar during a block, unless an outer block does. A thread draws it, so it runs while kernels compile."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if MPI.COMM_WORLD.rank or not is_watched or not _is_shown.acquire(blocking=False):
        yield
        return
    stage("preparing")
    finished = threading.Event()
    (painter := threading.Thread(target=_draw, args=(finished,), daemon=True)).start()
    try:
        yield
    finally:
        finished.set()
        _is_shown.release()
        painter.join()
        _bars.clear()


def _draw(finished: threading.Event) -> None:
    if finished.wait(TICK):
        return
    layout, (width, height) = "{elapsed} |{bar:20}| {desc}", shutil.get_terminal_size()
    with Bar(desc=_stage[0], total=1, leave=False, bar_format=layout, ncols=width - 1, nrows=height) as bar:
        _bars.append(bar)
        while not finished.wait(TICK):
            name, share = _stage
            bar.n = min(share or 0, 1)
            bar.set_description_str(name if share is None else f"{name}, {share:.0%}")
