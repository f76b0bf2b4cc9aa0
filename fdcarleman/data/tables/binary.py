"""NI's TDMS, MATLAB's .mat and Parquet, each read by its own library, as the lines of a plain table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.data.contents import check_size
from fdcarleman.data.labels.names import Vocabulary, with_unit
from fdcarleman.data.tables.header import COUNTED_FROM, Line
from fdcarleman.errors import InputError

SUFFIXES = (".tdms", ".mat", ".parquet")

Block = dict[str, Any]  # columns by their labels, which share their rows


def lines(path: Path, vocabulary: Vocabulary) -> Iterator[Line]:
    """Yield a header, and then the rows. Channels that have their own times come one block after another."""
    suffix, stamp = path.suffix.lower(), ""
    with _library(suffix):
        if suffix == ".tdms":
            blocks, stamp = _tdms(path, vocabulary)
        else:
            blocks = [_matlab_columns(matlab_arrays(path)) if suffix == ".mat" else _parquet(path)]
    labels = list(dict.fromkeys(chain(*blocks)))
    yield from [(0, COUNTED_FROM + stamp)] * bool(stamp)
    rows = (zip_longest(*(block.get(label, ()) for label in labels)) for block in blocks)
    for number, row in enumerate(chain([labels], *rows), start=1):
        yield number, "\t".join("" if cell is None else " ".join(str(cell).replace('"', "").split()) for cell in row)


@contextmanager
def _library(suffix: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"a {suffix} file needs the package {error.name}: pip install 'fdcarleman[loggers]'"
        ) from error
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own types for damage
        raise InputError(f"it is damaged, or is not a {suffix} file ({str(error)[:80]!a})") from error


def _tdms(path: Path, vocabulary: Vocabulary) -> tuple[list[Block], str]:
    """Group the channels that share their times, and return the clock time from which those are counted."""
    from nptdms import TdmsFile

    channels = [one for group in TdmsFile.read(path).groups() for one in group.channels() if len(one)]
    starts = [one.properties["wf_start_time"] for one in channels if "wf_start_time" in one.properties]
    first = min((start for start in starts if start > np.datetime64("1905")), default=None)  # 1904 is LabVIEW's zero
    clocks = {one.group_name for one in channels if (found := vocabulary.match(one.name)) and found.quantity == "times"}
    blocks: dict[Any, Block] = defaultdict(dict)
    for one in channels:
        label, step = with_unit(one.name, one.properties.get("unit_string")), one.properties.get("wf_increment", 1)
        key: Any = one.group_name if one.group_name in clocks else None
        if key is None and step != 1:  # which is also written where the step is not known
            delay = (one.properties.get("wf_start_time", first) - first) / np.timedelta64(1, "s") if first else 0
            key = (delay + one.properties.get("wf_start_offset", 0), step, len(one))
            blocks[key]["time [s]"] = np.round(key[0] + step * np.arange(len(one)), 12)
        if label in blocks[key]:
            raise InputError(f"several groups have a channel {label[:40]!a}: keep one run")
        blocks[key][label] = one[:]
    return list(blocks.values()), f"{first}Z" if first and not clocks else ""


def _parquet(path: Path) -> Block:
    import pyarrow
    from pyarrow import parquet

    file, block = parquet.ParquetFile(path), {}
    check_size(8 * file.metadata.num_rows * file.metadata.num_columns, path.stat().st_size)
    for name, column in zip((table := file.read()).column_names, table.columns, strict=True):
        if pyarrow.types.is_duration(column.type):
            block[f"{name} [s]"] = column.to_numpy() / np.timedelta64(1, "s")
        elif pyarrow.types.is_nested(column.type):
            block |= _matlab_columns({name: np.array(column.to_pylist())})
        else:
            block[name] = column.cast("string").to_pylist()
    return block


def matlab_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read the variables of a .mat file, and the fields of its structs, without their axes of length 1."""
    import h5py
    from scipy import io

    with _library(".mat"):
        if h5py.is_hdf5(path):
            raise InputError("it is in MATLAB's format 7.3: write it again with save(name, '-v7')")
        check_size(sum(8 * int(np.prod(shape)) for _, shape, _ in io.whosmat(path)), path.stat().st_size)
        stored = io.loadmat(path, simplify_cells=True)
        pairs = [
            pair for name, one in stored.items() for pair in (one if isinstance(one, dict) else {name: one}).items()
        ]
        if len(dict(pairs)) < len(pairs):
            raise InputError("several of its structs have a field of one name: keep one run")
        return {name: np.asarray(one) for name, one in pairs if not name.startswith("__")}


def _matlab_columns(arrays: dict[str, np.ndarray]) -> Block:
    """Make a column of each vector, and the columns p(1), p(2) and so on of a matrix with a row for each time."""
    lengths = [array.size for array in arrays.values() if array.ndim == 1 and array.dtype.kind in "fiu"]
    count, block = max(lengths, default=0), Block()
    for name, array in arrays.items():
        table = array.T if array.ndim == 2 and len(array) != count and array.shape[1] == count else array
        if array.dtype.kind not in "fiub" or array.ndim > 2 or (array.ndim and count not in (0, len(table))):
            block[name] = ()  # so that it is reported as ignored
        elif array.ndim == 2:
            block |= {f"{name}({index})": column for index, column in enumerate(table.T, start=1)}
        else:
            block[name] = array.ravel()
    return block
