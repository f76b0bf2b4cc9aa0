"""Make two archives of small cases in tests/fixtures again. Needs Debian's `openfoam`.

stored_cases.tar.xz has a cavity with fields only. `ascii` is the whole run, and the others hold its first three written
times, stored in other ways. driven_cases.tar.xz has wedges, and walls whose velocity varies in space or in time.
"""

import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from openfoam_flow import Case, listed

FIXTURES = Path(__file__).resolve().parents[1] / "tests" / "fixtures"
MESH = """scale 0.1; vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
blocks (hex (0 1 2 3 4 5 6 7) (12 12 1) simpleGrading (((1 1 3) (1 1 0.333333)) ((1 1 3) (1 1 0.333333)) 1));
boundary (lid {type wall; faces ((3 7 6 2));} walls {type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0));}
flat {type empty; faces ((0 3 2 1) (4 5 6 7));});"""
# A pipe along z, of radius 1 along x.
WEDGE = """vertices ((0 0 0) (1 -0.02 0) (1 0.02 0) (0 0 6) (1 -0.02 6) (1 0.02 6));
blocks (hex (0 1 2 0 3 4 5 3) (12 1 12) simpleGrading (1 1 1));
boundary (inlet {type patch; faces ((0 2 1 0));} outlet {type patch; faces ((3 4 5 3));}
wall {type wall; faces ((1 2 5 4));} back {type wedge; faces ((0 1 4 3));} front {type wedge; faces ((0 3 5 2));}
axis {type empty; faces ((0 3 3 0));});"""
SINE = (
    "{type uniformFixedValue; uniformValue sine; uniformValueCoeffs {amplitude 1; frequency %s; scale %s; level %s;}}"
)
STRESS = "pimpleFoam", "-postProcess", "-func", "wallShearStress"


def run(folder: Path, writes: int, controls: str = "") -> Case:
    case = Case(folder, 0.01)
    case.control(0.001, 2 * writes, 2)
    with (folder / "system/controlDict").open("a") as control:
        control.write(f"application pimpleFoam; writePrecision 6; {controls}\n")
    case.write("system/blockMeshDict", MESH)
    case.run("blockMesh")
    case.start("lid {type fixedValue; value uniform (1 0 0);}", "")
    case.run("pimpleFoam")
    return case


def pipe(folder: Path, steady: bool) -> None:
    """Run Poiseuille's flow of peak 2, or else one that a pulsing plug drives."""
    case, sides = Case(folder, 0.5), "back {type wedge;} front {type wedge;} axis {type empty;}"
    case.write("system/blockMeshDict", WEDGE)
    case.run("blockMesh")
    case.start(sides, sides)
    r = case.centres("inlet")[:, 0]
    parabola = f"{{type fixedValue; value nonuniform List<vector> 12{listed(np.outer(2 - 2 * r**2, [0, 0, 1]))};}}"
    inlet = parabola if steady else SINE % (1, "(0 0 0.5)", "(0 0 1)")
    case.start(
        f"{sides} inlet {inlet} outlet {{type zeroGradient;}}", f"{sides} outlet {{type fixedValue; value uniform 0;}}"
    )
    case.control(*((1, 600, 300) if steady else (0.01, 160, 8)), steady=steady)
    case.run("simpleFoam" if steady else "pimpleFoam")


def shaken(folder: Path) -> None:
    case = Case(folder, 0.01)
    case.write("system/blockMeshDict", MESH)
    case.run("blockMesh")
    case.start("lid " + SINE % (2, "(1 0 0)", "(0 0 0)"), "")
    case.control(0.004, 120, 10)
    case.run("pimpleFoam")


def pack(root: Path, name: str) -> None:
    def slim(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        is_idle = Path(member.name).name.startswith(("log.", "phi", "U_0", "uniform", "postProcessing"))
        return None if is_idle else member.replace(mtime=0, uname="", gname="", deep=False)

    with tarfile.open(FIXTURES / name, "w:xz") as archive:
        for case in sorted(root.iterdir()):
            archive.add(case, case.name, filter=slim)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        pipe(Path(name, "steady_pipe"), steady=True)
        pipe(Path(name, "pulsing_pipe"), steady=False)
        shaken(Path(name, "shaken_lid"))
        pack(Path(name), "driven_cases.tar.xz")

    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        run(root / "ascii", 40).run(*STRESS)
        run(root / "binary", 3, "writeFormat binary;").run(*STRESS)
        run(root / "gzipped", 3, "writeCompression on;").run(*STRESS)
        gradient = run(root / "gradient", 3)
        (gradient.folder / "constant/turbulenceProperties").unlink()  # as in a case for icoFoam
        gradient.run("postProcess", "-func", "grad(U)")

        parts = run(root / "decomposed", 3, "writeFormat binary;")
        parts.run(*STRESS)
        parts.write("system/decomposeParDict", "numberOfSubdomains 2; method simple; simpleCoeffs {n (1 2 1);}")
        parts.run("decomposePar", "-time", "0:")
        for folder in parts.times()[1:]:
            shutil.rmtree(folder)
        pack(root, "stored_cases.tar.xz")
