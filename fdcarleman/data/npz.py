"""The .npz form of readings: one array a key, read without pickle and only once its size is known."""

from __future__ import annotations

import zipfile
from collections.abc import Container
from pathlib import Path

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.contents import MAX_BYTES, check_size
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.labels.quantities import CONSTANTS, DEVIATIONS, READINGS, WALL_TABLE
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError


def write(path: Path, fields: schema.Fields) -> None:
    with path.open("wb") as stream:
        np.savez(stream, **fields)


def arrays_in(path: Path, keys: Container[str], max_bytes: int = MAX_BYTES) -> schema.Fields:
    """Return the arrays under these keys, and None under the others."""
    try:
        with (
            zipfile.ZipFile(path) as listing,
            path.open("rb") as stream,
            np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive,
        ):
            for member in listing.infolist():  # no checksum covers this list, and damage could drop a key
                listing.open(member).close()  # this compares the name with its second copy
                if b"PK\x01\x02" in member.extra + member.comment:
                    raise ValueError("one entry of the list runs into the next")
            members = [one for one in listing.infolist() if one.filename.removesuffix(".npy") in keys]
            check_size(sum(one.file_size for one in members), path.stat().st_size, max_bytes)
            return {key: archive[key] if key in keys else None for key in archive}
    except (InputError, PermissionError):
        raise
    except Exception as error:  # damage surfaces as a dozen types, from zipfile, zlib, tokenize and NumPy
        if "allow_pickle" in str(error):
            raise InputError("it holds pickled Python objects, which are never read: store real numbers") from error
        raise InputError("the file is damaged or cut short, or numpy.savez did not write it") from error


def read(path: Path, vocabulary: Vocabulary) -> Source:
    keys = {"times", "points", "directions", "lag", "p_pa", "dp_dn_pa", *READINGS, *DEVIATIONS, *CONSTANTS}
    return source_of(arrays_in(path, keys | set(map(str, vocabulary.fields.values()))), vocabulary)


def source_of(arrays: schema.Fields, vocabulary: Vocabulary) -> Source:
    """Take arrays under the names of BoundaryData's or Probes' arguments, or under those that the user gives."""
    names = {
        q: key for q, key in vocabulary.fields.items() if not (vocabulary.optional and key and str(key) not in arrays)
    }
    keys = {name: (name, "") for name in ("times", "points", "directions", "lag", *READINGS, *DEVIATIONS, *CONSTANTS)}
    keys |= {"p_pa": ("p", "Pa"), "dp_dn_pa": ("dp_dn", "Pa/m")}
    foreign = {quantity: str(key) for quantity, key in names.items() if key}
    keys = {key: one for key, one in keys.items() if one[0] not in names} | {key: (q, "") for q, key in foreign.items()}
    source = Source({}, ignored=[key for key in arrays if key not in keys], foreign=foreign)
    schema.check_versions(arrays)
    for key in (key for key in arrays if key in keys):
        quantity, unit = keys[key]
        if quantity in source.fields:
            raise InputError(f"both {quantity} and {quantity}_pa are given: keep one")
        values = arrays[key] if quantity == "exact_viscosity" else schema.real_array(key, arrays[key])
        source.take(quantity, values, vocabulary.stated.get(quantity, unit))
    fields = source.fields
    if missing := [foreign.get(name, name) for name in {"points": 0, **foreign} if name not in fields]:
        raise InputError(f"the file lacks {', '.join(missing)}; it has {schema.listed(list(arrays))}")
    shape = schema.checked_points(fields["points"]).shape
    steps = (len(schema.checked_times(fields["times"])),) if "times" in fields else ()
    for name in READINGS.keys() & fields.keys():
        own = shape if WALL_TABLE[name].vector else shape[:1]
        if not steps and fields[name].ndim > len(own):
            raise InputError(f"the file lacks times; it has {schema.listed(list(arrays))}")
        fields[name] = schema.checked_readings(name, fields[name], steps + own, not steps).reshape(-1, *own)
    for name in {"lag", *DEVIATIONS} & fields.keys():
        sizes = schema.per_sensor(name, fields[name], shape[0])
        fields[name] = sizes if name == "lag" else source.in_si(DEVIATIONS[name], sizes)[None]
    if "directions" in fields:
        schema.checked_directions(fields["directions"], shape)
    return source
