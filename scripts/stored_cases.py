"""Make tests/fixtures/stored_cases.tar.xz again: a small cavity that has fields only. Needs Debian's `openfoam`.

`ascii` is the whole run. The others hold its first three written times, stored in other ways.
"""

import shutil
import tarfile
import tempfile
from pathlib import Path

from openfoam_flow import Case

STORED = Path(__file__).resolve().parents[1] / "tests" / "fixtures" / "stored_cases.tar.xz"
MESH = """scale 0.1; vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));
blocks (hex (0 1 2 3 4 5 6 7) (12 12 1) simpleGrading (((1 1 3) (1 1 0.333333)) ((1 1 3) (1 1 0.333333)) 1));
boundary (lid {type wall; faces ((3 7 6 2));} walls {type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0));}
flat {type empty; faces ((0 3 2 1) (4 5 6 7));});"""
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


if __name__ == "__main__":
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

        def slim(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
            is_idle = Path(member.name).name.startswith(("log.", "phi", "U_0", "uniform", "postProcessing"))
            return None if is_idle else member.replace(mtime=0, uname="", gname="", deep=False)

        with tarfile.open(STORED, "w:xz") as archive:
            for case in sorted(root.iterdir()):
                archive.add(case, case.name, filter=slim)
