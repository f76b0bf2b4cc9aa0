"""From stresses and pressures, in either unit and sign, to the kinematic readings that the solvers take."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.labels.names import how_to_name, how_to_state
from fdcarleman.data.labels.quantities import READINGS
from fdcarleman.data.labels.terms import Labels, Term
from fdcarleman.data.labels.units import KINEMATIC, PASCAL
from fdcarleman.data.schema import Fields, positive_number
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError

# du_dn has the sign of the stress on the fluid, with n out of the fluid.
SIGNS = {"wall": -1, "fluid": 1}
IN_PASCALS = {"tau": PASCAL, "p": PASCAL, "dp_dn": "Pa/m"}
KINEMATIC_UNITS = {"tau": KINEMATIC, "p": KINEMATIC, "dp_dn": "m/s2"}

_OPENFOAM_ADVICE = (
    "If tau is OpenFOAM's wallShearStress, it has the opposite sign, and in an incompressible run it is kinematic: "
    f"state stress_on='fluid' (--stress-on fluid), and for such a run {how_to_state('tau', KINEMATIC)}. Otherwise"
)


def to_kinematic(source: Source, stress_on: str | None = None) -> Fields:
    """Make the arguments of BoundaryData or Probes from fields that may hold a stress, pascals or Pa s."""
    fields = {name: value for name, value in source.fields.items() if not name.endswith("_version")}
    noise = fields["noise"] = dict(fields.get("noise", {}))
    if "tau" in fields and "du_dn" in fields:
        raise InputError(f"both du_dn and tau are given: keep one, or leave one out by {how_to_name('tau', '')}")
    if stress_on is not None and "tau" not in fields:
        raise InputError("stress_on is given, but there is no wall shear stress")
    in_pascals = _in_pascals(source)
    terms = {name: _term(source, name, name in in_pascals) for name in ("times", "points", *READINGS) if name in fields}
    dynamic = "viscosity" in fields and source.units.get("viscosity") == "Pa s"
    if "density" in fields:
        density = positive_number("density", fields["density"])
        noise |= {name: noise[name] / density for name in in_pascals if name in noise}
        fields |= {name: fields[name] / density for name in in_pascals}
        terms |= {name: terms[name]._replace(factor=terms[name].factor * density) for name in in_pascals}
        if dynamic:
            fields["viscosity"] = positive_number("viscosity", fields["viscosity"]) / density
    elif dynamic:
        raise InputError("the viscosity is dynamic, in Pa s, which needs a density: give density= (--density)")
    elif in_pascals:
        advice = f". {_OPENFOAM_ADVICE}" if "tau" in in_pascals and "tau" not in source.units else ":"
        raise InputError(f"{in_pascals[0]} is in pascals, which needs a density{advice} give density= (--density)")
    if "tau" in fields:
        if fields.get("viscosity") is None:
            reason = source.viscosity_refusal and f", but {source.viscosity_refusal}"
            raise InputError(
                f"the wall shear stress needs the kinematic viscosity{reason}: give viscosity= (--viscosity)"
            )
        _refuse_moving_wall(source)
        fields["stress_viscosity"] = positive_number("viscosity", fields["viscosity"])
        factor, stress = _sign(source, stress_on) * fields["stress_viscosity"], terms.pop("tau")
        fields["du_dn"], terms["du_dn"] = fields.pop("tau") / factor, stress._replace(factor=stress.factor * factor)
        noise |= {"du_dn": noise.pop("tau") / abs(factor)} if "tau" in noise else {}
    names = tuple(fields.pop("names", ()))
    return fields | {"labels": Labels({key: term for key, term in terms.items() if term != Term(key)}, names)}


def _term(source: Source, name: str, is_in_pascals: bool) -> Term:
    term = source.terms.get(name, Term(name))
    return term._replace(unit=term.unit or (IN_PASCALS[name] if is_in_pascals else source.units.get(name, "")))


def _in_pascals(source: Source) -> list[str]:
    """List the readings that are in pascals, and refuse any whose unit is in doubt."""
    present = [name for name in IN_PASCALS if name in source.fields]
    known = {name: source.units[name] == IN_PASCALS[name] for name in present if name in source.units}
    unknown = [name for name in present if name not in known]
    if source.openfoam and unknown:
        known |= dict.fromkeys(unknown, any(known.values()) if known else _is_compressible(source))
        unknown = []
    for name in unknown:
        if name in source.foreign:
            raise InputError(
                f"the unit of {source.foreign[name][:40]!a} is not stated: give "
                f"{how_to_state(name, IN_PASCALS[name])}, or {KINEMATIC_UNITS[name]} if it is divided by the density"
            )
    if "tau" in unknown:
        known["tau"] = True
    in_pascals = [name for name in present if known.get(name)]
    for name in (name for name in unknown if name != "tau"):
        choice = (
            f"name it {name}_pa or state {how_to_state(name, IN_PASCALS[name])} if it is in pascals, "
            f"and state {KINEMATIC_UNITS[name]} if it is divided by the density"
        )
        if in_pascals:
            advice = f". {_OPENFOAM_ADVICE}" if "tau" in unknown else ":"
            raise InputError(f"{in_pascals[0]} is in pascals but {name} means a kinematic value{advice} {choice}")
        if "density" in source.fields and not source.is_saved:
            raise InputError(
                f"a density is given but no reading is in pascals: {name} means a kinematic value, so {choice}"
            )
    return in_pascals


def _is_compressible(source: Source) -> bool:
    """Say whether OpenFOAM's fields without their case are in pascals, as only a run with a density writes them."""
    if "density" in source.fields:
        source.notes.append("a density is given, so OpenFOAM's fields are taken to be in Pa, as in a compressible run")
        return True
    p = source.fields.get("p", np.zeros(1))
    is_absolute = (p := p[~np.isnan(p)]).size and p.min() > max(1e4, 10 * np.ptp(p))
    if is_absolute or "rho" in source.ignored:
        sign = f"p stays near {p.min():.3g}" if is_absolute else "there is a field rho"
        raise InputError(
            f"{sign}, as in a compressible run, which writes pascals: give density= (--density) if so, "
            f"and otherwise state {how_to_state('p' if 'p' in source.fields else 'tau', KINEMATIC)}"
        )
    source.notes.append("OpenFOAM's fields are taken to be kinematic; give a density if the run was compressible")
    return False


def _sign(source: Source, stress_on: str | None) -> int:
    if stress_on is None and source.openfoam:
        return SIGNS["fluid"]
    if stress_on is None and ("tau" in source.foreign or source.units.get("tau") == KINEMATIC):
        raise InputError(
            f"the sign of {source.foreign.get('tau', 'tau')[:40]!a} is not stated: give stress_on='wall' "
            "(--stress-on wall) if it points along the flow nearby, or 'fluid' if against it, as in OpenFOAM"
        )
    return SIGNS[stress_on or "wall"]


def _refuse_moving_wall(source: Source) -> None:
    if "u" in source.fields:
        moving = np.nan_to_num(source.fields["u"]).any(axis=-1) & ~np.isnan(source.fields["tau"]).all(axis=-1)
        if moving.any():
            raise InputError(
                f"u is not zero {source.sensors_at(moving.any(axis=0))}, and on a moving wall the shear stress does "
                "not fix du_dn: give du_dn, or leave the stress missing there"
            )
