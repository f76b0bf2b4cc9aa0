"""What the two file formats share: the choice between them, the version and the required keys."""

from __future__ import annotations

import logging
import sys
from pathlib import Path

from fdcarleman.data import csv_table, npz
from fdcarleman.data.pascals import KINEMATIC_NAME
from fdcarleman.data.schema import FORMAT_VERSION, Fields, check_version, listed
from fdcarleman.errors import InputError
from fdcarleman.files import atomic_write

READERS = {".npz": npz.read} | dict.fromkeys((".csv", ".tsv", ".txt"), csv_table.read)
WRITERS = {".npz": npz.write, ".csv": csv_table.write}


def read(path: Path) -> Fields:
    """The fields of a file, still in the file's units."""
    reader = READERS.get(path.suffix.lower())
    try:
        if not path.is_file():
            raise InputError("it is not a regular file" if path.exists() else "no such file")
        if reader is None:
            raise InputError(f"the name of a data file must end in one of {', '.join(READERS)}")
        if not path.stat().st_size:
            raise InputError("the file is empty")
        fields, ignored = reader(path)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror or error}") from error
    check_version(fields.pop("format_version", FORMAT_VERSION))
    present = {KINEMATIC_NAME.get(name, name) for name in fields}
    others = listed(ignored)
    missing = [name for name in ("times", "points") if name not in present]
    if missing := missing + ([] if present & {"du_dn", "p"} else ["du_dn or p"]):
        raise InputError(f"the file lacks {', '.join(missing)}" + (f" (not recognised: {others})" if others else ""))
    if ignored and _is_first_rank():
        logging.getLogger("fdcarleman").warning("%s: ignoring %s", path, others)
    return fields


def write(path: Path, fields: Fields) -> None:
    writer = WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot write {path}: the name of a data file must end in {' or '.join(WRITERS)}")
    # The oldest version that holds the data, so that an older fdcarleman reads what it can.
    fits_first = fields.keys() >= {"du_dn", "p"} and not fields.keys() & {"stress_viscosity", "directions"}
    with atomic_write(path) as temporary:
        writer(temporary, fields | {"format_version": 1 if fits_first else FORMAT_VERSION})


def _is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")  # reading a file must not start MPI
    return mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.rank == 0
