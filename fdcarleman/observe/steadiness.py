"""Whether a flow stays as it is after the readings that were fitted."""

from __future__ import annotations

import numpy as np

from fdcarleman.observe.glitches import ABSURD, MEDIAN_WINDOW, without_glitches
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.screening import Screening
from fdcarleman.observe.spans import mean_of_present, previous
from fdcarleman.observe.tolerances import FAINT_SHARE, NOISE_CORRELATION
from fdcarleman.runtime.arrays import columns


def is_steady_after(count: int, record: Readings, screened: Readings, screening: Screening) -> bool:
    """Whether the shear, or else the pressure, keeps to its scatter after the first `count` times of the record.

    Only the record's start was screened. A glitch or a faulty sensor in the rest would pass for a wide scatter.
    """
    name = "du_dn" if screened.counts["du_dn"] else "p"
    given = record.quantities[name]
    few = len(given[count - 1 :]) < 2 * MEDIAN_WINDOW  # too few to tell noise or a glitch from a change
    series = given.clip(-ABSURD, ABSURD) if few else without_glitches(given, 0.0)[0]
    series[:, screening.suspects_of(name)] = np.nan
    late = columns(series[count - 1 :])
    if np.isnan(late[1:]).all():
        return False
    late = late - np.fmin.reduce(late)  # so that a constant leaves no rounding error
    deviations = late - mean_of_present(late)
    scatter = np.nansum(deviations**2)
    negligible = FAINT_SHARE**2 * len(late) * screened.counts[name] * screened.peak_shear**2
    if few:
        return bool(scatter <= negligible)
    # Noise differs from one reading to the next, but a change of the flow does not.
    return bool(np.nansum(deviations * previous(deviations)) <= NOISE_CORRELATION * scatter + negligible)
