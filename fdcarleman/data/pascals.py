"""From wall shear stress and pressure in pascals to the kinematic readings that the solvers take."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.schema import Fields, positive_number, real_array
from fdcarleman.errors import InputError

KINEMATIC_NAME = {"tau": "du_dn", "p_pa": "p", "dp_dn_pa": "dp_dn"}


def to_kinematic(fields: Fields) -> Fields:
    """`fields` with every reading in pascals converted, and without the density.

    The fluid exerts tau = -density * viscosity * du_dn on a still wall, with n out of the fluid.
    """
    fields = dict(fields)
    density = fields.pop("density", None)
    in_pascals = [name for name in KINEMATIC_NAME if name in fields]
    if not in_pascals:
        if density is not None:
            raise InputError(
                "a density is given but no reading is in pascals: p is always pressure over density, so name "
                "it p_pa (and dp_dn dp_dn_pa) if it is in pascals, or else leave the density out"
            )
        return fields
    _refuse_ambiguous_units(fields, in_pascals)
    if density is None:
        raise InputError(f"{in_pascals[0]} is in pascals, which needs a density")
    divisors = dict.fromkeys(in_pascals, positive_number("density", density))
    if "tau" in fields:
        if fields.get("viscosity") is None:
            raise InputError("the wall shear stress needs the kinematic viscosity to give du_dn")
        if "u" in fields and np.nan_to_num(real_array("u", fields["u"])).any():
            raise InputError("u is not zero, and on a moving wall the shear stress does not fix du_dn: give du_dn")
        fields["stress_viscosity"] = positive_number("viscosity", fields["viscosity"])
        divisors["tau"] *= -fields["stress_viscosity"]
    for name, divisor in divisors.items():
        fields[KINEMATIC_NAME[name]] = real_array(name, fields.pop(name)) / divisor
    return fields


def _refuse_ambiguous_units(fields: Fields, in_pascals: list[str]) -> None:
    for name in in_pascals:
        if KINEMATIC_NAME[name] in fields:
            raise InputError(f"both {KINEMATIC_NAME[name]} and {name} are given: keep one")
    for name in ("p", "dp_dn"):
        if name in fields:
            raise InputError(
                f"{in_pascals[0]} is in pascals but {name} means a kinematic value: name it {name}_pa if it is "
                "in pascals too, and otherwise multiply it by the density first"
            )
