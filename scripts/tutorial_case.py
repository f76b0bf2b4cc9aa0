"""Make tutorials/cavity again: the case as OpenFOAM leaves it, less its fields. Needs Debian's `openfoam`."""

import gzip
import shutil
import tempfile
from pathlib import Path

import numpy as np
from openfoam_flow import cavity

STORED = Path(__file__).resolve().parents[1] / "tutorials" / "cavity"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "cavity")
        _, truth = cavity(case, reynolds=10, d=2, brief=True)
        shutil.rmtree(STORED, ignore_errors=True)
        for part in ("constant", "system", "postProcessing/taps"):
            shutil.copytree(case / part, STORED / part)
        (STORED / "0").mkdir()
        shutil.copy(case / "0/p", STORED / "0")  # its dimensions tell the readings' units
    for name in ("points", "faces", "owner", "neighbour"):
        plain = STORED / "constant/polyMesh" / name
        plain.with_suffix(".gz").write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
        plain.unlink()
    np.savez_compressed(STORED / "truth.npz", **{name: values.astype(np.float32) for name, values in truth.items()})
