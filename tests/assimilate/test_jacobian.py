"""The whole Jacobian, as a Gauss-Newton step gets it, against central differences of the nonlinear readings."""

import numpy as np
import pytest
from assimilate import rigs

import fdcarleman as fdc
from fdcarleman.assimilate import window as window_module
from fdcarleman.flow import sweep
from fdcarleman.flow.modes import StokesModes
from fdcarleman.problem.estimate import SHEAR_GAIN, VISCOSITY


def tank(size):
    return rigs.first_window(rigs.tank_data(size, 0.1, stress_viscosity=1.0), modes=20, iterations=3)


def channel():
    walls = {"wall_velocity": {1: fdc.Inflow("developed")}, "outflow": 2, "force": "unknown"}
    return rigs.first_window(rigs.channel_data(20.0, 0.1), modes=20, iterations=3, **walls)


def settle(window, amplitudes, sweeps):
    """Make the window's trajectory solve the nonlinear equations for these amplitudes."""
    window.amplitudes = amplitudes
    flow = window.flow
    for _ in range(sweeps):
        window.states = sweep.run(window.model.equations, flow, window.times, window.states)


def terms(window, jacobians):
    speed = max(map(window.model.equations.speed, window.states))
    pairs = zip(window._moments, jacobians, strict=True)
    return [window._term(*pair, window.flow, window.states, speed) for pair in pairs]


def errors_by_control(window):
    """Return the relative error along a draw from each control's prior, for the observation where it is largest."""
    controls, rng, point = window.controls, np.random.default_rng(0), window.amplitudes.copy()
    # At a factor of 1, a factor that is missing would not show.
    point[controls.rows[VISCOSITY]], point[controls.rows[SHEAR_GAIN]] = -0.2, 0.15
    settle(window, point, 4)
    base, jacobians = window.states, window._linearise(window.flow)[1].jacobians
    # The gain's column is cut to the share of the model's readings that the data have, so here they have all.
    for term in terms(window, jacobians):
        term.likelihood.moments.data -= term.residual(point)[..., 0]
    linear, errors = terms(window, jacobians), {}

    for block in controls.blocks:
        step, residuals = np.zeros(controls.count), []
        deviations = np.exp(block.log_deviations(window.known.priors[block.name]))
        step[controls.rows[block.name]] = 1e-2 * deviations * rng.normal(size=len(deviations))
        for amplitudes in (point - step, point + step):
            window.states = base
            settle(window, amplitudes, 2)
            residuals.append([term.residual(amplitudes)[..., 0] for term in terms(window, jacobians)])
        pairs = [(term.jacobian @ step, (a - b) / 2) for term, a, b in zip(linear, *residuals, strict=True)]
        # A gain leaves one of the observations as it is.
        floor = 1e-6 * max(np.linalg.norm(wanted) for _, wanted in pairs)
        errors[block.name] = max(np.linalg.norm(a - b) / (np.linalg.norm(b) + floor) for a, b in pairs)
    return errors


FLOWS = {"tank near rest": lambda: tank(1e-3), "stirred tank": lambda: tank(30.0), "unknown inflow": channel}


@pytest.mark.parametrize("name", FLOWS)
def test_the_jacobian_agrees_with_finite_differences(name, monkeypatch):
    window, closed_form, calls = FLOWS[name](), window_module.sweep_near_rest, []
    monkeypatch.setattr(window_module, "sweep_near_rest", lambda *given: calls.append(1) or closed_form(*given))
    errors = errors_by_control(window)
    assert bool(calls) == (name == "tank near rest")
    further = {"speed of inflow 0", "course of inflow 0"} if name == "unknown inflow" else set()
    assert errors.keys() >= {"initial state", "force", VISCOSITY, SHEAR_GAIN} | further
    # A flow that slows fast is furthest from the lagged factorisation, and its pressure shows that most.
    assert max(errors.values()) < (sweep.LAG if name == "stirred tank" else 0.025), errors


@pytest.mark.parametrize("name", ["stirred tank", "unknown inflow"])
def test_the_stepped_jacobian_is_exact_without_its_economies(name, monkeypatch):
    window = FLOWS[name]()
    monkeypatch.setattr(sweep, "LAG", 0.0)
    monkeypatch.setattr(sweep, "FADED", 1e-7)
    # The stepped tangents leave out the force that makes the modes' decay exact.
    monkeypatch.setattr(StokesModes, "defects", lambda *_: None)
    errors = errors_by_control(window)
    assert max(errors.values()) < 1e-4, errors
