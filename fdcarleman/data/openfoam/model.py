"""Whether a case is what we model: laminar and Newtonian, with one viscosity and a fixed mesh.

openfoam.com and openfoam.org name their files differently, and a case that was ported may have both.
"""

from __future__ import annotations

import re

import numpy as np

from fdcarleman.data import plane
from fdcarleman.data.labels.quantities import AXES, READINGS
from fdcarleman.data.labels.units import PASCAL
from fdcarleman.data.openfoam.case import Case
from fdcarleman.data.openfoam.polymesh import PolyMesh
from fdcarleman.data.openfoam.syntax import NUMBER, OFF, Entries, Numbers, find, is_settled, text_of, uniform_value
from fdcarleman.data.schema import listed
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError

_FLUID_FILES = ("constant/transportProperties", "constant/physicalProperties")
_STRESS_FILES = ("constant/turbulenceProperties", "constant/momentumTransport")
# The files that add terms to the equations, in constant or in system.
_TERMS = ("fvOptions", "fvModels", "fvConstraints", "MRFProperties", "SRFProperties", "porosityProperties")
_SOLVERS = ("icoFoam", "pisoFoam", "pimpleFoam", "nonNewtonianIcoFoam", "incompressibleFluid")


def consult(case: Case, source: Source) -> None:
    """Check that a case is what we model, and take its readings' units, viscosity and dimension from it."""
    check_fixed_mesh(case)
    for quantity in {"p", "tau"} & source.fields.keys() - source.units.keys():
        if unit := case.unit_of(source.foreign.get(quantity, quantity).partition(":")[0]) or case.unit_of("p"):
            source.units[quantity] = unit
    _take_viscosity(case, source)
    if case.is_steady:
        last = source.fields.pop("times")[-1]
        source.notes += [f"the solver was steady, so only its last iteration, {last:g}, is read"] * bool(last)
        for name in READINGS.keys() & source.fields.keys():
            values = source.fields[name]
            source.fields[name] = values[[-1 - np.isnan(values[::-1]).reshape(len(values), -1).all(axis=1).argmin()]]
    source.notes += other_equations(case) + (turbulence := _turbulence(case))
    if turbulence:
        source.fields.pop("exact_viscosity", None)
    source.may_be_flat = (dimension := case.dimension) != 3
    if dimension == 2 and source.fields["points"].shape[1] == 3:
        axes = plane.flat_axes(source.fields)
        if len(axes) > 1 and find(case.poly_mesh, "faces") and (thin := PolyMesh(case.poly_mesh).thin_axis) in axes:
            source.fields = plane.without_axis(source.fields, thin)
            return
        if len(axes) > 1:
            source.notes.append(f"the sensors lie on one line, so the case is taken to be thin along {AXES[axes[0]]}")
        source.fields = next(iter(plane.flat_forms(source.fields)), source.fields)


def check_fixed_mesh(case: Case) -> None:
    """Refuse a mesh that moves. It is written at each write time; before the first, only dynamicMeshDict shows it."""
    later = [folder / "polyMesh" for time, folder in case.written if time > (case.number("startTime") or 0)]
    meshes = [mesh for mesh in later if find(case.folder / mesh, "points")]
    signs = [f"{mesh} has other points" for mesh in meshes if not find(case.folder / mesh, "faces")]
    if (meshes or not later) and text_of(case.control, "application") not in ("icoFoam", "pisoFoam"):
        motion = case.entries("constant/dynamicMeshDict")
        kinds = [text_of(motion, key) for key in ("dynamicFvMesh", "mover/type", "topoChanger/type")]
        signs += [f"constant/dynamicMeshDict has {k:.40}" for k in kinds if k not in ("", "none", "staticFvMesh")]
    if signs:
        raise InputError(f"the case's mesh moves ({signs[0]}), and the domain must stay fixed")


