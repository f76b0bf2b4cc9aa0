"""OpenFOAM's cavities and cylinders: docs/results.md. Name some tables as arguments, or none for all."""

from dataclasses import replace

import numpy as np
from common import OUTCOME, cavity, fd, fdc, mesh, outcome, peak_gigabytes, row, run_tables, table, timed

from fdcarleman import examples

HEIGHT = 0.41


def cavities():
    box = cavity()
    table("flow", *OUTCOME)
    for name in ("cavity10", "cavity100", "cavity1000"):
        readings, truth = examples.flow(name)
        row(name, *outcome(*timed(box, readings.with_noise(0.1)), truth))


def walls(channel, reynolds):
    y = fd.SpatialCoordinate(channel)[1]
    inflow = fd.as_vector([fd.Constant(4 * 0.015 * reynolds / HEIGHT**2) * y * (HEIGHT - y), 0])
    return {"wall_velocity": {"inflow": inflow}, "outflow": "outflow"}


def cylinders():
    channel = mesh("channel")
    table("flow", *OUTCOME, "inflow found")
    for reynolds in (20, 100):
        (readings, truth), peak = examples.flow(f"cylinder{reynolds}"), 0.015 * reynolds
        conditions = {"wall_velocity": {"inflow": fdc.Inflow()}, "outflow": "outflow"}
        result, seconds = timed(channel, readings.with_noise(0.1), force=(0, 0), **conditions)
        found = result.flow_rate("outflow", np.linspace(*result.window))[0].mean() / (2 / 3 * HEIGHT * peak)
        row(f"cylinder{reynolds}", *outcome(result, seconds, truth), f"{found:.3f}")


def disturbance():
    """Two vortices in the steady stream at a Reynolds number of 20, simulated at degree 3 and recovered at degree 4."""
    channel = mesh("channel")
    conditions, (x, y) = walls(channel, 20), fd.SpatialCoordinate(channel)
    forward = {"viscosity": 1e-3, "degree": 3, **conditions}
    stream = fdc.simulate(channel, conditions["wall_velocity"]["inflow"], final_time=10, **forward).final_velocity
    bumps = fd.exp(-((x - 0.6) ** 2 + (y - 0.22) ** 2) / 0.1**2) - fd.exp(-((x - 1.1) ** 2 + (y - 0.17) ** 2) / 0.11**2)
    vortices = 0.015 * fd.curl(bumps * (4 * y * (HEIGHT - y) / HEIGHT**2) ** 2)
    sensors, times = examples.flow("cylinder20")[0].points, np.linspace(0, 5, 801)
    run = fdc.simulate(
        channel, stream + vortices, times=times, sensors=sensors, noise=0.1, quantities=("du_dn", "p"), **forward
    )
    result, seconds = timed(channel, replace(run.data, u=None), force=(0, 0), **conditions)
    size, error = (fd.norm(run.initial_velocity - other) for other in (stream, result.initial_velocity))
    table("disturbance / stream", "error / disturbance", "warns", "CPU s")
    row(f"{size / fd.norm(stream):.0%}", f"{error / size:.0%}", "yes" if result.warnings else "no", seconds)


def box():
    """The cavity in a cube of 48,000 tetrahedra."""
    readings, truth = examples.flow("box3d10")
    table("flow", *OUTCOME, "peak GB")
    found = timed(fd.BoxMesh(20, 20, 20, 0.1, 0.1, 0.1), readings.with_noise(0.1))
    memory = f"{peak_gigabytes():.1f}"
    row("box3d10", *outcome(*found, truth), memory)


if __name__ == "__main__":
    run_tables([cavities, cylinders, disturbance, box])
