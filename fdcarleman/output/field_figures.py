"""These figures show a flow's fields: its state, their deviations and errors, and its course in time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from fdcarleman.output.captions import Captions
from fdcarleman.output.panels import Panel, panel_figure
from fdcarleman.output.views import View


def state_figure(views: list[View], title: str, state: str, captions: Captions) -> Figure:
    """Draw the fields whose names begin with `state`. A uniform force is only named in the title."""
    forces, force = np.concatenate([view.section.values["body_force"] for view in views]), state == "initial"
    is_map = force and np.ptp(forces, axis=0).max() > 1e-9 * np.abs(forces).max()
    if force and not is_map and forces.any():
        parts = (f"{part * (abs(part) > 1e-9 * np.abs(forces).max()) + 0:.4g}" for part in forces[0])
        title += captions(f", with the uniform force ({', '.join(parts)})", "acceleration")

    def panels(view: View) -> Iterator[Panel]:
        values = view.section.values
        u, p, curl = (values[f"{state}_{name}"] for name in ("velocity", "pressure", "vorticity"))
        *parts, pressure = _components(view, u, p, captions).values()
        yield from motion(view, u, curl, captions) + parts
        for axis, part in zip("xyz", values["body_force"].T if is_map else (), strict=False):
            yield Panel(captions(f"force $f_{axis}$", "acceleration"), view, part)
        yield pressure

    return _side_by_side(title, [list(panels(view)) for view in views], captions)


def solid_figure(views: list[View], title: str, state: str, captions: Captions, std: str = "") -> Figure:
    """Draw a 3D state, or with `std` its deviations: on the wall, the lengthwise plane and the cross-sections."""
    plane, wall, across = views
    (tau, density), (p, _), values = (
        captions.dynamic("|τ|", "pressure"),
        captions.dynamic("p", "pressure"),
        wall.section.values,
    )
    panels = [Panel(f"pressure {p}", wall, density * values[f"{state}_pressure{std}"], "size" if std else "signed")]
    if (stress := values.get(f"{state}_stress{std}")) is not None:
        panels.insert(0, Panel(f"wall shear stress {tau}", wall, density * np.linalg.norm(stress, axis=1), "size"))
    velocities = [view.section.values[f"{state}_velocity{std}"] for view in (plane, across)]
    speeds = [np.linalg.norm(velocity, axis=1) for velocity in velocities]
    highest = max(
        np.nan_to_num(speed[view.triangles]).max() for speed, view in zip(speeds, (plane, across), strict=True)
    )
    for view, velocity, speed in zip((plane, across), velocities, speeds, strict=True):
        scale, stream = np.full((1, len(speed)), highest), None if std else velocity
        panels.append(Panel(captions("speed $|u|$", "velocity"), view, speed, "size", scale, stream))
    return panel_figure(title, panels, 1 if plane.is_long else 2, captions)


def deviation_figure(views: list[View], state: str, captions: Captions) -> Figure:
    def panels(view: View) -> list[Panel]:
        u, p = (view.section.values[f"initial_{name}_std"] for name in ("velocity", "pressure"))
        return [replace(panel, kind="size") for panel in _components(view, u, p, captions).values()]

    return _side_by_side(f"Standard deviation of the {state}", list(map(panels, views)), captions)


def comparison_figure(views: list[View], state: str, errors: Mapping[str, float], captions: Captions) -> Figure:
    view, panels = views[-1], []
    truths, results = (
        _components(view, view.section.values[f"{name}_velocity"], view.section.values[f"{name}_pressure"], captions)
        for name in ("true", "initial")
    )
    for key, true in truths.items():
        found, size = results[key], f", {errors[key]:.1f}% in $L^2$" if np.isfinite(errors[key]) else ""
        error, values = np.abs(found.values - true.values), view.section.values
        if key == "velocity":
            error = np.linalg.norm(values["initial_velocity"] - values["true_velocity"], axis=1)
        both = np.array([true.values, found.values])
        panels += [
            replace(true, title=f"true {true.title}", scale=both),
            replace(found, title=f"recovered {found.title}", scale=both),
            Panel(f"|error|{size}", view, error, "size"),
        ]
    return panel_figure(f"The {state} against the truth", panels, 1 if view.is_long else 3, captions)


def motion_rows(view: View, count: int, captions: Captions) -> list[list[Panel]]:
    """Make a row of speed and vorticity for each of the fields `velocity_K`. The rows share their colour scales."""
    values = view.section.values
    rows = [motion(view, values[f"velocity_{k}"], values[f"vorticity_{k}"], captions) for k in range(count)]
    scales = [np.array([panel.values for panel in column]) for column in zip(*rows, strict=True)]
    return [[replace(panel, scale=scale) for panel, scale in zip(row, scales, strict=True)] for row in rows]


def motion(view: View, velocity: np.ndarray, vorticity: np.ndarray, captions: Captions) -> list[Panel]:
    """Make panels of the speed with the streamlines, and of the vorticity about the plane's normal."""
    speed = np.linalg.norm(velocity, axis=1)
    symbol, vorticity = ("ω", vorticity) if vorticity.ndim == 1 else ("ω_⊥", vorticity @ view.section.frame[2])
    return [
        Panel(captions("speed $|u|$", "velocity"), view, speed, "size", stream=velocity),
        Panel(captions(f"vorticity ${symbol}$", "rate"), view, vorticity, "peaked"),
    ]


def _components(view: View, velocity: np.ndarray, pressure: np.ndarray, captions: Captions) -> dict[str, Panel]:
    """Make panels of each component, or in 3D the speed, and the pressure, under their keys in `errors`."""
    parts = zip("xyz", velocity.T, strict=False)
    panels = {f"velocity_{axis}": Panel(captions(f"$u_{axis}$", "velocity"), view, part) for axis, part in parts}
    if velocity.shape[1] == 3:
        panels = {"velocity": Panel(captions("$|u|$", "velocity"), view, np.linalg.norm(velocity, axis=1), "size")}
    title, density = captions.dynamic("p", "pressure")
    return panels | {"pressure": Panel(title, view, density * pressure)}


def _side_by_side(title: str, by_view: list[list[Panel]], captions: Captions) -> Figure:
    """Each view gets a column. The panels of a single one stand in pairs, or three in a row, unless they are long."""
    first = by_view[0]
    columns = len(by_view) if len(by_view) > 1 or first[0].view.is_long else 3 if len(first) == 3 else 2
    return panel_figure(title, [panel for row in zip(*by_view, strict=True) for panel in row], columns, captions)
