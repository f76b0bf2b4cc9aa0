"""`design` against even spacing and PySensors' QR choice, for pressure taps on OpenFOAM's long records.

It needs `pip install python-sensors`. Its argument is the number of taps, which by default is 4.
"""

import sys
import time

import numpy as np
import pysensors
from common import fdc, mesh, row, table, timed
from records import RECORDS

from fdcarleman import examples

# By record: the part that is planned for and scored.
CASES = {
    "stenosis100": {"since": 0.8, "until": 1.2},
    "wake100": {"since": 65, "until": 70},
}


def taps(data, chosen, noise):
    return fdc.BoundaryData(data.times, data.points[chosen], p=data.p[:, chosen], viscosity=data.viscosity, noise=noise)


def evenly(points, count):
    """The nearest candidates to the middles of equal arcs, round the loop that they form."""
    order = np.argsort(np.arctan2(*(points - points.mean(axis=0)).T[::-1]))
    arcs = np.cumsum(np.linalg.norm(points[order] - np.roll(points[order], 1, axis=0), axis=1))
    middles = (arcs[0] / 2 + (np.arange(count) + 0.5) * arcs[-1] / count) % arcs[-1]
    return order[np.abs(arcs - middles[:, None]).argmin(axis=1)]


def by_qr(pressures, count):
    """The pivots of the leading singular vectors. The level is free, so it is taken off."""
    snapshots = pressures - pressures.mean(axis=1, keepdims=True)
    model = pysensors.SSPOR(pysensors.basis.SVD(count, random_state=0), n_sensors=count)
    return model.fit(snapshots, quiet=True, seed=0).get_selected_sensors()


def main(count=4):
    table("record", "layout", "taps", "first instant", "later", "uncertainty found", "foreseen", "CPU s")
    for name, part in CASES.items():
        record, clean = RECORDS[name], examples.flow(name)[0]
        domain, given = mesh(record.mesh_name), record.conditions() | part
        noise, start = {"p": 0.02 * np.sqrt(np.mean(clean.p**2))}, time.process_time()
        plan = fdc.design(domain, taps(clean, slice(None), noise), count, **given)
        row(name, "the plan itself", "", "", "", "", "", f"{time.process_time() - start:.0f}")
        layouts = {
            "`design`": plan.chosen,
            "even": evenly(clean.points, count),
            "QR": by_qr(clean.p[(part["since"] <= clean.times) & (clean.times <= part["until"])], count),
        }
        for layout, chosen in layouts.items():
            result, seconds = timed(domain, taps(record.readings(), chosen, noise), **given)
            errors = [error for error, *_ in record.field_scores(result).values()] if result.converged else [np.nan] * 2
            found, foreseen = (
                result.fit.get("uncertainty", np.nan),
                f"{plan.uncertainty[-1]:.1%}" * (chosen is plan.chosen),
            )
            row(
                name,
                layout,
                chosen.tolist(),
                f"{errors[0]:.1f}",
                f"{np.sqrt(np.mean(np.square(errors[1:]))):.1f}",
                f"{found:.1%}",
                foreseen,
                seconds,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
