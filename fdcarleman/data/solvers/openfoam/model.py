"""Whether a case is what we model: transient, laminar, Newtonian, with one viscosity, a fixed mesh and one run.

openfoam.com and openfoam.org name their files differently, and a case that was ported may have both.
"""

from __future__ import annotations

import re
from pathlib import Path

from fdcarleman.data.labels.units import PASCAL
from fdcarleman.data.solvers.openfoam.case import Case
from fdcarleman.data.solvers.openfoam.text import NUMBER, shown
from fdcarleman.data.solvers.reruns import age_notes
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError

_FLUID_FILES = ("constant/transportProperties", "constant/physicalProperties")
_STRESS_FILES = ("constant/turbulenceProperties", "constant/momentumTransport")
_OFF = ("off", "no", "false", "none")
# The models of viscosity and of laminar stress that leave the fluid Newtonian.
_NEWTONIAN = ("Newtonian", "constant", "Stokes", "generalizedNewtonian", "generalisedNewtonian")
# These solvers never read dynamicMeshDict.
_FIXED_MESH_SOLVERS = ("icoFoam", "pisoFoam")


def check_flow(case: Case, source: Source) -> None:
    """Refuse readings that cannot be used, warn of other equations than ours, and take the viscosity if it is sure."""
    check_fixed_mesh(case)
    _check_transient(case, source.notes)
    fluids, stresses = ({name: case.entries(name) for name in names} for names in (_FLUID_FILES, _STRESS_FILES))
    for name, entries in stresses.items():
        kind = entries.get("simulationType", "laminar")
        model = entries.get(f"{kind}/model") or entries.get(f"{kind}/{kind}Model")
        if kind.startswith(("RAS", "LES")) and entries.get(f"{kind}/turbulence") not in _OFF and model != "laminar":
            source.notes.append(f"{name} has a turbulence model, so the readings are not those of a laminar flow")
    if fault := _other_fluid(fluids | stresses):
        source.notes.append(f"{fault}, so the readings are not those of one Newtonian fluid")
        source.viscosity_refusal = f"{fault}, which is not one Newtonian fluid"
        return
    stated = {name: _viscosity(entries) for name, entries in fluids.items() if "nu" in entries}
    if len(values := set(stated.values())) > 1:
        first, second = (f"{name} has nu {fluids[name]['nu'][:40]}" for name in stated)
        source.viscosity_refusal = f"{first} and {second}, and nothing shows which of them the solver read"
    elif values == {None}:
        source.viscosity_refusal = f"nu in {next(iter(stated))} is not a plain number, or an include may change it"
    elif values and PASCAL in (source.units.get("p"), source.units.get("tau")):
        source.viscosity_refusal = f"the run was compressible, and so did not read nu in {next(iter(stated))}"
    elif values:
        source.fields |= {"viscosity": values.pop(), "exact_viscosity": True}


def _check_transient(case: Case, notes: list[str]) -> None:
    schemes = case.entries("system/fvSchemes")
    scheme = schemes.get("ddtSchemes/ddt(U)") or schemes.get("ddtSchemes/default", "")
    if steady := re.search("steadyState|localEuler|CoEuler|SLTS", scheme):
        raise InputError(
            f"system/fvSchemes has the time scheme {steady[0]}, so the times are a steady solver's iterations: "
            "run a transient solver, such as pimpleFoam"
        )
    if "simple" in (solver := case.entries("system/controlDict").get("application", "")).lower():
        notes.append(f"system/controlDict names the steady solver {solver[:40]}: if it ran, the times are iterations")


def _other_fluid(files: dict[str, dict[str, str]]) -> str:
    for name, entries in files.items():
        if "phases" in entries:
            return f"{name} has several phases"
        keys = ["transportModel", "viscosityModel"]
        if entries.get("simulationType") == "laminar":
            keys += ["laminar/model", "laminar/laminarModel"]
            if entries.get(keys[-1], entries.get(keys[-2], "")).startswith("generali"):
                keys += [key for key in entries if re.fullmatch("laminar/.*viscosityModel", key)]
        if models := [entries[key] for key in keys if entries.get(key, "Newtonian") not in _NEWTONIAN]:
            return f"{name} has the model {models[0][:40]}"
    return ""


def _viscosity(entries: dict[str, str]) -> float | None:
    unit = r"(?:\s*\[\s*(?:0 2 -1(?: 0)*|m\^2/s|m\^2 s\^-1)\s*\]\s*)?"
    match = re.fullmatch(rf"(?:nu\s*)?{unit}({NUMBER}){unit}", entries["nu"])
    return float(match[1]) if match and not any(key.startswith("#") for key in entries) else None


def check_fixed_mesh(case: Case) -> None:
    """A mesh that changes is written at each write time. Before the first, only dynamicMeshDict shows it."""
    start = case.control("startTime") or 0
    later = [folder / "polyMesh" for time, folder in case.written if time > start]
    meshes = [mesh for mesh in later if any(mesh.glob("points*"))]
    motion = case.entries("constant/dynamicMeshDict")
    kinds = [motion.get(key, "none") for key in ("dynamicFvMesh", "mover/type", "topoChanger/type")]
    kinds = [kind for kind in kinds if kind not in ("none", "staticFvMesh")]
    if moved := [mesh for mesh in meshes if not any(mesh.glob("faces*"))]:
        sign = f"{moved[-1].relative_to(case.folder)} has other points"
    elif kinds and (meshes or not later):
        if case.entries("system/controlDict").get("application") in _FIXED_MESH_SOLVERS:
            return
        sign = f"constant/dynamicMeshDict has {kinds[0][:40]}"
    else:
        return
    raise InputError(f"the case's mesh moves ({sign}), and the domain must stay fixed")


def check_one_mesh(case: Case) -> None:
    """Meshing in parallel leaves the background block in constant, and the run's mesh in the processors' folders."""
    whole = case.patch_sizes([case.folder])
    collated = [[folder] for folder in case.folder.glob("processors*") if re.fullmatch(r"\D+\d*", folder.name)]
    for roots in (list(case.folder.glob("processor[0-9]*")), *collated):
        if whole and (parts := case.patch_sizes(roots)) and (differing := (whole - parts) + (parts - whole)):
            patch = next(iter(differing))
            raise InputError(
                f"its patch {patch[0]!r} has {whole[patch]} faces in constant/polyMesh, but {parts[patch]} in the "
                "processor folders: if the flow ran on their mesh, join it with reconstructParMesh -constant, and "
                "otherwise pass constant/polyMesh"
            )


def of_last_run(case: Case | None, folders: list[tuple[float, Path]], notes: list[str]) -> list[tuple[float, Path]]:
    """A function's time folders, without those that an earlier and longer run left behind."""
    is_bounded = case and case.entries("system/controlDict").get("stopAt", "endTime") == "endTime"
    if case and is_bounded and (end := case.control("endTime")) is not None:
        last = end + max((case.control("deltaT") or 0) / 2, 1e-5 * abs(end))
        if len(kept := [one for one in folders if one[0] <= last]) < len(folders):
            fate = "are left out as an older run's" if kept else "may be an older run's"
            notes.append(
                f"the folders from {shown(folders[len(kept)][1])} on lie after endTime {end:g} in system/controlDict, "
                f"and {fate}"
            )
            folders = kept or folders
    notes += age_notes([folder for _, folder in folders])
    return folders
