"""A record that is taken in windows, against the exact smoother of a linear flow, as one dense batch."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.linalg
from assimilate import rigs

from fdcarleman.assimilate import controls, first_window, later_window, smoother
from fdcarleman.assimilate.deviations import Deviations
from fdcarleman.assimilate.fit import RecordFit
from fdcarleman.flow.bdf import ORDER, differences
from fdcarleman.runtime.arrays import multiply

# A lag of three is the least at which a correction passes through two windows in between.
FIRST_END, END, LAG = 0.01, 0.25, 3


class Fitted(NamedTuple):
    """The batch takes each window's steps, priors and errors as the window chose them."""

    window: object
    fresh: list
    deviations: np.ndarray

    @classmethod
    def of(cls, window):
        fresh = [one for one in window.controls.blocks if not isinstance(one, later_window.Carried)]
        logarithms = [one.log_deviations(window.known.priors[one.name]) for one in fresh]
        return cls(window, fresh, np.exp(np.concatenate(logarithms)))


def in_windows(monkeypatch):
    """Return the fitted windows, the finished segments and the sequence, for a flow too slow to convect."""
    monkeypatch.setattr(first_window, "_extent", lambda *_: (FIRST_END, np.inf))
    monkeypatch.setattr(later_window, "WINDOW_STEPS", 4)
    monkeypatch.setattr(smoother, "LAG_WINDOWS", LAG)
    # The covariance is otherwise widened on purpose. Without taps and with an exact viscosity, nothing is tempered.
    for kind in (controls.InitialState, controls.Force):
        monkeypatch.setattr(kind, "unseen", controls.Control.unseen)
    data = rigs.tank_data(1e-5, END, samples=501, noise=0.05, taps=False, exact_viscosity=True)
    # The batch takes the windows' errors for independent, which those of calibration are not.
    first = rigs.first_window(data, modes=12, stated=dict.fromkeys(("gain_error", "place_error", "offset_error"), 0.0))
    fitted, sequence = [Fitted.of(first)], later_window.Sequence(first)

    monkeypatch.setattr(RecordFit, "add", lambda _, window: fitted.append(Fitted.of(window)))
    follower = smoother.Smoother(first, sequence, Deviations(first), None)
    follower.follow(told_to_stop=bool)
    segments = follower.parts()
    return fitted, segments, sequence


def responses(fitted):
    """Return all times, and each state's derivative by the fresh amplitudes of all windows, scaled by their prior."""
    first, (initial, force) = fitted[0].window, fitted[0].fresh
    stokes, modes, forces = first.model.stokes, initial.modes, force.variations.count
    edges = np.cumsum([0, *(len(one.deviations) for one in fitted)])
    shapes = stokes.packed(modes.velocities)
    shapes[stokes.split :] = modes.pressures / stokes.pressure_scale
    times, states = list(first.times), []
    for t in times:
        decays = np.exp(-modes.rates * t)
        own = np.c_[shapes * decays, (shapes * (1 - decays) / modes.rates)[:, :forces]]
        states.append(np.pad(own, ((0, 0), (0, edges[-1] - edges[1]))))

    identity = np.eye(len(shapes))
    steady, mass = multiply(stokes.matrix, identity), first.model.equations.load(identity)
    free = np.setdiff1d(np.arange(len(shapes)), stokes.fixed)
    for (window, (noise,), _), begin, end in zip(fitted[1:], edges[1:], edges[2:], strict=False):
        pushes = np.zeros_like(states[0])
        pushes[:, edges[1] - forces : edges[1]] = stokes.packed(force.variations.force)
        pushes[:, begin:end] = stokes.packed(noise.variations.force)
        for t in window.times[ORDER:]:
            times.append(t)
            *weights, rate = differences(np.array(times))
            load = mass @ (pushes - np.tensordot(weights, states[-ORDER:], 1))
            states.append(np.zeros_like(pushes))
            states[-1][free] = np.linalg.solve((steady + rate * mass)[np.ix_(free, free)], load[free])
    return np.array(times), np.array(states) * np.concatenate([one.deviations for one in fitted])


def batch(fitted, times, states):
    """Return the mean and a root of the covariance of the scaled amplitudes, given these windows' readings."""
    rows, data = [np.eye(states.shape[2])], [np.zeros(states.shape[2])]
    for window, *_ in fitted:
        for likelihood, *_ in window.terms:
            moments = likelihood.moments
            read = [window.model.read(moments.observation, one) for one in states[times.searchsorted(moments.steps)]]
            rows.append(likelihood.whitened(moments.of(np.stack(read, axis=1))))
            data.append(likelihood.whitened(moments.data[..., None])[:, 0])
    q, r = scipy.linalg.qr(np.vstack(rows), mode="economic")
    root = np.linalg.inv(r)
    return root @ (q.T @ np.concatenate(data)), root


@pytest.mark.parametrize("rank, allowed", [(1000, 1e-3), (None, 0.1)], ids=["all directions", "the usual rank"])
def test_windows_give_the_exact_fixed_lag_smoother(rank, allowed, monkeypatch):
    if rank:
        monkeypatch.setattr(later_window, "RANK", rank)
    fitted, segments, sequence = in_windows(monkeypatch)
    assert len(segments) == len(fitted) > LAG + 1
    (times, states), first = responses(fitted), fitted[0].window
    assert times[-1] == pytest.approx(END)
    deviations = Deviations(first)

    for k, (instants, fields, found) in enumerate(segments):
        mean, root = batch(fitted[: k + 1 + LAG], times, states)
        exact = np.array([first.model.fields(states[n].copy()) for n in times.searchsorted(instants)])
        whole = [deviations.variances(one @ mean, one @ root, 0 * mean) for one in exact]
        variances, wanted = (np.array([one.fields for one in each]) for each in (found, whole))
        # The initial pressure is extrapolated, so only the velocity counts there.
        for part in (np.s_[..., :-1], np.s_[instants > 0, :, -1]):
            size = np.sqrt(wanted[part].sum())
            assert np.linalg.norm((fields - exact @ mean)[part]) < allowed * size
            assert np.linalg.norm(np.sqrt(variances[part]) - np.sqrt(wanted[part])) < allowed * size
        for name in ("integrals", "stresses"):
            ours, true = (np.sqrt([getattr(one, name) for one in each])[instants > 0] for each in (found, whole))
            assert np.linalg.norm(ours - true) < allowed * np.linalg.norm(true)

    rows = first.controls.rows[controls.Force.name]
    prior = fitted[0].deviations[rows]
    deviations = prior * np.linalg.norm(root[rows], axis=1)
    assert np.abs((sequence.lasting.mean - prior * mean[rows]) / deviations).max() < allowed
    np.testing.assert_allclose(sequence.lasting.deviations, deviations, rtol=allowed)
