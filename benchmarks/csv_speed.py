"""Time and peak memory of reading a large CSV file, in several dialects.

    python benchmarks/csv_speed.py [--rows 2000000]

Each file is read by a process of its own, so that the peak memory is that of one read.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fdcarleman.data import BoundaryData

SENSORS = 200


def decimal_commas(line):
    return line.replace(",", ";").replace(".", ",")


def seven_short_columns(line):
    cells = line.split(",")[:7]
    return ",".join(cells if line.startswith("t") else (f"{float(cell):.7g}" for cell in cells)) + "\n"


# name: (share of readings missing, encoding, change to each line)
DIALECTS = {
    "7 columns, 7 digits": (0, "utf-8", seven_short_columns),
    "as saved": (0, "utf-8", str),
    "5% empty cells": (0.05, "utf-8", lambda line: line.replace("nan", "")),
    "decimal commas, 5% #N/A": (0.05, "utf-8", lambda line: decimal_commas(line).replace("nan", "#N/A")),
    "UTF-16, tabs, quotes": (0, "utf-16", lambda line: '"' + line[:-1].replace(",", '"\t"') + '"\n'),
}


def random_readings(rows, missing):
    generator = np.random.default_rng(0)
    values = generator.normal(size=(rows // SENSORS, SENSORS, 4))
    values[generator.random(values.shape) < missing] = np.nan
    times, points = np.linspace(0, 0.4, len(values)), generator.random((SENSORS, 2))
    return BoundaryData(times, points, values[..., :2], values[..., 2], values[..., 3], viscosity=1)


def measure(path):
    start, start_cpu = time.perf_counter(), time.process_time()
    BoundaryData.load(path)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - start_cpu
    # Unlike ru_maxrss, this is not inherited from the parent process.
    peak_bytes = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    print(f"{path.stat().st_size / 1e6:9.0f} {seconds:8.1f} {cpu_seconds:7.1f} {peak_bytes / 1e6:9.0f}")


def compare(rows):
    print(f"{'dialect':26}  file, MB  wall, s  CPU, s  peak, MB")
    with tempfile.TemporaryDirectory() as folder:
        variant = Path(folder, "variant.csv")
        for name, (missing, encoding, change) in DIALECTS.items():
            saved = Path(folder, f"missing-{missing}.csv")
            if not saved.exists():
                random_readings(rows, missing).save(saved)
            with saved.open() as source, variant.open("w", encoding=encoding) as target:
                target.writelines(map(change, source))
            print(f"{name:26}", end=" ", flush=True)
            subprocess.run([sys.executable, __file__, "--file", variant], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--file", type=Path, help="measure this file alone")
    arguments = parser.parse_args()
    if arguments.file:
        measure(arguments.file)
    else:
        compare(arguments.rows)
