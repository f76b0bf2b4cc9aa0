"""Records in two halves, and a file that is followed: docs/results.md. Name some tables as arguments, or none."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import fd, fdc, mesh, peak_gigabytes, row, run_tables, slashed, table, timed
from records import RECORDS

from fdcarleman.cli import main


def _until(data, end):
    rows = data.times <= end
    return replace(data, times=data.times[rows], du_dn=data.du_dn[rows], p=data.p[rows])


def _halves(name):
    """The first half is saved and loaded. The errors are in percent."""
    record = RECORDS[name]
    data, domain = record.readings(), mesh(record.mesh_name)
    middle = data.times[len(data.times) // 2]
    table(name, "mean error", "worst later", "flow rate / drag / lift", "covered", "CPU s")
    whole, first = (timed(domain, part, **record.conditions()) for part in (data, _until(data, middle)))
    with tempfile.TemporaryDirectory() as folder:
        fdc.save_result(first[0], Path(folder, "half.h5"))
        half = fdc.load_result(Path(folder, "half.h5"))
    start = time.process_time()
    half.extended(_until(data, data.times[len(data.times) // 2 + 5]))
    few, both = time.process_time(), half.extended(data)
    seconds = f"{first[1]} + {time.process_time() - few:.0f}; {few - start:.1f} for five more readings"
    for title, (result, cost) in {"whole": whole, "in two halves": (both, seconds)}.items():
        scores = [score for t, score in record.field_scores(result).items() if t >= record.scored_from]
        errors, covered, _ = np.transpose(scores)
        series = slashed(record.series_errors(result))
        row(title, f"{errors.mean():.2f}", f"{errors.max():.2f}", series, f"{covered.mean():.0%}", cost)


def stenosis():
    _halves("stenosis100")


def wake():
    _halves("wake100")


def following(periods=100):
    """A logger adds one period at a time, of four taps in a slowly pulsing channel of unit width and viscosity."""
    x, rng, made = np.array([0.8, 1.4, 2.0, 2.6]), np.random.default_rng(0), []

    def add_period(_):
        if len(made) < periods:
            t = len(made) * 2 + np.arange(400) / 200
            slope = 12 * (2 + np.sin(np.pi * t)) + 1.2 * np.pi * np.cos(np.pi * t)
            with log.open("a") as file:
                np.savetxt(file, np.c_[t, np.outer(slope, 3 - x) + rng.normal(0, 0.3, (400, 4))], "%.9g", ",")
            made.append((time.process_time(), peak_gigabytes()))

    with tempfile.TemporaryDirectory() as folder:
        log, taps = Path(folder, "log.csv"), Path(folder, "taps.csv")
        log.write_text("t," + ",".join(f"p{k} [m2/s2]" for k in range(4)) + "\n")
        taps.write_text("name,x,y\n" + "".join(f"p{k},{place},0\n" for k, place in enumerate(x)))
        flags = f"--sensors {taps} --viscosity 1 --viscosity-tolerance 0 --inflow 1 --outflow 2 --follow 1"
        channel = patch("fdcarleman.cli.reconstruct.load_mesh", lambda *_, **__: fd.RectangleMesh(9, 3, 3, 1))
        with channel, patch("fdcarleman.cli.follow.stage", add_period):
            main(f"reconstruct channel.msh {log} {flags} --out {folder}/out".split())
        found = np.genfromtxt(Path(folder, "out", "followed.csv"), delimiter=",", names=True)
    table("periods", "CPU s a period", "peak GB", "flow rate's error")
    for k in (10, periods // 2, periods - 1):
        near = np.abs(found["t"] - 2 * (k - 2.5)) < 5
        true = 2 + np.sin(np.pi * found["t"][near])
        error = np.linalg.norm(found["flow_rate2"][near] - true) / np.linalg.norm(true)
        row(k, f"{(made[k][0] - made[k - 5][0]) / 5:.1f}", f"{made[k][1]:.2f}", f"{error:.1%}")


if __name__ == "__main__":
    run_tables([stenosis, wake, following])
