"""How far the model's readings may be from a true flow's. Left out, that error would be fitted as if it were flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, search_tree
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.tolerances import ROUNDING_SHARE

# On a mesh that resolves the flow, the error is this share of the readings.
MODEL_ERROR = 0.01
# The fields have this share of that error, which is for the stress on the wall.
FIELD_ERROR = 0.4
# Moving the wall by a share of L changes the readings by about this many times that share.
WALL_SENSITIVITY = 5.0
# At a sharper joint than this, jutting into the fluid, the flow counts as singular: it is not in H².
JOINT_ANGLE = 0.1
# A sensor's variance grows by (angle / JOINT_ANGLE)² at this many times the joint's angle from it, in L.
JOINT_REACH = 0.2


class Calibration(NamedTuple):
    """Each channel is off by errors of its own, which have these standard deviations."""

    #: As a share of the reading.
    gain: float = 0.0
    #: In L.
    place: float = 0.0
    #: As a share of the observation's peak.
    offset: float = 0.0


# No working rig is further off than this, so these errors can never swallow the signal.
WORST_RIG = Calibration(gain=0.1, place=0.05, offset=0.05)
# The gains of pressure transducers scatter by less than this. Larger ones may be standing in for a wrong input.
CALIBRATED_GAIN = 0.05


def corner_factors(sensors: Sensors) -> np.ndarray:
    """Return a factor on each sensor's variance, for the singular flow at a nearby inward joint of the wall."""
    joints, angles = sensors.wall.inward_joints
    added = np.zeros(sensors.count)
    # On a faceted wall a slight joint may be nearer than a corner, which reaches further.
    for chosen in filter(np.any, (angles > 0, angles > CORNER_ANGLE)):
        distances, nearest = search_tree(joints[chosen]).query(sensors.points)
        angle = angles[chosen][nearest]
        reach = JOINT_REACH * angle * sensors.wall.length
        added = np.maximum(added, (angle / JOINT_ANGLE) ** 2 * reach**4 / (distances**4 + ROUNDING_SHARE * reach**4))
    return 1 + added
