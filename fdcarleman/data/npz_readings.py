"""The .npz form of readings."""

from __future__ import annotations

from pathlib import Path

from fdcarleman.data import npz, schema
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.labels.quantities import CONSTANTS, READINGS, WALL_TABLE
from fdcarleman.data.labels.units import required
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError

_IN_PASCALS = {"p_pa": ("p", "Pa"), "dp_dn_pa": ("dp_dn", "Pa/m")}


def read(path: Path, vocabulary: Vocabulary) -> Source:
    keys = {name: (name, "") for name in ("times", "points", "directions", *READINGS, *CONSTANTS)} | _IN_PASCALS
    names = vocabulary.fields
    if vocabulary.optional:
        held = npz.read(path, ())[1]
        names = {quantity: key for quantity, key in names.items() if not key or key in held}
    keys = {key: meaning for key, meaning in keys.items() if meaning[0] not in names}
    named = {str(key): (quantity, "") for quantity, key in names.items() if key}
    arrays, ignored = npz.read(path, keys | named)
    source = Source({}, ignored=ignored, foreign={quantity: key for key, (quantity, _) in named.items()})
    fields = source.fields
    schema.check_versions(arrays)
    for key, array in arrays.items():
        quantity, unit_text = (keys | named)[key]
        if quantity in fields:
            raise InputError(f"both {quantity} and {quantity}_pa are given: keep one")
        fields[quantity] = array if quantity == "exact_viscosity" else schema.real_array(key, array)
        unit = None
        if unit_text := vocabulary.stated.get(quantity, unit_text):
            unit = required(unit_text, WALL_TABLE[quantity].units, key)
            fields[quantity], source.units[quantity] = unit.convert(fields[quantity]), unit.si
        source.name(quantity, source.foreign.get(quantity, ""), unit)
    missing = [key for key in named if key not in arrays] + [name for name in ("times", "points") if name not in fields]
    if missing:
        vector = "u" if vocabulary.inside else "du_dn"
        missing += [] if fields.keys() & {vector, "tau", "p"} else [f"{vector} or p"]
        others = f" (not recognised: {schema.listed(ignored)})" if ignored else ""
        raise InputError(f"the file lacks {', '.join(missing)}{others}")
    shape = (len(schema.checked_times(fields["times"])), *schema.checked_points(fields["points"]).shape)
    for name in READINGS.keys() & fields.keys():
        schema.check_readings(name, fields[name], shape if WALL_TABLE[name].vector else shape[:2])
    if "directions" in fields:
        schema.checked_directions(fields["directions"], shape[1:])
    return source