def other_equations(case: Case) -> list[str]:
    """Return a warning for each term that the solver had and we do not."""
    solver, notes = text_of(case.control, "solver") or text_of(case.control, "application"), []
    if "simple" in solver.lower() and not case.is_steady:
        notes.append(f"system/controlDict names the steady solver {solver:.40}: if it ran, the times are iterations")
    elif solver not in ("", "simpleFoam", *_SOLVERS):
        notes.append(f"system/controlDict names the solver {solver:.40}, whose equations may not be ours")
    for name in (f"{folder}/{file}" for folder in ("constant", "system") for file in _TERMS):
        terms = {key: one for key, one in case.entries(name).items() if text_of(one, "active") not in OFF}
        if keys := [f"{key} {text_of(one, 'type')}".strip() for key, one in terms.items() if key != "FoamFile"]:
            notes.append(
                f"{name} has {listed(keys)}, which is not modelled: the result lacks its forces and its motion"
            )
    return notes


def _turbulence(case: Case) -> list[str]:
    """Warn of a turbulence model. One that is switched off still adds the eddy viscosity with which it began."""
    for name in _STRESS_FILES:
        kind = text_of(entries := case.entries(name), "simulationType") or "laminar"
        if "laminar" in (kind, text_of(entries, f"{kind}/model"), text_of(entries, f"{kind}/{kind}Model")):
            continue
        if text_of(entries, f"{kind}/turbulence") not in OFF:
            return [f"{name} has a turbulence model, so the readings are not those of a laminar flow"]
        stored = [(time, folder / "nut") for time, folder in case.written if find(case.folder / folder, "nut")]
        time, path = max(stored, default=(0, None))
        if path is None:
            continue
        cells = (field := case.entries(path)).get("internalField")
        values = cells.array() if isinstance(cells, Numbers) else uniform_value(field, "internalField", 1)
        if values is None or values.any() or not time:  # the solver computes nut anew when it starts
            size = f" of up to {np.max(values):g}" if values is not None and values.any() else ""
            return [f"{name} has turbulence switched off, but its frozen nut{size} still adds to the viscosity"]
    return []


def _take_viscosity(case: Case, source: Source) -> None:
    files = {name: case.entries(name) for name in (*_FLUID_FILES, *_STRESS_FILES)}
    stated = {name: _viscosity(files[name]) for name in _FLUID_FILES if "nu" in files[name]}
    values, first = set(stated.values()), next(iter(stated), "")
    if others := [f"{name} has {fault}" for name, entries in files.items() if (fault := _other_fluid(entries))]:
        source.notes.append(f"{others[0]}, so the readings are not those of one Newtonian fluid")
        source.viscosity_refusal = f"{others[0]}, which is not one Newtonian fluid"
    elif len(values) > 1:
        both = " and ".join(f"{name} has nu {text_of(files[name], 'nu'):.40}" for name in stated)
        source.viscosity_refusal = f"{both}, and nothing shows which of them the solver read"
    elif values == {None}:
        source.viscosity_refusal = f"nu in {first} is not a plain number, or an include may change it"
    elif values and PASCAL in (source.units.get("p"), source.units.get("tau")):
        source.viscosity_refusal = f"the run was compressible, and so did not read nu in {first}"
    elif values:
        source.fields |= {"viscosity": values.pop(), "exact_viscosity": True}


def _other_fluid(entries: Entries) -> str:
    """Name what makes the fluid of a dictionary other than one Newtonian fluid."""
    keys = ["transportModel", "viscosityModel"]
    if text_of(entries, "simulationType") == "laminar":
        keys += ["laminar/model", "laminar/laminarModel"]
        if any(text_of(entries, key).startswith("generali") for key in keys):
            keys += ["laminar/viscosityModel", "laminar/generalizedNewtonianCoeffs/viscosityModel"]
    newtonian = ("", "Newtonian", "constant", "Stokes", "generalizedNewtonian", "generalisedNewtonian")
    models = [f"the model {model:.40}" for key in keys if (model := text_of(entries, key)) not in newtonian]
    return "several phases" if "phases" in entries else next(iter(models), "")


def _viscosity(entries: Entries) -> float | None:
    unit = r"(?:\s*\[\s*(?:0 2 -1(?: 0)*|m\^2/s|m\^2 s\^-1)\s*\]\s*)?"
    match = re.fullmatch(rf"(?:nu\s*)?{unit}({NUMBER}){unit}", text_of(entries, "nu"))
    return float(match[1]) if match and is_settled(entries, "nu") else None
