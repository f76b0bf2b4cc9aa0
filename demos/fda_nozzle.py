"""Laboratory readings: the steady flow through the FDA's benchmark nozzle, from 16 pressure taps.

A pipe narrows to a throat and widens in a step, and the jet has a Reynolds number of 500. Three trials each give a flow
rate. The first is then fitted again with one station of PIV, and its profiles are drawn beside the PIV at all twelve.
The pressures are poor, as real ones are. The data's credit is in CREDIT.txt, in the folder of the readings.
"""

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

import fdcarleman as fdc
from fdcarleman import examples

DENSITY, VISCOSITY, NOMINAL_RATE, STATION = 1056.0, 0.0035 / 1056, 5.20624e-6, -0.02
RIG = {"wall_velocity": {"inflow": fdc.Inflow()}, "outflow": "outflow", "axis": "axis"}


def taps(trial):
    path = examples.NOZZLE / f"expansion_taps_{trial}.csv"
    return fdc.BoundaryData.load(path, density=DENSITY, viscosity=VISCOSITY)


def compared(name, result):
    """Report the flow rate and the distance from the PIV, and return the axial velocity there with its deviation."""
    at = fd.PointEvaluator(mesh, points).evaluate
    u, deviation = at(result.initial_velocity)[:, 0], at(result.initial_velocity_std)[:, 0]
    rate, spread = np.divide(result.flow_rate("outflow"), NOMINAL_RATE)
    distances[name] = np.linalg.norm(u - piv) / np.linalg.norm(piv)
    fd.PETSc.Sys.Print(f"{name}: {rate:.2f} ± {spread:.2f} of the nominal rate, {distances[name]:.1%} from the PIV")
    return u, deviation


with examples.command_line(__doc__, mesh=False) as args:
    mesh, table = (
        examples.mesh("fda_nozzle"),
        np.loadtxt(examples.NOZZLE / "expansion_piv.csv", delimiter=",", skiprows=1),
    )
    points, piv, spread, distances = table[:, :2] / 1000, table[:, 2], table[:, 3], {}
    results = {
        trial: fdc.reconstruct(mesh, taps(trial), **RIG, **args.settings)
        for trial in (243, 468, 999)[: 1 if args.quick else 3]
    }
    alone, *_ = [compared(f"trial {trial}", result) for trial, result in results.items()]

    seen = np.isclose(points[:, 0], STATION)
    station = fdc.Probes(None, points[seen], u=np.c_[piv[seen], np.nan * piv[seen]], noise={"u": spread[seen]})
    result = fdc.reconstruct(mesh, [taps(243), station], **RIG, **args.settings)
    both = compared("trial 243 and one station", result)
    fdc.write_output(result, args.out)

    figure = Figure(figsize=(11, 5), layout="constrained")
    for axes, x in zip(figure.subplots(2, 6).flat, np.unique(points[:, 0]), strict=True):
        here = points[:, 0] == x
        r = 1000 * points[here, 1]
        for (u, deviation), label in ((alone, "from the taps"), (both, "from the taps and one station")):
            axes.plot(u[here], r, label=label)
            axes.fill_betweenx(r, (u - 2 * deviation)[here], (u + 2 * deviation)[here], alpha=0.2)
        axes.errorbar(piv[here], r, xerr=spread[here], fmt="k.", markersize=3, linewidth=0.5, label="PIV")
        axes.set(title=f"x = {1000 * x:.0f} mm" + ", given" * bool(np.isclose(x, STATION)), ylim=(0, None))
    figure.supxlabel("axial velocity, m/s")
    figure.supylabel("radius, mm")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    if mesh.comm.rank == 0:
        figure.savefig(unfinished := args.out / "unfinished.png", dpi=90)
        unfinished.replace(args.out / "profiles.png")
