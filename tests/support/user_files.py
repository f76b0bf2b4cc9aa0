"""What the files in fixtures/user_files hold."""

import numpy as np

from fdcarleman.data import BoundaryData
from support.paths import USER_FILES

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
