"""`--follow` reads files as they grow, and keeps a table of the flow rates and forces up to date."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from mpi4py import MPI

from fdcarleman.data.growing import GrowingFile
from fdcarleman.errors import ConvergenceError, InputError, Interrupted
from fdcarleman.files import atomic_write, writing
from fdcarleman.inverse.result import Reconstruction, latest_part, solution_of
from fdcarleman.output.checkpoint import save_result
from fdcarleman.output.request import is_lasting
from fdcarleman.output.staging import CHECKPOINT
from fdcarleman.output.tables import WallSeries
from fdcarleman.runtime.interrupt import deferred_interrupt, now_and_then
from fdcarleman.runtime.log import log
from fdcarleman.runtime.progress import stage
from fdcarleman.runtime.ranks import entered_on_first_rank, on_first_rank

TABLE = "followed.csv"
# The files are looked at again after so many seconds.
PAUSE = 0.2
# Readings that cannot be used may be too few yet, or half written, until the files have rested so many seconds.
PATIENCE = 5.0
# The result keeps so many of its last frames.
KEPT_FRAMES = 100

#: This reads the files that its arguments name, and carries a result on through them, or else starts one.
#: It returns the time of the last reading too.
Advance = Callable[[Namespace, Reconstruction | None], tuple[Reconstruction, float]]


def follow(arguments: Namespace, comm: MPI.Comm, advance: Advance, result: Reconstruction | None) -> None:
    """Go on until told to stop, until `--until`, or until the files have rested for `--follow` seconds."""
    out, is_new = arguments.out, result is None
    on_first_rank(comm, lambda: _cut_table(out / TABLE, result.window[1] if result else None))
    save = now_and_then(comm, save_result)
    stamps: list[list[tuple[int, int]]] | None = None
    changed, failure, read = time.monotonic(), None, -np.inf
    try:
        with entered_on_first_rank(comm, TemporaryDirectory(prefix=".fdcarleman-", dir=out)) as folder:
            paths = [*arguments.data, *arguments.probes]
            files = [GrowingFile(path, Path(folder, str(k))) for k, path in enumerate(paths or [arguments.mesh])]
            while arguments.until is None or read < arguments.until:
                before, stamps = stamps, on_first_rank(comm, lambda: [one.stamp() for one in files])
                if stamps == before:
                    if comm.bcast(time.monotonic() - changed > (PATIENCE if failure else arguments.follow)):
                        break
                    stage("waiting for readings")
                    with deferred_interrupt(comm) as told_to_stop:
                        time.sleep(PAUSE)
                        if told_to_stop():
                            raise KeyboardInterrupt
                    continue
                # A lasting flow is fitted afresh until its readings fill the first window.
                earlier = None if is_new and result and is_lasting(result) and "record" not in result.fit else result
                copies = on_first_rank(comm, lambda: [one.further() for one in files[: len(paths)]])
                given = {"data": copies[: len(arguments.data)], "probes": copies[len(arguments.data) :]}
                try:
                    found, read = advance(Namespace(**vars(arguments) | given), earlier)
                    result, failure = _tabulated(found, earlier, out), None
                except Interrupted as stop:
                    result = _tabulated(stop.best, earlier, out) if stop.best.converged else result
                    raise
                except (InputError, ConvergenceError) as error:
                    failure = error
                    for copy, path in zip(copies, paths, strict=True):
                        error.args = (str(error).replace(str(copy), str(path)),)
                else:
                    for one in files if earlier and arguments.time_step is None else ():  # or the lines give the time
                        one.skip()
                    save(result, out / CHECKPOINT)
                changed = time.monotonic()
    finally:
        if result:
            save_result(result, out / CHECKPOINT)
            log(comm, f"followed up to t = {result.window[1]:.9g}; the flow rates and forces are in {out / TABLE}")
    if failure:
        raise failure


def _tabulated(result: Reconstruction, earlier: Reconstruction | None, out: Path) -> Reconstruction:
    """Add a row for each new frame, and return as much of the result as is kept."""
    times, path = solution_of(result).frames.times, out / TABLE
    if len(times := times[times > (earlier.window[1] if earlier else -np.inf)]):
        table = WallSeries(result, times).table()
        with writing(path):
            on_first_rank(result.mesh.comm, lambda: table.write(path, result, "a" if earlier else "w"))
    return latest_part(result, KEPT_FRAMES)


def _cut_table(path: Path, end: float | None) -> None:
    """Drop the rows that a killed run wrote after its last checkpoint, at the time `end`."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and end is None:
        raise InputError(f"{path} holds an earlier run: go on from its {CHECKPOINT} with --resume, or move it")
    if path.exists() and end is not None:
        with atomic_write(path) as temporary, path.open("rb") as old, temporary.open("wb") as new:
            new.write(old.readline())
            new.writelines(row for row in old if row.endswith(b"\n") and float(row.partition(b",")[0]) <= end)
