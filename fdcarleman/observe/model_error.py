"""The model's own error in the readings. Left out, it would be fitted as if it were flow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, search_tree
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import ROUNDING_SHARE

# On a mesh that resolves the flow, as a share of the readings.
MODEL_ERROR = 0.01
# The fields have this share of that error, which is for the stress on the wall. No readings fix them better.
FIELD_ERROR = 0.4
# Moving the wall by a share of L changes the readings by about this many times that share.
WALL_SENSITIVITY = 5.0
# The time steps over which an error persists.
PERSISTENCE = 5.0
# From this Reynolds number on, the wall's layers are too thin for the elements. Walls that keep up such a flow double
# the error at the start.
DOUBLING_SPEED = 250.0
# A fitted flow's speed, or a first stage's coarse mesh, explains at most this many times the usual misfit: a spurious
# flow may be fast too.
MOST_COARSENESS = 3.0
# When the flow has died away, the error falls no lower than this share of its peak.
LATE_ERROR = 0.05
# Decays at these multiples of the fastest mode's rate are outside the model, and so is the boundary layer that
# convection starts.
FAST_RATES = np.geomspace(0.8, 16, 12)
# Their size is this share of the wall's peak, or of the channel's first readings.
FAST_SHARE = 0.1
# At a sharper joint than this, jutting into the fluid, the flow counts as singular: it is not in H².
JOINT_ANGLE = 0.1
# A sensor's variance grows by (angle / JOINT_ANGLE)² at this many times the joint's angle from it, in L.
JOINT_REACH = 0.2


@dataclass(frozen=True)
class ModelError:
    #: How many times larger the elements' errors are than on a mesh that resolves the flow.
    coarseness: float
    #: How far the true wall is from the mesh's, in L.
    wall_error: float
    #: The decay rate of the fastest Stokes mode that the model has.
    fastest_rate: float = np.inf
    #: The Reynolds number of the flow that the walls keep up.
    wall_speed: float = 0.0
    #: That of the fastest fluid.
    peak_speed: float = 0.0

    def share(self, times: np.ndarray | float = 0.0) -> np.ndarray:
        """Of the readings. The error in the wall's layers goes as 1 / thickness², and so as the speed.

        A lasting flow has carried that error from far upstream, and gathers more as it travels.
        """
        of_mesh = MODEL_ERROR * self.coarseness + WALL_SENSITIVITY * self.wall_error
        of_layers = min(self.peak_speed / DOUBLING_SPEED, MOST_COARSENESS)
        carried = self.wall_speed / DOUBLING_SPEED * (1 + self.wall_speed * times)
        return np.asarray(of_mesh * np.maximum(of_layers, 1 + carried))

    def fast_decays(self, times: np.ndarray) -> np.ndarray:
        """A square root of the covariance of the decays that the modes lack, for a size of 1 at the start."""
        return np.exp(-np.outer(times, FAST_RATES * self.fastest_rate)) / np.sqrt(len(FAST_RATES))

    def covariance(self, times: np.ndarray, squares: np.ndarray, least: float) -> np.ndarray:
        """For each channel, on time steps in which its readings have these mean squares, (steps, channels).

        A channel's size is blended with the wall's, whose peak counts as `least` or more.
        """
        wall = np.nan_to_num(mean_of_present(squares, axis=1))
        peak = max(wall.max(), least**2)
        sizes = np.sqrt((np.where(np.isnan(squares), wall, squares) + wall) / 2 + LATE_ERROR**2 * peak).T
        steps, errors, fast = np.arange(len(times)), self.share(times) * sizes, self.fast_decays(times)
        lasting = errors[:, :, None] * errors[:, None] * np.exp(-np.abs(steps[:, None] - steps) / PERSISTENCE)
        return lasting + FAST_SHARE**2 * np.maximum(sizes[:, :1, None] ** 2, peak) * (fast @ fast.T)


def corner_factors(sensors: Sensors) -> np.ndarray:
    """A factor on each sensor's variance, for the singular flow at a nearby inward joint of the wall."""
    joints, angles = sensors.wall.inward_joints
    added = np.zeros(sensors.count)
    # On a faceted wall a slight joint may be nearer than a corner, which reaches further.
    for chosen in filter(np.any, (angles > 0, angles > CORNER_ANGLE)):
        distances, nearest = search_tree(joints[chosen]).query(sensors.points)
        angle = angles[chosen][nearest]
        reach = JOINT_REACH * angle * sensors.wall.length
        added = np.maximum(added, (angle / JOINT_ANGLE) ** 2 * reach**4 / (distances**4 + ROUNDING_SHARE * reach**4))
    return 1 + added
