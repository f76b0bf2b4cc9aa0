"""Nested dictionaries and lists of numbers, arrays and `Frames`, as a record for JSON and plain datasets.

Unlike Functions, the frames keep their precision. A Function of the nodes' numbers orders their rows on any ranks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import h5py
import numpy as np

from fdcarleman.flow.frames import Frames
from fdcarleman.mesh.functions import nodal_function

GROUP = "fdcarleman/arrays"
# The keys that mark a part of the record as a reference to a dataset.
ARRAY, FRAMES = "@array", "@frames"


@dataclass
class SavedArrays:
    """This collects the Functions and the datasets that the records refer to. Only rank 0 has all the frames."""

    mesh: fd.MeshGeometry
    functions: dict[str, fd.Function] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def record(self, part: Any) -> Any:
        comm = self.mesh.comm
        if isinstance(part, Mapping):
            return {name: self.record(one) for name, one in part.items()}
        if isinstance(part, list | tuple):
            return [self.record(one) for one in part]
        if isinstance(part, Frames):
            counts = comm.allgather(part.values.shape[1])
            numbers = sum(counts[: comm.rank]) + np.arange(counts[comm.rank])
            self.functions[f"nodes_{part.degree}"] = nodal_function(self.mesh, part.degree, numbers, "nodes")
            whole = part.values
            if comm.size > 1:
                whole = np.empty((len(whole), sum(counts), *whole.shape[2:]), whole.dtype)  # untouched on other ranks
                for row, values in zip(whole, part.values, strict=True):
                    if pieces := comm.gather(values):
                        row[:] = np.concatenate(pieces)
            return {FRAMES: [part.degree, self.record(part.times), self.record(whole)[ARRAY]]}
        if isinstance(part, np.ndarray):
            self.arrays[name := f"{GROUP}/{len(self.arrays)}"] = part
            return {ARRAY: name}
        return part


def restored(record: Any, file: h5py.File, numbers: Callable[[str], fd.Function]) -> Any:
    """Undo `SavedArrays.record`, where `numbers` loads a Function by its name."""
    if isinstance(record, list):
        return [restored(one, file, numbers) for one in record]
    if not isinstance(record, dict):
        return record
    if ARRAY in record:
        return np.array(file[record[ARRAY]])
    if FRAMES in record:
        degree, times, name = record[FRAMES]
        nodes = numbers(f"nodes_{degree}")
        values = np.array([frame[nodes.dat.data_ro.astype(int)] for frame in file[name]])
        return Frames(nodes.function_space().mesh(), degree, restored(times, file, numbers), values)
    return {name: restored(one, file, numbers) for name, one in record.items()}
