"""What the files in fixtures/user_files hold."""

import shutil
import tarfile

import numpy as np

from fdcarleman.data import BoundaryData
from support.paths import FIXTURES, USER_FILES

DATA, FORCES = USER_FILES / "data", USER_FILES / "force"
DECAY = np.array([[1], [0.5], [0.25]])
RIGHT = BoundaryData(
    [0, 0.5, 1],
    [[0.5, 0], [1.5, 0], [1, 1]],
    DECAY[..., None] * [[-4, 0], [-6, 0], [-8, 0]],
    DECAY * [0.3, 0.1, 0.2],
    viscosity=1e-3,
)
NU = {"viscosity": 1e-3}


def stored_cases(folder):
    """The folder, with the cases of scripts/stored_cases.py in it."""
    with tarfile.open(FIXTURES / "stored_cases.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def foam_case(name, folder):
    """A copy of a stored case. Each keeps its readings, and those other files in which it differs from `control`."""
    stored, case = USER_FILES / "openfoam", folder / name
    shutil.copytree(stored / "control", case, ignore=shutil.ignore_patterns("postProcessing"))
    return shutil.copytree(stored / name, case, dirs_exist_ok=True, copy_function=shutil.copy)
