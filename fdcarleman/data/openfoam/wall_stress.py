"""The values of wallShearStress that do not give du_dn: stale ones, and those off a still wall."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.source import Source
from fdcarleman.errors import InputError

# A change below this share of a field's size may be the rounding of six digits.
ROUNDING = 1e-4


def clear_false_stress(source: Source) -> None:
    """Make the stress missing where the wall moves, where it is no wall, and when the stress was not renewed."""
    fields = source.fields
    if "u" in fields and not np.nan_to_num(fields["u"]).any():
        del fields["u"]
    if "tau" not in fields:
        return
    tau = fields["tau"]
    moving = np.nan_to_num(fields.get("u", 0 * tau)).any(axis=(0, 2))
    unset = ~np.nan_to_num(tau).any(axis=(0, 2)) & (~np.isnan(tau).all(axis=2)).any(axis=0) & ~moving
    if unset.all():
        raise InputError(
            "wallShearStress is zero throughout, as it is in the cells that plain probes sample, and before it is "
            "computed: set the type to patchProbes, on walls, and give the stress executeControl timeStep"
        )
    for chosen, why in ((moving, "the wall moves"), (unset, "it is always zero, as on a patch that is not a wall")):
        if chosen.any():
            tau[:, chosen] = np.nan
            source.notes.append(f"wallShearStress is left out where {why}: {source.sensors_at(chosen)}")
    if (stale := _stale(fields["times"], tau, fields.get("p"))).any():
        tau[stale] = np.nan
        source.notes.append(
            f"wallShearStress is left out at {stale.sum()} of {len(stale)} times, where it was not renewed, and the "
            "rest may be late: give its function executeControl timeStep, put it before the taps, and run again"
        )


def _stale(times: np.ndarray, tau: np.ndarray, p: np.ndarray | None) -> np.ndarray:
    """Mark the times at which the stress was sampled without having been computed anew."""
    written, stale = np.flatnonzero(~np.isnan(tau).all(axis=(1, 2))), np.zeros(len(times), dtype=bool)
    if len(written) < 2:
        return stale
    stress = np.nan_to_num(tau[written]).reshape(len(written), -1)
    changes, is_zero = np.abs(np.diff(stress, axis=0)).max(axis=1), ~stress.any(axis=1)
    repeats, jumps = np.r_[False, changes == 0], np.r_[False, changes > ROUNDING * np.abs(stress).max()]
    # A flow that settles repeats its digits too, but never straight after a jump.
    if (jumps[:-1] & repeats[1:]).any() or (jumps[-1] and repeats[1:-1].all() and len(written) > 2):
        stale[written] = repeats | is_zero
        lengths = np.diff(np.flatnonzero(np.r_[~repeats, True]))
        stale[written[0]] |= lengths[0] < lengths.max()  # it was computed before the record began
    elif p is not None:  # no stress at all, in a fluid that the pressure already drives
        spread = np.fmax.reduce(p[written], axis=1) - np.fmin.reduce(p[written], axis=1)
        stale[written] = is_zero & (times[written] > 0) & (spread > ROUNDING * np.fmax.reduce(spread))
    return stale
