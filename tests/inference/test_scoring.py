"""Fisher's scoring of a rig's errors."""

import numpy as np
import pytest

from fdcarleman.assimilate.calibration import Score
from fdcarleman.observe.calibration import WORST_RIG, Calibration


def scored(current, seen):
    return Score.of(np.array(seen), np.full(3, 50.0), 20 * np.eye(3), current, {})


def test_a_size_rises_at_once_to_its_bound_so_that_the_check_can_find_it_too_small():
    sizes = scored(Calibration(), [500, 50, 50]).next_sizes
    assert sizes == (WORST_RIG.gain, 0, 0) and scored(sizes, [500, 50, 50]).unexplained == ["gain"]


def test_a_size_falls_only_half_way_and_so_cannot_swing_back_to_zero():
    score = scored(Calibration(gain=0.08), [1, 50, 50])
    assert score.likelier.gain == 0 and score.next_sizes == pytest.approx((0.08 / np.sqrt(2), 0, 0))
