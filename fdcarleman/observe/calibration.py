"""What real channels are off by: a gain, a place along the wall and an offset, each its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdcarleman.observe.observation import Observation
from fdcarleman.observe.spans import mean_of_present


class Calibration(NamedTuple):
    """Standard deviations over the channels of one observation."""

    #: As a share of the reading.
    gain: float = 0.0
    #: In L.
    place: float = 0.0
    #: As a share of the observation's peak.
    offset: float = 0.0


# No working rig is further off than this. Readings that need more contradict the model, so that these errors can never
# swallow the signal.
WORST_RIG = Calibration(gain=0.1, place=0.05, offset=0.05)


def peak_size(observation: Observation, times: np.ndarray) -> float:
    """The largest root mean square of the channels in any of these time steps."""
    return float(np.sqrt(np.nan_to_num(mean_of_present(observation.mean_squares(times), axis=1)).max()))


def error_shapes(fitted: np.ndarray, slopes: Sequence[np.ndarray], peak: float) -> list[np.ndarray]:
    """What a unit of each error adds to the readings, from a flow's own readings and their slopes, (channels, times).

    Each has a last axis for the independent errors of its kind, of which a place in 3D has two.
    """
    places = np.stack(slopes, axis=2) if slopes else np.zeros((*fitted.shape, 1))
    return [fitted[..., None], places, np.full((*fitted.shape, 1), peak)]
